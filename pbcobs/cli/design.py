"""Tune a regulator for a converter's ranges and tolerances, and report its margins."""

import argparse
from pathlib import Path

from pbcobs.cli import designing, options


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    options.add_converter(parser)
    options.add_loop(parser)
    options.add_measure(parser)
    options.add_noise(parser)
    options.add_pwm(parser)
    options.add_timing(parser)
    designing.add_arguments(parser)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save a figure")
    parser.set_defaults(out=None)


def run(arguments: argparse.Namespace) -> None:
    """Design, print the report, and save its figure if asked."""
    options.check_outputs(arguments)
    plan = options.planned(arguments)
    options.print_table(options.value_rows(arguments, plan.converter))
    report = designing.designed(arguments, plan).report
    print(f"\n{report}")
    if arguments.plot:
        report.plot(arguments.plot)
