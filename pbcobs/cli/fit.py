"""Fit a converter's component values to one recording or several."""

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import pbcobs
from pbcobs._plotting import unit_of
from pbcobs.cli import captures, flags, naming, options, stored_fits
from pbcobs.cli.flags import Flag
from pbcobs.cli.values import assignment, assignments, duration, engineering, names
from pbcobs.experiments.chart import Chart, Panel
from pbcobs.recordings import symptoms
from pbcobs.recordings.signals import Signals

_FREE = (
    "the values to fit, such as L,C,dead_time,v_out.offset,i_L.gain; by default the "
    "converter's that are not zero, except v_in"
)
_EACH = (
    "take each FILE as a capture of its own, and fit these values anew for each, such as "
    "r_load; or none"
)
_INITIAL = "what is known of the state at the first row, such as v_C=0"
FLAGS = (
    *captures.capture_flags(),
    flags.PWM,
    captures.DELAY,
    Flag("--free NAMES", names, _FREE),
    Flag("--each NAMES", names, _EACH),
    Flag("--initial STATE=VALUE", assignment, _INITIAL, action="append", default=[]),
    Flag("--dead-time S", duration, "if it is known", default=0.0),
    Flag("--per-period", bool, "with a gate, use one sample a period"),
    Flag("--out FILE", Path, "save the result, which other commands take as NAME"),
    Flag("--plot FILE", Path, "save a figure of the fit"),
)


def run(arguments: argparse.Namespace) -> None:
    """Fit, print the values with their errors, and save what was asked for."""
    runs = _read(arguments)
    first, each = runs[0], arguments.each or ()
    start, topology = first.converter.parameters, naming.topology_name(arguments.name)
    numbers = {name: x for name, x in start.items() if isinstance(x, float) and name != "v_in"}
    free = [name for name, x in numbers.items() if 0 < abs(x) < float("inf")]
    result = pbcobs.fit(
        first.converter,
        first.recording if arguments.each is None else [one.recording for one in runs],
        free=() if each and arguments.free == () else arguments.free or free,
        duty=first.duty,
        measure=first.measure | first.references,
        v_in=first.v_in,
        pwm=arguments.pwm,
        progress=True,
        initial=naming.distinct(arguments.initial),
        dead_time=arguments.dead_time,
        each=each,
        delay=arguments.delay,
    )
    places = [f" in {one.title}" for one in runs] if len(runs) > 1 else [""]
    fits = list(zip(places, result.by_recording or [result], strict=True))
    rows = [("value", "start", "fitted", "standard error", "")]
    for name in result.standard_errors:
        for place, fit in fits if name in each else [("", result)]:
            found = (fit.converter.parameters | (fit.corrections or {}))[name]
            before, after = engineering(start.get(name, ""), 4), engineering(found, 4)
            error = engineering(fit.standard_errors[name], 2)
            remark = "not determined by the data" if name in fit.undetermined else ""
            rows.append((name + place, before, after, error, remark))
    options.print_table(rows)
    for place, fit in fits:
        print(f"initial state{place}:", assignments(fit.initial or {}, 3))
        for name, residual in fit.residual.items():
            print(f"residual of {name}{place}: {residual:.3g} {unit_of(name)} RMS")
            symptoms.check_residual(
                name, fit.measured[name], fit.modelled[name], "--free more of them"
            )
    print("", *options.kind_notes(result.converter), sep="\n")
    print(f"{topology} {options.describe(result.converter)}")

    if arguments.out:
        signals = Signals.of(first.recording, first.duty, first.measure, None)
        stored_fits.save(arguments.out, topology, result, captures.period(arguments, signals))
    if arguments.plot:
        _chart(runs, [fit for _, fit in fits]).plot(arguments.plot)


def _read(arguments: argparse.Namespace) -> list[captures.Capture]:
    """Return the one capture that the files make up or, with --each, one for each file."""
    if arguments.each is None:
        return [_capture(arguments)]
    files = captures.split(arguments)
    options.check_outputs(arguments, *files)
    rest = [word for word in arguments.words if Path(word) not in files]
    runs, pwm = [], arguments.pwm
    for file in files:
        if files.count(file) > 1:
            raise ValueError(f"{file} is given twice")
        arguments.words, arguments.pwm = [str(file), *rest], pwm
        try:
            runs.append(dataclasses.replace(_capture(arguments), title=str(file)))
        except pbcobs.RecordingError:  # its remedy is worded later, as a flag
            raise
        except ValueError as error:
            raise ValueError(f"in {file}, which --each takes as a whole capture: {error}") from None
    return runs


def _capture(arguments: argparse.Namespace) -> captures.Capture:
    capture = captures.read(arguments, within=not arguments.per_period)
    if arguments.gate:
        signals = Signals.of(capture.recording, capture.duty, capture.measure, None)
        symptoms.check_polarity(signals, capture.converter, arguments.inverted)
    return capture


def _chart(runs: Sequence[captures.Capture], fits: Sequence[pbcobs.Fit]) -> Chart:
    """Return a panel for each measurement of each capture. Several are timed from their starts."""
    several = len(fits) > 1
    t = np.concatenate([fit.t - several * fit.t[0] for fit in fits])
    owner = np.repeat(np.arange(len(fits)), [len(fit.t) for fit in fits])
    panels = []
    for k, (capture, fit) in enumerate(zip(runs, fits, strict=True)):
        for name in fit.measured:
            recorded, fitted = np.full((2, len(t)), np.nan)
            recorded[owner == k], fitted[owner == k] = fit.measured[name], fit.modelled[name]
            curves = {capture.title if several else "recorded": recorded, "fitted": fitted}
            panels.append(Panel(f"{name} ({unit_of(name)})", curves))
    return Chart(f"one fit to {len(fits)} captures" if several else runs[0].title, t, panels)
