"""`observe --learn`: the board's values over a recording, each with its band."""

import argparse
from collections.abc import Mapping

import numpy as np

import pbcobs
from pbcobs import _files
from pbcobs._checks import Array
from pbcobs._plotting import unit_of
from pbcobs._progress import Progress
from pbcobs._warning import warn
from pbcobs.cli import naming, options, stored_fits, values
from pbcobs.cli.captures import Capture, period
from pbcobs.cli.options import Rows
from pbcobs.converter.topology import Topology, kind_of
from pbcobs.experiments.chart import Chart, Panel
from pbcobs.recordings.history import History, learn
from pbcobs.recordings.signals import Signals

_UNITS = {"inductance": (1e6, "µH"), "capacitance": (1e6, "µF"), "resistance": (1, "Ω")}


def history(arguments: argparse.Namespace, capture: Capture, signals: Signals) -> History:
    """Learn. A measured input is taken as right, as `fit` takes it, unless it has a tolerance."""
    tolerances = options.tolerances(arguments, capture.converter)
    if capture.v_in and "v_in" not in dict(arguments.tolerance or ()):
        tolerances.pop("v_in", None)
    if not any(tolerances.values()):
        raise ValueError("with --exact there is nothing to learn: add one, as --tolerance L=20%")
    if capture.v_in and tolerances.get("v_in") and arguments.save_fit:
        warn("a fit has no place for the gain of v_in's channel: scale that column yourself")
    observer = pbcobs.AdaptiveGPEBO(
        capture.converter,
        signals.dt,
        measure=signals.measure,
        pwm=arguments.pwm,
        unknown=arguments.unknown,
        tolerances=tolerances,
        window=arguments.window,
    )
    with Progress() as progress:
        return learn(observer, signals, [*capture.references], progress)


def report(
    arguments: argparse.Namespace,
    title: str,
    found: History,
    rows: Rows,
    recorded: dict[str, Array],
    corrections: Mapping[str, float],
) -> None:
    """Print those rows and the values, and save what was asked for."""
    observer, t, topology = found.observer, found.signals.t, naming.topology_name(arguments.name)
    stated, errors = observer.converter.parameters, observer.standard_errors
    options.print_table(rows)
    print()
    table = [("value", "start", "learned", "standard error", "")]
    for name, value in observer.parameters.items():
        before, after = values.engineering(stated.get(name, ""), 4), values.engineering(value, 4)
        remark = "known mostly from its tolerance" if name in found.undetermined else ""
        table.append((name, before, after, values.engineering(errors[name], 2), remark))
    options.print_table(table)
    print(f"\n{topology} {options.describe(observer.learned)}")

    if arguments.save_fit:
        switching = period(arguments, found.signals)
        stored_fits.save(arguments.save_fit, topology, found.fit(corrections), switching)
    if arguments.plot:
        panels = [_panel(found, name) for name in found.values]
        for name, series in found.estimates.items():
            curves = {"recorded": recorded[name]} if name in recorded else {}
            panels.append(Panel(f"{name} ({unit_of(name)})", curves | {"estimate": series}))
        Chart(f"{title}: bands of ±2 standard errors", t, panels).plot(arguments.plot)
    if arguments.out:
        ends = {
            f"{name}_{end}": series
            for name in found.values
            for end, series in zip(("low", "high"), found.band(name), strict=True)
            if arguments.bands
        }
        _files.write_csv(arguments.out, {"t": t, **found.estimates, **found.values, **ends})


def _panel(found: History, name: str) -> Panel:
    converter = found.observer.converter
    scale, unit = _unit(converter, name)
    curves = {"learned": scale * found.values[name]}
    if np.isfinite(stated := converter.parameters.get(name, np.nan)):
        curves["stated"] = np.full(len(found.signals.t), scale * stated)
    low, high = found.band(name)
    return Panel(f"{name} ({unit})", curves, band=(scale * low, scale * high))


def _unit(converter: Topology, name: str) -> tuple[float, str]:
    kind = kind_of(converter, name) if name in converter.parameters else None
    return _UNITS.get(kind or "", (1, unit_of(name)))
