"""Estimate every current and voltage of a converter from a recording, with an error band."""

import argparse
import contextlib
import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pbcobs import _files
from pbcobs._checks import Array, Mask
from pbcobs._plotting import unit_of
from pbcobs._progress import Progress
from pbcobs._units import prefixed
from pbcobs.cli import captures, flags, learn, naming, options, stored_fits, values
from pbcobs.cli.flags import Flag
from pbcobs.cli.options import Rows
from pbcobs.converter import conduction
from pbcobs.converter.tolerances import listed
from pbcobs.converter.topology import circuit_of
from pbcobs.experiments.chart import Chart, Panel
from pbcobs.observers.base import follows_diodes
from pbcobs.recordings import symptoms
from pbcobs.recordings.observation import Estimates, Observation, observe_with
from pbcobs.recordings.signals import Signals, channel_errors

_COARSE_GATE = 0.005  # of a period between samples; from here on the error of a duty is reported
FLAGS = (
    *captures.capture_flags("a channel to score against, which the observer does not see"),
    *(flags.PWM, captures.DELAY, *flags.OBSERVER, *flags.TOLERANCES),
    Flag("--ripple", bool, "with a gate, use the samples within each period"),
    Flag("--out FILE", Path, "save the estimates as CSV"),
    Flag("--bands", bool, "save the ends of the bands there too"),
    Flag("--learn", bool, "learn the values within their tolerances, with AdaptiveGPEBO"),
    Flag("--save-fit FILE", Path, "save what was learned, which other commands take as NAME"),
    flags.PLOT,
)


def run(arguments: argparse.Namespace) -> None:
    """Observe, print the bands, residuals and scores, and save what was asked for."""
    if arguments.learn and arguments.observer not in (None, "adaptive"):
        raise ValueError(f"--observer {arguments.observer} cannot --learn; leave it out")
    learning = arguments.learn or arguments.observer == "adaptive"
    if arguments.save_fit and not learning:
        raise ValueError("--save-fit goes with --learn")
    capture = captures.read(arguments, within=arguments.ripple)
    converter, references = capture.converter, capture.references
    for name in references.keys() & capture.measure.keys():
        raise ValueError(f"{name} is measured, so it cannot also be a reference to score against")
    signals = Signals.of(
        capture.recording, capture.duty, capture.measure, capture.v_in, arguments.delay
    )
    arguments.pwm, resolution = signals.scheme(arguments.pwm), capture.gate_step / signals.period
    fitted = naming.kind(arguments.name) == "fit"
    calibration = stored_fits.calibration(Path(arguments.name)) if fitted else None
    corrections = calibration.corrections if calibration else {}
    arguments.unknown = arguments.unknown or ()  # here the load is estimated only if asked for
    recorded = {}
    for name, column in (references | capture.measure).items():
        gain, offset = channel_errors(corrections, [name])
        recorded[name] = (capture.recording[column][signals.rows] - offset) / gain
    source = [
        *(("", note) for note in options.kind_notes(converter)),
        *[("from the fit", values.assignments(corrections, 4))] * bool(corrections),
        ("rows", f"{len(signals.t)}, {values.seconds(signals.dt)} apart"),
    ]
    if learning:
        _learn(arguments, capture, signals.corrected(corrections), corrections, recorded, source)
        return
    arguments.exact |= fitted  # its standard errors take the place of the usual tolerances
    tolerances = options.tolerances(arguments, converter)
    make = functools.partial(options.observer, arguments, dt=signals.dt, measure=signals.measure)
    with Progress() as progress, conduction.recorded():
        found = observe_with(
            make, converter, signals, [*references], tolerances, calibration, progress
        )
    observer, signals = found.observer, signals.corrected(corrections)
    if arguments.gate:
        symptoms.check_polarity(signals, converter, arguments.inverted)
    if not follows_diodes(observer):
        symptoms.check_conduction(signals, converter)
    if observer.converged_at is None:
        raise ValueError(
            f"the observer never converged in {values.seconds(signals.t[-1] - signals.t[0])}, "
            "so it has no estimate. Record for longer, measure more, or shorten --window"
        )
    settled = signals.t >= signals.t[0] + observer.converged_at - signals.dt / 2
    _check_fit(arguments, signals, found, settled)

    shares = listed(tolerances)
    sources = ["the fit's errors", shares, "the residual"] if fitted else [shares, "the noise"]
    gate = f"sampled every {resolution:.1%} of a period, so a duty may be off by as much"
    rows = [
        (naming.topology_name(arguments.name), options.describe(converter)),
        *source,
        *[("gate", gate)] * (resolution > _COARSE_GATE),
        ("t_c", values.seconds(observer.converged_at)),
        *((f"estimated {name}", f"{x:.5g}") for name, x in observer.parameters.items()),
        *_scores(found.estimates, recorded, signals, settled, "t_c"),
        ("bands from", "; ".join(filter(None, sources))),
        *_bands(found, settled),
    ]
    options.print_table(rows)
    if arguments.plot:
        bands = {name: (found.low[name], found.high[name]) for name in found.estimates}
        panels = _panels(found.estimates, recorded, bands)
        Chart(capture.title, signals.t, panels, signals.t[settled][0]).plot(arguments.plot)
    if arguments.out:
        columns = {"t": signals.t, **found.estimates}
        for name in found.estimates if arguments.bands else ():
            columns[f"{name}_low"] = np.where(settled, found.low[name], np.nan)
            columns[f"{name}_high"] = np.where(settled, found.high[name], np.nan)
        _files.write_csv(arguments.out, columns)


