"""SPICE raw files, ASCII and binary, from LTspice, ngspice and QSPICE."""

import codecs
import dataclasses
import itertools
import re

import numpy as np

from pbcobs._checks import Array
from pbcobs._encoding import decode
from pbcobs._warning import warn
from pbcobs.recordings.limits import Budget, reading_as
from pbcobs.recordings.recording import RecordingError
from pbcobs.recordings.table import Column, Table

_MARKER = re.compile(rb"^(Binary|Values):[ \t]*(\r?\n|\r)", re.MULTILINE | re.IGNORECASE)
_END_OF_TEXT = re.compile(rb"\n(?i:Binary:|Values:|\0B\0i\0n\0a\0r\0y\0:\0(?:\r\0)?\n\0)")
_BLANK = re.compile(rb"[\s\x1a]*")
_TABLE = re.compile(rb"(?:TIME|Index),[ -~]+\r?\n")  # of Xyce's sensitivities
_MOST_NAMED = 8


@dataclasses.dataclass
class _Plot:
    """The header of one analysis."""

    name: str
    flags: list[str]
    variables: list[tuple[str, str]]  # name and type
    points: int
    offset: float
    ltspice: bool

    @property
    def transient(self) -> bool:
        return "complex" not in self.flags and self.variables[0][1] == "time"


