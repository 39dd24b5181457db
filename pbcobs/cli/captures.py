"""The arguments with which `observe` and `fit` pick their signals from a file."""

import argparse
import dataclasses
import re
from pathlib import Path

import numpy as np

import pbcobs
from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs.cli import flags, naming, options, values
from pbcobs.cli.flags import Flag, Group, OneOf
from pbcobs.recordings.signals import Signals

_FEW_PERIODS = 30  # with fewer, the samples within each period are always used
_READING = (
    Flag("--time COLUMN", str, "the column of the time"),
    Flag("--dt S", values.duration, "the interval between rows, in place of the file's time"),
    Flag("--time-unit UNIT", str, "the unit of the time column, such as ms"),
    Flag("--names A,B,…", str, "names for the columns, in place of the header"),
    Flag("--first-line N", int, "the line on which the data starts"),
    Flag("--last-line N", int, "the line on which it ends"),
    Flag("--delimiter C", lambda c: "\t" if c in ("tab", r"\t") else c, "between cells, or tab"),
    Flag("--decimal C", str, "the decimal mark"),
    Flag("--encoding NAME", str, "the code page, such as cp1251"),
    Flag("--step N", int, "the run of a stepped simulation, counted from 1"),
)

DELAY = Flag(
    "--delay ROWS",
    values.quantity,
    "from a duty's row to the period in which it acts; usually 1 in a board's log (default 0)",
    default=0.0,
)


@dataclasses.dataclass(frozen=True)
class Capture:
    """A recording whose channels are named by the column expressions that the user gave."""

    title: str
    recording: pbcobs.Recording
    duty: list[str]
    measure: dict[str, str]
    references: dict[str, str]
    v_in: str | None
    converter: pbcobs.Topology
    gate_step: float  # the interval between a gate's samples; 0 without one, or if they are uneven


def capture_flags(
    reference: str = "a measured current; here the same as --measure", *, log: bool = False
) -> list[Flag | Group]:
    """Return FILE, NAME, the columns and the reader's options; a `log` names its own columns.

    `reference` is the help of ``--reference``.
    """
    words = (
        "the files that make up a capture, or with `fit --each` a capture in each; a topology, a "
        "netlist or a stored fit; and values such as L=47u. Those left out are 0 if they are "
        "parasitics, and otherwise an error"
    )
    measure = "an output or a state, such as v_out=CH1; or v_in. May be repeated"
    period = "the switching period: without a gate, average the samples over each"
    zero = "such as v_out,i_L: take off what these read before --start, or before 0"
    drive = (
        Flag("--duty COLUMN", str, "a duty, from 0 to 1; or a constant one", action="append"),
        Flag("--gate COLUMN", str, "a gate signal, sampled many times a period"),
    )
    columns = (
        OneOf(drive, required=not log),
        Flag("--inverted", bool, "the switch is on at a low gate"),
        Flag("--measure NAME=COLUMN", values.column, measure, action="append", required=not log),
        Flag("--reference NAME=COLUMN", values.column, reference, action="append", default=[]),
        Flag("--v-in COLUMN", str, "the same as --measure v_in=COLUMN"),
        Flag("--rows A:B", _rows, "such as 60:", default=slice(None)),
        Flag("--period S", values.duration, period),
        Flag("--start S", values.duration, "leave out the rows before this time"),
        Flag("--zero NAMES", values.names, zero, default=()),
    )
    scaling = "A column may be scaled and shifted, as in 'CH3*2' or 'CH3*2-0.1'."
    return [
        Flag("words", str, words, nargs="+", metavar="FILE... NAME [PARAM=VALUE...]"),
        Group("a netlist", flags.NETLIST, flags.ON_DEMAND),
        Group("columns", columns, scaling),
        Group("reading", _READING, flags.ON_DEMAND),
    ]