def _learn(
    arguments: argparse.Namespace,
    capture: captures.Capture,
    signals: Signals,
    corrections: Mapping[str, float],
    recorded: Estimates,
    source: Rows,
) -> None:
    if arguments.gate:
        symptoms.check_polarity(signals, capture.converter, arguments.inverted)
    found = learn.history(arguments, capture, signals)
    if not follows_diodes(found.observer):
        symptoms.check_conduction(signals, found.observer.learned)
    t, topology = signals.t, naming.topology_name(arguments.name)
    rows = [
        *source,
        ("window", values.seconds(found.observer.window)),
        ("first learned after", values.seconds(t[found.learned_from] - t[0])),
        *_scores(found.estimates, recorded, signals, t >= t[found.learned_from], "that"),
    ]
    options.print_table(rows)
    learn.print_values(found, topology)
    if arguments.save_fit:
        period = captures.period(arguments, signals)
        stored_fits.save(arguments.save_fit, topology, found.fit(corrections), period)
    if arguments.plot:
        panels = [learn.panel(found, name) for name in found.values]
        panels += _panels(found.estimates, recorded, {})
        Chart(f"{capture.title}: bands of ±2 standard errors", t, panels).plot(arguments.plot)
    if arguments.out:
        columns = {"t": t, **found.estimates, **found.values}
        for name in found.values if arguments.bands else ():
            columns[f"{name}_low"], columns[f"{name}_high"] = found.band(name)
        _files.write_csv(arguments.out, columns)


def _check_fit(
    arguments: argparse.Namespace, signals: Signals, found: Observation, settled: Mask
) -> None:
    """Warn of a misfit. A short window follows any samples, so the default one is asked too."""
    observer = found.observer
    estimates = np.column_stack([found.estimates[name] for name in signals.measure])
    if arguments.window is not None:
        usual = argparse.Namespace(**vars(arguments) | {"window": None})
        with contextlib.suppress(ValueError), conduction.recorded():
            default = options.observer(usual, observer.converter, signals.dt, signals.measure)
            outputs = np.concatenate(list(signals.outputs(default, signals.measure)))
            if (t_c := default.converged_at or 0) > (observer.converged_at or 0):
                estimates, settled = outputs, signals.t >= signals.t[0] + t_c
    trimmed = 0.1 if observer.parameters else 0  # each of their changes is a disturbance
    for name, y, estimate in zip(signals.measure, signals.y.T, estimates.T, strict=True):
        symptoms.check_residual(name, y[settled], estimate[settled], "try `pbcobs fit`", trimmed)


def _scores(
    estimates: Estimates, recorded: Estimates, signals: Signals, settled: Mask, start: str
) -> Rows:
    rows = []
    for name, series in recorded.items():
        error = symptoms.rms((series - estimates[name])[settled])
        peak = np.nanmax(np.abs(series[settled]), initial=1e-300)
        text = f"{error:.3g} {unit_of(name)} RMS, {error / peak:.2%} of its peak"
        if np.isnan(series[settled]).all():
            text = f"not known, as its column has no samples after {start}"
        if name in signals.measure:
            rows.append((f"residual of {name}", text))
        else:
            whole = symptoms.rms(series - estimates[name])
            text += f"; {whole:.3g} with the rows before {start}" * bool(np.isfinite(whole))
            rows.append((f"error of {name}", text))
    return rows


def _bands(found: Observation, settled: Mask) -> Rows:
    rows = []
    for name in circuit_of(found.observer.converter).states:
        half, unit = (found.high[name][settled] - found.low[name][settled]) / 2, unit_of(name)
        usual, widest = prefixed(float(np.median(half)), unit), prefixed(half.max(), unit)
        text = f"±{usual}, at most ±{widest}; mostly from {found.cause[name]}"
        rows.append((f"band of {name}", text))
    return rows


def _panels(
    estimates: Estimates, recorded: Estimates, bands: Mapping[str, tuple[Array, Array]]
) -> list[Panel]:
    panels = []
    for name, series in estimates.items():
        curves = ({"recorded": recorded[name]} if name in recorded else {}) | {"estimate": series}
        panels.append(Panel(f"{name} ({unit_of(name)})", curves, band=bands.get(name)))
    return panels
