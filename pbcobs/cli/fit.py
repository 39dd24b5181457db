"""Fit a converter's component values to a recording."""

import argparse
from pathlib import Path

import pbcobs
from pbcobs._plotting import unit_of
from pbcobs.cli import captures, flags, naming, options, stored_fits
from pbcobs.cli.flags import Flag
from pbcobs.cli.values import assignment, assignments, duration, engineering, names
from pbcobs.experiments.chart import Chart, Panel
from pbcobs.recordings import diagnosis
from pbcobs.recordings.signals import Signals


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    captures.add_arguments(parser, "a measured current; here the same as --measure")
    free = (
        "the values to fit, such as L,C,dead_time,v_out.offset,i_L.gain; by default the "
        "converter's that are not zero, except v_in"
    )
    initial = "what is known of the state at the first row, such as v_C=0"
    flags.add(
        parser,
        flags.PWM,
        Flag("--free NAMES", names, free),
        Flag("--initial STATE=VALUE", assignment, initial, action="append", default=[]),
        Flag("--dead-time S", duration, "if it is known", default=0.0),
        Flag("--per-period", bool, "with a gate, use one sample a period"),
        Flag("--out FILE", Path, "save the result, which other commands take as NAME"),
        Flag("--plot FILE", Path, "save a figure of the fit"),
    )


def run(arguments: argparse.Namespace) -> None:
    """Fit, print the values with their errors, and save what was asked for."""
    capture = captures.read(arguments, within=not arguments.per_period)
    start, topology = capture.converter.parameters, naming.topology_name(arguments.name)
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
        dead_time=arguments.dead_time,
    )
    found = result.converter.parameters | (result.corrections or {})
    rows = [("value", "start", "fitted", "standard error", "")]
    for name, error in result.standard_errors.items():
        before, after = engineering(start.get(name, ""), 4), engineering(found[name], 4)
        remark = "not determined by the data" if name in result.undetermined else ""
        rows.append((name, before, after, engineering(error, 2), remark))
    options.print_table(rows)
    print("initial state:", assignments(result.initial or {}, 3))
    for name, residual in result.residual.items():
        print(f"residual of {name}: {residual:.3g} {unit_of(name)} RMS")
        diagnosis.check_residual(
            name, result.measured[name], result.modelled[name], "--free more of them"
        )
    print("", *options.kind_notes(result.converter), sep="\n")
    print(f"{topology} {options.describe(result.converter)}")

    if arguments.out:
        stored_fits.save(arguments.out, topology, result)
    if arguments.plot:
        panels = [
            Panel(f"{name} ({unit_of(name)})", {"recorded": y, "fitted": result.modelled[name]})
            for name, y in result.measured.items()
        ]
        Chart(capture.title, result.t, panels).plot(arguments.plot)
