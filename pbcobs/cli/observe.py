"""Estimate every current and voltage of a converter from a recording, with an error band."""

import argparse
import contextlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pbcobs import _files
from pbcobs._checks import Array
from pbcobs._plotting import unit_of
from pbcobs._progress import Progress
from pbcobs._units import prefixed
from pbcobs.cli import captures, naming, options, stored_fits, values
from pbcobs.converter import conduction
from pbcobs.converter.tolerances import usual_tolerances
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.experiments.chart import Chart, Panel
from pbcobs.observers.base import Observer, follows_diodes
from pbcobs.recordings import diagnosis
from pbcobs.recordings.observation import Observation, observe_with
from pbcobs.recordings.signals import Signals, channel_errors

Rows = list[tuple[str, str]]


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    captures.add_arguments(parser, "a channel to score against, which the observer does not see")
    options.add_observer(parser)
    options.add_tolerances(parser)
    parser.add_argument(
        "--ripple", action="store_true", help="with a gate, use the samples within each period"
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="save the estimates as CSV")
    parser.add_argument("--bands", action="store_true", help="save the ends of the bands there too")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save a figure")


def run(arguments: argparse.Namespace) -> None:
    """Observe, print the bands, residuals and scores, and save what was asked for."""
    capture = captures.read(arguments, within=arguments.ripple)
    converter, references = capture.converter, capture.references
    for name in references.keys() & capture.measure.keys():
        raise ValueError(f"{name} is measured, so it cannot also be a reference to score against")
    signals = Signals.of(capture.recording, capture.duty, capture.measure, capture.v_in)
    arguments.pwm = signals.scheme(arguments.pwm)
    fitted = naming.is_stored_fit(arguments.name)
    calibration = stored_fits.calibration(Path(arguments.name)) if fitted else None
    corrections = calibration.corrections if calibration else {}
    tolerances = {} if arguments.exact or fitted else usual_tolerances(converter)
    tolerances |= naming.distinct(arguments.tolerance or ())

    def make(board: Topology) -> Observer:
        return options.observer(arguments, board, signals.dt, signals.measure, finds_load=False)

    with Progress() as progress, conduction.recorded():
        found = observe_with(
            make, converter, signals, [*references], tolerances, calibration, progress
        )
    observer, signals = found.observer, signals.corrected(corrections)
    if arguments.gate:
        diagnosis.check_polarity(signals, converter, arguments.inverted)
    if not follows_diodes(observer):
        diagnosis.check_conduction(signals, converter)
    if observer.converged_at is None:
        raise ValueError(
            f"the observer never converged in {values.seconds(signals.t[-1] - signals.t[0])}, "
            "so it has no estimate. Record for longer, measure more, or shorten --window"
        )
    settled = signals.t >= signals.t[0] + observer.converged_at - signals.dt / 2
    recorded = {
        name: (capture.recording[column][signals.rows] - offset) / gain
        for (name, column), gain, offset in zip(
            references.items(), *channel_errors(corrections, [*references]), strict=True
        )
    }
    recorded |= dict(zip(signals.measure, signals.y.T, strict=True))
    _check_fit(arguments, signals, found, settled)

    shares = ", ".join(f"{name} {100 * x:g} %" for name, x in tolerances.items())
    sources = [
        *["the fit's errors"] * fitted,
        *[shares] * bool(shares),
        "the residual" if fitted else "the noise",
    ]
    applied = " ".join(f"{name}={values.engineering(x, 4)}" for name, x in corrections.items())
    options.print_table(
        [
            (capture.topology, options.describe(converter)),
            *options.kind_rows(converter),
            *[("from the fit", applied)] * bool(applied),
            ("rows", f"{len(signals.t)}, {values.seconds(signals.dt)} apart"),
            *captures.resolution_rows(capture),
            ("t_c", values.seconds(observer.converged_at)),
            *((f"estimated {name}", f"{x:.5g}") for name, x in observer.parameters.items()),
            *_scores(found, recorded, signals, settled),
            ("bands from", "; ".join(sources)),
            *_bands(found, settled),
        ]
    )
    if arguments.plot:
        Chart(capture.title, signals.t, _panels(found, recorded), signals.t[settled][0]).plot(
            arguments.plot
        )
    if arguments.out:
        ends = {
            f"{name}_{end}": np.where(settled, series[name], np.nan)
            for name in found.estimates
            for end, series in (("low", found.low), ("high", found.high))
            if arguments.bands
        }
        _files.write_csv(arguments.out, {"t": signals.t, **found.estimates, **ends})


def _check_fit(
    arguments: argparse.Namespace, signals: Signals, found: Observation, settled: NDArray[np.bool_]
) -> None:
    """Warn of a misfit. A short window follows any samples, so the default one is asked too."""
    observer, advice = found.observer, "try `pbcobs fit`"
    estimates = np.column_stack([found.estimates[name] for name in signals.measure])
    if arguments.window is not None:
        usual = argparse.Namespace(**vars(arguments) | {"window": None})
        with contextlib.suppress(ValueError), conduction.recorded():
            judge = options.observer(
                usual, observer.converter, signals.dt, signals.measure, finds_load=False
            )
            outputs = signals.outputs(judge, signals.replay(judge), signals.measure)
            if (judge.converged_at or 0) > (observer.converged_at or 0):
                estimates, settled = outputs, signals.t >= signals.t[0] + (judge.converged_at or 0)
    excused = 0.1 if observer.parameters else 0  # each of their changes is a disturbance
    for name, y, estimate in zip(signals.measure, signals.y.T, estimates.T, strict=True):
        diagnosis.check_residual(name, y[settled], estimate[settled], advice, excused)


def _scores(
    found: Observation, recorded: dict[str, Array], signals: Signals, settled: NDArray[np.bool_]
) -> Rows:
    rows = []
    for name, series in recorded.items():
        error = diagnosis.rms((series - found.estimates[name])[settled])
        peak = np.nanmax(np.abs(series[settled]), initial=1e-300)
        text = f"{error:.3g} {unit_of(name)} RMS, {error / peak:.2%} of its peak"
        if name in signals.measure:
            rows.append((f"residual of {name}", text))
        else:
            whole = diagnosis.rms(series - found.estimates[name])
            rows.append((f"error of {name}", f"{text}; {whole:.3g} with the rows before t_c"))
    return rows


def _bands(found: Observation, settled: NDArray[np.bool_]) -> Rows:
    rows = []
    for name in circuit_of(found.observer.converter).states:
        half, unit = (found.high[name][settled] - found.low[name][settled]) / 2, unit_of(name)
        usual, widest = prefixed(float(np.median(half)), unit), prefixed(half.max(), unit)
        rows.append(
            (f"band of {name}", f"±{usual}, at most ±{widest}; mostly from {found.cause[name]}")
        )
    return rows


def _panels(found: Observation, recorded: dict[str, Array]) -> list[Panel]:
    return [
        Panel(
            f"{name} ({unit_of(name)})",
            {**({"recorded": recorded[name]} if name in recorded else {}), "estimate": series},
            band=(found.low[name], found.high[name]),
        )
        for name, series in found.estimates.items()
    ]
