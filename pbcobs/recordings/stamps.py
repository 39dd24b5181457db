"""ISO 8601 time stamps, as loggers and logic analysers write them."""

import re
from collections.abc import Sequence

import numpy as np

from pbcobs._checks import Array, Indices
from pbcobs.recordings.cells import Dialect, column_of
from pbcobs.recordings.recording import RecordingError

_STAMP = re.compile(
    r"(?P<local>\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d([.,]\d{1,18})?)( ?(Z|UTC|[-+]\d\d(:?\d\d)?))?",
    re.ASCII,
)
_ZEROS = str.maketrans("123456789", "0" * 9)
_YEARS = "1900", "2190"  # any two of them differ by fewer nanoseconds than 64 bits hold


def find_columns(rows: Sequence[list[str]], width: int) -> list[int]:
    """Return the columns that mostly hold time stamps."""
    columns = enumerate(column_of(rows, c) for c in range(width))
    return [c for c, x in columns if 2 * sum(bool(_STAMP.fullmatch(y)) for y in x) > len(x)]


def seconds(lines: list[str], numbered: Indices, dialect: Dialect, column: int) -> Array:
    """Return the numbered lines' stamps in s from the first, to 1 ns; NaN for an empty one."""
    rows = [lines[k] for k in (numbered - 1).tolist()]
    if column == 0 and dialect.delimiter != " " and '"' not in "".join(rows):
        cells = [row.partition(dialect.delimiter)[0].strip() for row in rows]
    else:
        cells = ["".join(dialect.split(row)[column : column + 1]) for row in rows]
    filled = np.fromiter(map(bool, cells), bool, len(cells))
    cells, numbered = list(filter(None, cells)), numbered[filled]

    def refuse(k: int, cause: str = "is not a time stamp") -> RecordingError:
        return RecordingError(
            f"line {numbered[k]}: {cells[k][:50]!r} {cause}",
            f"last_line={numbered[k] - 1} to stop before it, or dt=SECONDS",
        )

    # Stamps come in few shapes, so the pattern is tried on each shape and not on each row.
    text = "\n".join(cells) + "\n"
    shapes, ends = text[:-1].translate(_ZEROS).split("\n"), {}
    for shape in dict.fromkeys(shapes):
        if not (match := _STAMP.fullmatch(shape)):
            raise refuse(shapes.index(shape))
        ends[shape] = match.end("local")
        if (ends[shape] < len(shape)) != (ends[shapes[0]] < len(shapes[0])):
            raise refuse(shapes.index(shape), "and the first stamp must both have a zone, or none")
    zone = cells[0][ends[shapes[0]] :]
    if len(ends) == 1 and (not zone or text.count(zone + "\n") == len(cells)):
        local = text.replace(zone + "\n", "\n").replace(",", ".").splitlines()
        zones = [zone]
    else:
        cuts = list(map(ends.__getitem__, shapes))
        local = [cell[:cut].replace(",", ".") for cell, cut in zip(cells, cuts, strict=True)]
        zones = [cell[cut:] for cell, cut in zip(cells, cuts, strict=True)]
    for extreme in min(local), max(local):
        if not _YEARS[0] < extreme < _YEARS[1]:
            raise refuse(local.index(extreme), f"is not between the years {' and '.join(_YEARS)}")
    try:
        ns = np.array(local, "datetime64[ns]").astype(np.int64)
    except ValueError:
        raise refuse(next(k for k, stamp in enumerate(local) if not _exists(stamp))) from None
    offsets = {zone: _offset(zone) * 10**9 for zone in set(zones)}
    if len(offsets) > 1:
        ns -= np.array([offsets[zone] for zone in zones], np.int64)
    t = np.full(len(filled), np.nan)
    t[filled] = (ns - ns[0]) / 1e9
    return t


def _offset(zone: str) -> int:
    """Return how many seconds a zone is ahead of UTC."""
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (-60 if "-" in zone else 60) * (60 * int(digits[:2]) + int(digits[2:]))


def _exists(stamp: str) -> bool:
    try:
        np.datetime64(stamp, "ns")
    except ValueError:
        return False
    return True
