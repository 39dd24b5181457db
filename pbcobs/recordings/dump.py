"""The dump of an export's log, among whatever else a console printed. export/c/log.c writes it."""

import collections
import re
from collections.abc import Sequence
from urllib.parse import quote, unquote

import numpy as np

from pbcobs import _checks
from pbcobs._warning import warn
from pbcobs.recordings.console import intact_lines
from pbcobs.recordings.recording import Recording, RecordingError
from pbcobs.recordings.table import Hints

MOST_ROWS = 1 << 20  # 16 MiB or more, which is beyond any microcontroller's RAM

_MARK, _FORMAT = "log", "1"

Lines = list[list[str]]


def header(dt: float, columns: Sequence[tuple[str, str]]) -> str:
    """Return a header up to its count of rows. A column without a unit holds whole numbers."""
    labels = [quote(name, safe="") + f":{unit}" * bool(unit) for name, unit in columns]
    return f" {_MARK} {_FORMAT} dt={float(dt)!r} {' '.join(labels)} rows="


def dumps_in(data: bytes) -> list[Lines]:
    """Return the fields of each log's intact lines. A log that was dumped twice counts once."""
    found: dict[str, Lines] = collections.defaultdict(list)
    for serial, fields in intact_lines(data, b"@"):
        found[serial].append(fields)
    return [*found.values()]


def read_dump(dumps: Sequence[Lines], hints: Hints) -> Recording:
    """Read the log that `step` picks, or else the last."""
    if (hints.step or 1) > len(dumps):
        raise RecordingError(f"there is no log {hints.step}, since the file has {len(dumps)}")
    if hints.step is None and len(dumps) > 1:
        warn(f"the file has {len(dumps)} logs, and the last is read; step=1 picks the first")
    lines = dumps[(hints.step or 0) - 1]
    dt, columns, count = _settings(lines)
    values = np.full((count, len(columns)), np.nan)
    arrived = np.zeros(count, bool)
    for fields in (x for x in lines if x[0] != _MARK):
        try:
            row, *words = (int(x, 16) for x in fields)
            numbers = np.array(words, np.uint32)
            values[row] = np.where([*columns.values()], numbers.view(np.float32), numbers)
        except (ValueError, IndexError, OverflowError):
            raise RecordingError(f"the log's row {fields[0]} does not suit its header") from None
        arrived[row] = True
    if not (rows := np.flatnonzero(arrived)).size:
        raise RecordingError(f"the log has {count} rows, and none is intact; dump it again")
    if rows.size < count:
        warn(
            f"{count - rows.size} of the log's {count} rows are lost or garbled, from row "
            f"{np.argmin(arrived)} on. Those between intact rows are NaN; a second dump into the "
            "same file fills them in"
        )
    dt = dt if hints.dt is None else _checks.positive("dt", hints.dt)
    channels = dict(zip(columns, values.T, strict=True))
    return Recording(dt * np.arange(count), channels)[rows[0] : rows[-1] + 1]


def _settings(lines: Lines) -> tuple[float, dict[str, bool], int]:
    """Return the period, whether each column holds floats, and the number of rows."""
    if not (headers := [x[1:] for x in lines if x[0] == _MARK]):
        raise RecordingError("both the log's first and its last line are lost; dump it again")
    found = re.fullmatch(
        rf"{_FORMAT} dt=(\d+\.?\d*(?:e-\d+)?) (.+) rows=([0-9a-f]+)", " ".join(headers[0])
    )
    if not found or int(found[3], 16) > MOST_ROWS:
        raise RecordingError(f"the log's header is not of format {_FORMAT}; upgrade pbcobs")
    labels = (label.partition(":") for label in found[2].split())
    columns = {unquote(name): bool(unit) for name, _, unit in labels}
    return float(found[1]), columns, int(found[3], 16)
