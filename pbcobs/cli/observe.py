"""Estimate every current and voltage of a converter from a recording."""

import argparse
import warnings
from pathlib import Path

import numpy as np

from pbcobs import _files
from pbcobs._plotting import unit_of
from pbcobs._progress import Progress
from pbcobs.cli import captures, options
from pbcobs.cli.values import seconds
from pbcobs.converter import conduction
from pbcobs.experiments.chart import Chart, Panel
from pbcobs.observers.base import follows_diodes
from pbcobs.recordings import diagnosis
from pbcobs.recordings.signals import Signals


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    captures.add_arguments(parser, "a channel to score against, which the observer does not see")
    options.add_observer(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="save the estimates as CSV")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save a figure")


def run(arguments: argparse.Namespace) -> None:
    """Observe, print the residuals and scores, and save what was asked for."""
    capture = captures.read(arguments)
    references = capture.references
    for name in references.keys() & capture.measure.keys():
        raise ValueError(f"{name} is measured, so it cannot also be a reference to score against")
    signals = Signals.of(capture.recording, capture.duty, capture.measure, capture.v_in)
    converter = capture.converter
    arguments.pwm = signals.scheme(arguments.pwm)
    observer = options.observer(arguments, converter, signals.dt, signals.measure, finds_load=False)
    names = list(dict.fromkeys([*converter.model().states, *signals.measure, *references]))
    with Progress() as progress, conduction.recorded():
        states = signals.replay(observer, progress)
    estimates = dict(zip(names, signals.outputs(observer, states, names).T, strict=True))
    recorded = {
        name: capture.recording[column][signals.rows] for name, column in references.items()
    }
    recorded |= dict(zip(signals.measure, signals.y.T, strict=True))

    if not follows_diodes(observer):
        diagnosis.check_conduction(signals, converter)
    if not observer.converged:
        warnings.warn("the observer never converged: the recording is too short", stacklevel=1)
    settled = signals.t >= signals.t[0] + (observer.converged_at or 0) - signals.dt / 2
    rows = [
        (capture.topology, options.describe(converter)),
        *options.kind_rows(converter),
        ("rows", f"{len(signals.t)}, {seconds(signals.dt)} apart"),
        ("t_c", seconds(observer.converged_at, "not converged")),
        *((f"estimated {name}", f"{value:.5g}") for name, value in observer.parameters.items()),
    ]
    for name, series in recorded.items():
        measured, estimated = series[settled], estimates[name][settled]
        error, peak = (
            diagnosis.rms(measured - estimated),
            np.nanmax(np.abs(measured), initial=1e-300),
        )
        label = "residual" if name in signals.measure else "error"
        rows.append(
            (
                f"{label} of {name}",
                f"{error:.3g} {unit_of(name)} RMS, {error / peak:.2%} of its peak",
            )
        )
        if name in signals.measure:
            excused = 0.1 if observer.parameters else 0  # each of their changes is a disturbance
            diagnosis.check_residual(name, measured, estimated, "try `pbcobs fit`", excused)
    options.print_table(rows)

    if arguments.plot:
        panels = [
            Panel(
                f"{name} ({unit_of(name)})",
                {**({"recorded": recorded[name]} if name in recorded else {}), "estimate": series},
            )
            for name, series in estimates.items()
        ]
        t_c = signals.t[settled][0] if observer.converged else None
        Chart(arguments.file.name, signals.t, panels, t_c).plot(arguments.plot)
    if arguments.out:
        _files.write_csv(arguments.out, {"t": signals.t, **estimates})
