"""Write a regulator as an FMU, to run in another simulator."""

import argparse
from pathlib import Path

import pbcobs
from pbcobs.cli import export_c


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    export_c.add_regulator(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the .fmu to write")
    parser.set_defaults(observer_only=False)


def run(arguments: argparse.Namespace) -> None:
    """Export, and say what was written for which values."""
    export_c.export(
        arguments, lambda made: [pbcobs.export_fmu(made, arguments.out, dtype=arguments.dtype)]
    )
