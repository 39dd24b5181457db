"""Check a topology: its model, equilibrium, observability and closed loop."""

import argparse

import pbcobs
from pbcobs.cli import options


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    options.add_converter(parser)
    options.add_loop(parser)
    options.add_measure(parser)


def run(arguments: argparse.Namespace) -> int:
    """Print the report; fail if any check does."""
    settings = {name: getattr(arguments, name) for name in ("reference", "dt", "measure")}
    report = pbcobs.check(options.converter(arguments), **settings)
    print(report)
    return 0 if report else 1
