"""`observe --learn`: the board's values over a recording, each with its band."""

import argparse

import numpy as np

import pbcobs
from pbcobs._plotting import unit_of
from pbcobs._progress import Progress
from pbcobs._warning import warn
from pbcobs.cli import options, values
from pbcobs.cli.captures import Capture
from pbcobs.converter import conduction
from pbcobs.converter.topology import kind_of
from pbcobs.experiments.chart import Panel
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
    with conduction.recorded():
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


def print_values(found: History, topology: str) -> None:
    """Print each value with its error, and then the converter as it would be typed."""
    observer = found.observer
    stated, errors = observer.converter.parameters, observer.standard_errors
    print()
    table = [("value", "start", "learned", "standard error", "")]
    for name, value in observer.parameters.items():
        before, after = values.engineering(stated.get(name, ""), 4), values.engineering(value, 4)
        remark = "known mostly from its tolerance" if name in found.undetermined else ""
        table.append((name, before, after, values.engineering(errors[name], 2), remark))
    options.print_table(table)
    print(f"\n{topology} {options.describe(observer.learned)}")


def panel(found: History, name: str) -> Panel:
    """Return the panel of one value, with its band and what was stated."""
    converter = found.observer.converter
    kind = kind_of(converter, name) if name in converter.parameters else None
    scale, unit = _UNITS.get(kind or "", (1, unit_of(name)))
    curves = {"learned": scale * found.values[name]}
    if np.isfinite(stated := converter.parameters.get(name, np.nan)):
        curves["stated"] = np.full(len(found.signals.t), scale * stated)
    low, high = found.band(name)
    return Panel(f"{name} ({unit})", curves, band=(scale * low, scale * high))