def is_raw(data: bytes, suffix: str) -> bool:
    """Tell a raw file from a text that merely starts with a title."""
    head = data[:20_000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n").lower()
    return head.startswith(b"title:") and (suffix in (".raw", ".qraw") or b"plotname:" in head)


def read_raw(data: bytes, limit: int, step: int | None) -> Table:
    """Read one run of a transient analysis; those of all plots are counted as steps."""
    with reading_as("SPICE raw"):
        plots = _plots(data, Budget(limit))
    others = [plot for plot, _ in plots if not plot.transient]
    if len(others) == len(plots):
        raise _not_transient(others[0])
    runs = [(plot, run) for plot, rows in plots if plot.transient for run in _runs(plot, rows)]
    if (step is None and len(runs) > 1) or (step or 1) > len(runs):
        named = [f"{k} ({_describe(*run)})" for k, run in enumerate(runs[:_MOST_NAMED], 1)]
        listed = ", ".join(named + ["…"] * (len(runs) > _MOST_NAMED))
        cause = f"the file holds {len(runs)} step{'s' * (len(runs) > 1)}: {listed}"
        raise RecordingError(f"there is no step {step}; {cause}" if step else cause, "step=1")
    if sweeps := [repr(plot.name) for plot in others if plot.points > 1]:
        warn(f"left out, for not being against time: {', '.join(sweeps)}")
    plot, rows = runs[(step or 1) - 1]
    columns = [Column(name, "", rows[:, k], k) for k, (name, _) in enumerate(plot.variables)]
    columns[0] = Column(columns[0].name, "s", rows[:, 0] + plot.offset, 0)
    return Table(columns, {})


def _not_transient(plot: _Plot) -> RecordingError:
    if "complex" in plot.flags:
        holds = "complex (AC) data"
    elif plot.points == 1:
        holds = "an operating point"
    else:
        holds = f"a sweep of {plot.variables[0][0]}"
    return RecordingError(f"{plot.name!r} holds {holds}, not a time series; save a .tran analysis")


def _plots(data: bytes, budget: Budget) -> list[tuple[_Plot, Array]]:
    data, encoding, wide = _narrowed(data)
    if b"\n" not in data[:200] and b"\rValues:" in data:
        data = data.replace(b"\r", b"\n")
    plots, at = [], 0
    while at < len(data):
        marker = _MARKER.search(data, at)
        if marker is None:
            raise RecordingError("the file is cut off in a header, before 'Values:' or 'Binary:'")
        plot = _header(data[at : marker.start()].decode(encoding, "replace"), wide)
        if "complex" in plot.flags and (plot.ltspice or b"QSPICE" in data[at : marker.start()]):
            raise _not_transient(plot)  # these write one plot a file, each in a layout of its own
        width = len(plot.variables) * (2 if "complex" in plot.flags else 1)
        read = _binary if marker[1].lower() == b"binary" else _ascii
        rows, at = read(data, marker.end(), plot, width)
        budget.spend_array(rows.size)
        plots.append((plot, rows))
        at = blank.end() if (blank := _BLANK.match(data, at)) else at
        if _TABLE.match(data, at):
            warn("the table after the last point is passed over")
            at = data.find(b"Title:", at) % (len(data) + 1)
        if not b"title:".startswith(data[at : at + 6].lower()):
            raise _surplus(plot)
    return plots


def _narrowed(data: bytes) -> tuple[bytes, str, bool]:
    """Return the file with any UTF-16 turned into UTF-8, its encoding then, and whether it was."""
    end = marker.end() if (marker := _END_OF_TEXT.search(data)) else len(data)
    start = max(data.find(b"Plotname:", 0, end), 0)  # a title may be in any code page
    text, encoding = decode(data[start:end])
    if encoding.startswith("utf_16"):
        return text.encode() + data[end:], "utf-8", True
    return data.removeprefix(codecs.BOM_UTF8), encoding, False


def _header(text: str, wide: bool) -> _Plot:
    above, *below = re.split(r"(?im)^Variables:", text, maxsplit=1)
    pairs = (line.partition(":") for line in above.split("\n"))
    fields = {key.strip().lower(): value.strip() for key, _, value in pairs}
    for key in ("No. Variables", "No. Points"):
        if not fields.get(key.lower(), "").isdecimal():
            raise RecordingError(f"the header gives no count for '{key}'")
    lines = [line.strip() for line in "".join(below).split("\n") if line.strip()]
    cells = [re.split(r"\s*\t\s*" if line.count("\t") > 1 else r"\s+", line) for line in lines]
    variables = [(row[1], row[2].split()[0].lower()) for row in cells if len(row) > 2]
    if not variables or len(variables) != int(fields["no. variables"]):
        raise RecordingError(
            f"the header states {fields['no. variables']} variables and lists {len(variables)}"
        )
    if not int(fields["no. points"]):
        raise RecordingError("the header states no points: the run was cut off, or is not over")
    flags = fields.get("flags", "").lower().split()
    ltspice = wide or "ltspice" in fields.get("command", "").lower()
    points, offset = int(fields["no. points"]), float(fields.get("offset", 0))
    return _Plot(fields.get("plotname", ""), flags, variables, points, offset, ltspice)


def _binary(data: bytes, at: int, plot: _Plot, width: int) -> tuple[Array, int]:
    """Return the rows and their end. LTspice alone has floats, after a double for the time."""
    points, left = plot.points, len(data) - at
    single = plot.ltspice and "double" not in plot.flags and left != 8 * width * points
    kind = np.dtype("<f4" if single else "<f8")
    size = 8 + kind.itemsize * (width - 1)
    if left < points * size:
        raise _cut_off(plot, left // size)
    if "fastaccess" in plot.flags:
        t = np.frombuffer(data, "<f8", points, at)
        rest = np.frombuffer(data, kind, points * (width - 1), at + 8 * points)
        rest = rest.reshape(width - 1, points).T
    else:
        rows = np.frombuffer(data, [("t", "<f8"), ("rest", kind, (width - 1,))], points, at)
        t, rest = rows["t"], rows["rest"]
    return np.column_stack([t, rest]), at + points * size


def _ascii(data: bytes, at: int, plot: _Plot, width: int) -> tuple[Array, int]:
    """Return the rows and their end. Each is its number, then its values."""
    end = data.find(b"Title:", at) % (len(data) + 1)
    end = table.start() if (table := _TABLE.search(data, at, end)) else end
    body = data[at:end].rstrip(b"\x1a")
    cells = body.replace(b",", b" " if "complex" in plot.flags else b".").split()
    wanted = plot.points * (width + 1)
    if len(cells) > wanted:
        raise _surplus(plot)
    if len(cells) < wanted:
        raise _cut_off(plot, len(cells) // (width + 1))
    before, last = (re.sub(rb"\d", b"0", re.sub(rb"[-+]", b"", x)) for x in cells[-2:])
    if not body[-1:].isspace() and (last != before or b"e" not in last.lower()):
        raise RecordingError("the last line has no end, so its number may be cut off")
    rows = np.fromiter(map(float, cells), float, wanted).reshape(plot.points, width + 1)
    count = rows[:, 0]
    if (astray := (np.diff(count) != 1) & (count[1:] != 0)).any():
        raise RecordingError(f"point {np.argmax(astray) + 1} is out of place; the file is damaged")
    return rows[:, 1:], end


def _cut_off(plot: _Plot, points: int) -> RecordingError:
    return RecordingError(f"the file is cut off after {points} of its {plot.points} points")


def _surplus(plot: _Plot) -> RecordingError:
    return RecordingError(f"there is more data than the {plot.points} points in the header")


def _runs(plot: _Plot, rows: Array) -> list[Array]:
    """Split the rows where the time starts again."""
    t = rows[:, 0]
    t[:] = np.abs(t)  # LTspice's compression uses the sign as a flag
    again = (t[1:] < t[:-1]) & ((t[1:] == t[0]) | ("stepped" in plot.flags))
    bounds = [0, *(np.flatnonzero(again) + 1), len(t)]
    return [rows[start:end] for start, end in itertools.pairwise(bounds)]


def _describe(plot: _Plot, rows: Array) -> str:
    """Name a step by its parameters; only QSPICE puts them in the file."""
    values = zip(plot.variables, rows[0], strict=True)
    stepped = [f"{name}={x:g}" for (name, kind), x in values if kind == "parameter"]
    return " ".join(stepped) or f"{len(rows)} points to {rows[-1, 0] + plot.offset:g} s"
