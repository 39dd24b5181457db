"""Tune a regulator for a converter's ranges and tolerances, and report its margins."""

import argparse
from pathlib import Path

from pbcobs.cli import designing, flags, options


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    flags.add_converter(parser)
    flags.add(parser, flags.MEASURE, flags.NOISE, flags.PWM, *flags.TIMING)
    designing.add_arguments(parser)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save a figure")


def run(arguments: argparse.Namespace) -> None:
    """Design, print the report, and save its figure if asked."""
    options.check_outputs(arguments)
    plan = options.planned(arguments)
    options.print_table(options.value_rows(arguments, plan.converter))
    report = designing.designed(arguments, plan).report
    print(f"\n{report}")
    if arguments.plot:
        report.plot(arguments.plot)