def read(arguments: argparse.Namespace, *, within: bool, log: bool = False) -> Capture:
    """Read the files and build the converter; `arguments.pwm` is set to suit the rows.

    With a gate, `within` keeps the samples within each period. So do too few periods. With `log`,
    the columns that were not given are those of a board's log, and its status and gates are kept.
    """
    files = split(arguments)
    options.check_outputs(arguments, *files)
    line = [("v_in", arguments.v_in)] * bool(arguments.v_in)
    measure = naming.distinct((arguments.measure or []) + line)
    references = naming.distinct(arguments.reference)
    whole = pbcobs.read_recording(files, **flags.given(arguments, _READING))[arguments.rows]
    if log:
        currents = [x for x in whole.names if re.fullmatch(r"i_L\w*", x) and not arguments.measure]
        measure = {x: x for x in ["v_out", *["v_in"] * ("v_in" in whole), *currents]} | measure
        arguments.duty = arguments.duty or (None if arguments.gate else ["duty"])
    columns = references | measure
    channels = {text: _column(whole, text) for text in columns.values()}
    duty = arguments.duty or [arguments.gate]
    channels |= {text: _drive(whole, text, arguments.period) for text in duty}
    channels |= {x: whole[x] for x in ("status", "gates") if log and x in whole.names}
    recording = pbcobs.Recording(whole.t, channels)
    for name in set(arguments.zero) - columns.keys():
        raise ValueError(_checks.not_among("measurement to zero", name, columns))
    if arguments.zero:
        recording = recording.zeroed([columns[x] for x in arguments.zero], arguments.start or 0)
    recording = _in_rows(recording, arguments, within)
    for text in references.values():
        if np.isnan(recording[text]).all():
            raise ValueError(f"the column {text!r} is empty, so it cannot be a reference")

    v_in = measure.pop("v_in", None)
    measured = {}
    if v_in is not None and np.isfinite(recording[v_in]).any():
        measured["v_in"] = float(np.nanmedian(recording[v_in]))
    converter = naming.converter(arguments, measured)
    step = float(np.median(np.diff(whole.t, append=np.inf)))
    step = step if arguments.gate and np.ptp(np.diff(whole.t)) < 0.1 * step else 0
    duty = arguments.duty or ["duty"]
    return Capture(files[0].name, recording, duty, measure, references, v_in, converter, step)


def split(arguments: argparse.Namespace) -> list[Path]:
    """Return the files, and set NAME and its values as the other commands have them."""
    words = arguments.words
    plain = [word for word in words if "=" not in word or Path(word).exists()]
    if len(plain) < 2:
        raise ValueError(
            f"give a FILE and then a NAME, as in capture.csv buck, got {' '.join(words)}"
        )
    arguments.parameters = [values.assignment(word) for word in words if word not in plain]
    arguments.name = plain[-1]
    return [Path(word) for word in plain[:-1]]


def _in_rows(
    recording: pbcobs.Recording, arguments: argparse.Namespace, within: bool
) -> pbcobs.Recording:
    """Arrange the samples as the model needs them, from the start on."""
    gate, start = arguments.gate, arguments.start
    if arguments.inverted and not gate:
        raise ValueError("--inverted goes with --gate")
    if gate and arguments.period is not None:
        raise ValueError("--period is for a capture without a gate")
    if arguments.period is not None:
        recording = recording.averaged(arguments.period, start)
        arguments.pwm = arguments.pwm or "center"
        start = None if start is None else start - arguments.period / 2
    if start is not None:
        recording = recording[int(np.searchsorted(recording.t, start)) :]
    if not gate:
        return recording
    if arguments.pwm not in (None, "trailing"):
        raise ValueError("with --gate the periods start at turn-on, so leave --pwm out")
    arguments.pwm = "trailing"
    periods = recording.per_period(gate, inverted=arguments.inverted)
    if (within or len(periods) < _FEW_PERIODS) and len(recording) > 4 * len(periods):
        return recording.per_interval(gate, inverted=arguments.inverted)
    return periods


def _drive(recording: pbcobs.Recording, text: str, period: float | None) -> Array:
    """Return a column, or a constant duty."""
    if text in recording or not re.fullmatch(r"[\d.]+%?", text):
        return _column(recording, text)
    if period is None:
        raise ValueError(f"a constant duty of {text} needs the switching period: give --period")
    try:
        return np.full(len(recording), values.share(text))
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"in the duty, {error}") from None


def _column(recording: pbcobs.Recording, text: str) -> Array:
    """Return a column, perhaps times a factor and plus an offset."""
    ends = [len(text), *(match.start() for match in re.finditer(r"[-+*]", text))]
    end = max((end for end in ends if text[:end].strip() in recording), default=len(text))
    series = recording[text[:end].strip()]
    match = re.fullmatch(r"(?:\*(.+?))?(?:(?<![eE*])([-+].+))?", text[end:].replace(" ", ""))
    try:
        factor, offset = match.groups() if match else (text[end:], None)
        return series * values.quantity(factor or "1") + values.quantity(offset or "0")
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"in the column {text!r}, {error}") from None


def _rows(text: str) -> slice:
    match = re.fullmatch(r"(\d*):(\d*)", text)
    if match is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a range of rows, such as 60: or 60:900")
    return slice(*(int(bound) if bound else None for bound in match.groups()))


def period(arguments: argparse.Namespace, signals: Signals) -> float | None:
    """Return the switching period, in s; None if the rows may be at any other interval."""
    if arguments.gate or signals.is_gated:
        return float(f"{signals.period:.4g}")  # a gate's edges tell no more digits
    return arguments.period or (signals.dt if arguments.pwm else None)
