"""Check a topology: its model, equilibrium, observability and closed loop; a netlist in ngspice."""

import argparse

import pbcobs
from pbcobs.cli import flags, naming, options
from pbcobs.netlists.converter import locate
from pbcobs.netlists.ngspice import compare_with_ngspice

FLAGS = (*flags.CONVERTER, flags.MEASURE)


def run(arguments: argparse.Namespace) -> int:
    """Print the report; fail if any check does."""
    converter = naming.converter(arguments)
    verdict, line = "ok", ""
    if naming.kind(arguments.name) == "netlist":
        netlist, changes = locate(arguments.name), dict(arguments.parameters)
        verdict, text = compare_with_ngspice(netlist, converter, changes, arguments.dialect)
        line = f"{verdict:<6}ngspice: {text}\n"
    if verdict == "skip":  # first, since without it nothing below is held against the file
        print(line, end="")
    for note in options.kind_notes(converter):
        print(note)
    measure = options.measured(arguments, converter)
    report = pbcobs.check(
        converter, reference=arguments.reference, dt=arguments.dt, measure=measure
    )
    print(report)
    if verdict != "skip":
        print(line, end="")
    return 0 if report and verdict != "FAIL" else 1
