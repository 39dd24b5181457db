"""Fit a converter's component values to a recording."""

import argparse
from pathlib import Path

import pbcobs
from pbcobs._plotting import unit_of
from pbcobs.cli import captures, naming, options, stored_fits
from pbcobs.cli.values import assignment, duration, engineering, names
from pbcobs.experiments.chart import Chart, Panel
from pbcobs.recordings import diagnosis
from pbcobs.recordings.signals import Signals


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    captures.add_arguments(parser, "a measured current; here the same as --measure")
    options.add_pwm(parser)
    parser.add_argument(
        "--free",
        type=names,
        metavar="NAMES",
        help="the values to fit, such as L,C,dead_time,v_out.offset,i_L.gain; by default the "
        "converter's that are not zero, except v_in",
    )
    parser.add_argument(
        "--initial",
        type=assignment,
        action="append",
        default=[],
        metavar="STATE=VALUE",
        help="what is known of the state at the first row, such as v_C=0",
    )
    parser.add_argument("--dead-time", type=duration, metavar="S", help="if it is known")
    parser.add_argument(
        "--per-period", action="store_true", help="with a gate, use one sample a period"
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="save the result, which other commands take as NAME",
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save a figure of the fit")


def run(arguments: argparse.Namespace) -> None:
    """Fit, print the values with their errors, and save what was asked for."""
    capture = captures.read(arguments, within=not arguments.per_period)
    start = capture.converter.parameters
    if arguments.gate:
        signals = Signals.of(capture.recording, capture.duty, capture.measure, None)
        diagnosis.check_polarity(signals, capture.converter, arguments.inverted)
    numbers = {name: x for name, x in start.items() if isinstance(x, float) and name != "v_in"}
    result = pbcobs.fit(
        capture.converter,
        capture.recording,
        free=arguments.free or [name for name, x in numbers.items() if 0 < abs(x) < float("inf")],
        duty=capture.duty,
        measure=capture.measure | capture.references,
        v_in=capture.v_in,
        pwm=arguments.pwm,
        progress=True,
        initial=naming.distinct(arguments.initial),
        dead_time=arguments.dead_time or 0.0,
    )
    found = result.converter.parameters | (result.corrections or {})
    rows = [("value", "start", "fitted", "standard error", "")]
    for name, error in result.standard_errors.items():
        fitted = engineering(found[name], 4)
        remark = "not determined by the data" if name in result.undetermined else ""
        rows.append(
            (name, engineering(start.get(name, ""), 4), fitted, engineering(error, 2), remark)
        )
    options.print_table(rows)
    state = (f"{name}={engineering(x, 3)}" for name, x in (result.initial or {}).items())
    print("initial state:", *state)
    for name, residual in result.residual.items():
        print(f"residual of {name}: {residual:.3g} {unit_of(name)} RMS")
        diagnosis.check_residual(
            name, result.measured[name], result.modelled[name], "--free more of them"
        )
    print("", *options.kind_notes(result.converter), sep="\n")
    print(f"{capture.topology} {options.describe(result.converter)}")

    if arguments.out:
        stored_fits.save(arguments.out, capture.topology, result)
    if arguments.plot:
        panels = [
            Panel(f"{name} ({unit_of(name)})", {"recorded": y, "fitted": result.modelled[name]})
            for name, y in result.measured.items()
        ]
        Chart(capture.title, result.t, panels).plot(arguments.plot)
