"""Write a regulator as an FMU, to run in another simulator."""

import argparse
from pathlib import Path

import pbcobs
from pbcobs.cli import export_c
from pbcobs.cli.flags import Flag

FLAGS = (*export_c.REGULATOR, Flag("--out FILE", Path, "the .fmu to write", required=True))


def run(arguments: argparse.Namespace) -> None:
    """Export, and say what was written for which values."""
    arguments.observer_only = False
    export_c.export(
        arguments, lambda made: [pbcobs.export_fmu(made, arguments.out, dtype=arguments.dtype)]
    )
