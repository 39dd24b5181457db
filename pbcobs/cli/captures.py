"""The arguments with which `observe` and `fit` pick their signals from a file."""

import argparse
import dataclasses
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

import pbcobs
from pbcobs._checks import Array
from pbcobs.cli import options, values

_READER: dict[str, tuple[Callable[[str], object], str, str]] = {
    "time": (str, "COLUMN", "the column of the time"),
    "dt": (values.duration, "S", "the interval between rows, in place of the file's time"),
    "time_unit": (str, "UNIT", "the unit of the time column, such as ms"),
    "names": (str, "A,B,…", "names for the columns, in place of the header"),
    "first_line": (int, "N", "the line on which the data starts"),
    "last_line": (int, "N", "the line on which it ends"),
    "delimiter": (
        lambda text: "\t" if text in ("tab", r"\t") else text,
        "C",
        "between cells, or tab",
    ),
    "decimal": (str, "C", "the decimal mark"),
    "encoding": (str, "NAME", "the code page, such as cp1251"),
}


@dataclasses.dataclass(frozen=True)
class Capture:
    """A recording whose channels are named by the column expressions that the user gave."""

    recording: pbcobs.Recording
    duty: list[str]
    measure: dict[str, str]
    references: dict[str, str]
    v_in: str | None
    topology: str
    converter: pbcobs.Topology


def add_arguments(parser: argparse.ArgumentParser, reference_help: str) -> None:
    """Add FILE, the converter, the columns and the reader's options."""
    parser.add_argument("file", type=Path, metavar="FILE", help="delimited text, .npz or .mat")
    options.add_converter(parser, "0 if they are parasitics, and otherwise an error")
    columns = parser.add_argument_group("columns", "A column may be scaled, as in 'CH3*2'.")
    drive = columns.add_mutually_exclusive_group(required=True)
    drive.add_argument("--duty", action="append", metavar="COLUMN", help="a duty, from 0 to 1")
    drive.add_argument(
        "--gate", metavar="COLUMN", help="a gate signal, sampled many times a period"
    )
    columns.add_argument("--inverted", action="store_true", help="the switch is on at a low gate")
    columns.add_argument(
        "--measure",
        action="append",
        required=True,
        type=pair,
        metavar="NAME=COLUMN",
        help="an output or a state, such as v_out=CH1; or v_in. May be repeated",
    )
    columns.add_argument(
        "--reference",
        action="append",
        default=[],
        type=pair,
        metavar="NAME=COLUMN",
        help=reference_help,
    )
    columns.add_argument("--v-in", metavar="COLUMN", help="the same as --measure v_in=COLUMN")
    columns.add_argument(
        "--rows", type=_rows, default=slice(None), metavar="A:B", help="such as 60:"
    )
    reader = parser.add_argument_group("reading", "Needed only when an error asks for one.")
    for name, (kind, metavar, text) in _READER.items():
        reader.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=text)


def pair(text: str) -> tuple[str, str]:
    """Read NAME=COLUMN."""
    name, equals, column = text.partition("=")
    if not (name and equals and column):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not of the form NAME=COLUMN, as in v_out=CH1"
        )
    return name, column


def read(arguments: argparse.Namespace) -> Capture:
    """Read the file and build the converter. With a gate, `arguments.pwm` becomes trailing."""
    options.check_outputs(arguments, arguments.file)
    if arguments.inverted and not arguments.gate:
        raise ValueError("--inverted goes with --gate")
    measure = options.distinct(
        [*arguments.measure, *[("v_in", arguments.v_in)] * bool(arguments.v_in)]
    )
    references = options.distinct(arguments.reference)
    settled = {name: getattr(arguments, name) for name in _READER}
    whole = pbcobs.read_recording(arguments.file, **settled)[arguments.rows]
    duty = arguments.duty or [arguments.gate]
    wanted = [*duty, *measure.values(), *references.values()]
    recording = pbcobs.Recording(whole.t, {text: _column(whole, text) for text in wanted})
    if arguments.gate:
        if arguments.pwm not in (None, "trailing"):
            raise ValueError("with --gate the periods start at turn-on, so leave --pwm out")
        recording = recording.per_period(arguments.gate, inverted=arguments.inverted)
        duty, arguments.pwm = ["duty"], "trailing"

    v_in = measure.pop("v_in", None)
    name, given, _ = options.named_values(arguments)
    if v_in is not None and np.isfinite(recording[v_in]).any():
        given.setdefault("v_in", float(np.nanmedian(recording[v_in])))
    return Capture(recording, duty, measure, references, v_in, name, pbcobs.topology(name, **given))


def _column(recording: pbcobs.Recording, text: str) -> Array:
    name, star, factor = text.rpartition("*")
    if text in recording or not star:
        return recording[text]
    try:
        return recording[name] * values.quantity(factor)
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"in the column {text!r}, {error}") from None


def _rows(text: str) -> slice:
    match = re.fullmatch(r"(\d*):(\d*)", text)
    if match is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a range of rows, such as 60: or 60:900")
    return slice(*(int(bound) if bound else None for bound in match.groups()))
