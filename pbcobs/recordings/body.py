"""The rows of a text file, parsed by NumPy; a row that it refuses is found and explained."""

import re
from collections.abc import Sequence

import numpy as np

from pbcobs._checks import Array, Indices
from pbcobs.recordings.cells import MISSING, Dialect, is_missing
from pbcobs.recordings.recording import RecordingError

_BLOCK = 50_000
_ONES = str.maketrans("0123456789", "1" * 10)


def parse_body(
    lines: list[str], first: int, dialect: Dialect, used: Sequence[int], width: int
) -> tuple[Array, Indices]:
    """Return the `used` columns, and the line of each row; `first` is the number of lines[0]."""
    blocks, numbers = [], []
    for start in range(0, len(lines), _BLOCK):
        block = lines[start : start + _BLOCK]
        kept = np.arange(len(block)) + first + start
        if width > 1 and "" in block:
            kept, block = kept[[bool(line) for line in block]], list(filter(None, block))
        try:  # the usual case needs no look at single lines
            present = len(dialect.split(block[0])) if block else width
            rows = _parse_uniform(block, dialect, used, min(width, max(present, used[-1] + 1)))
        except ValueError:
            rows, kept = _parse_by_line(block, kept.tolist(), dialect, used, width)
        blocks.append(rows)
        numbers.append(kept)
    if not sum(map(len, blocks)):
        raise RecordingError(f"there is no data from line {first} on")
    return np.concatenate(blocks), np.concatenate(numbers)


def _parse_uniform(lines: list[str], dialect: Dialect, used: Sequence[int], width: int) -> Array:
    """Parse lines that all have `width` cells; raise ValueError at anything unusual."""
    d, original = dialect.delimiter, "\n".join(lines)
    text, quoted = original, '"' in original
    if not text.strip() or "#" in text or (quoted and d == dialect.decimal):
        raise ValueError
    if d != " " and not quoted and re.search(r"\d \d", text[:5000]):
        text = _without_thousands(text, dialect, used)
    if dialect.decimal == ",":
        text = text.replace(".", "?").replace(",", ".")
    if d != " ":
        text = _fill_empty_cells(text, d)
    # A cell that is not used may hold anything, but must be there.
    cells = [(f"c{c}", "f8" if c in used else "U1") for c in range(width)]
    rows = np.loadtxt(
        lines if text is original else text.split("\n"),
        dtype=cells,
        delimiter=d.strip(" ") or None,
        quotechar='"' if quoted else None,
        comments=None,
        ndmin=1,
    )
    if len(rows) != len(lines):
        raise ValueError
    return np.column_stack([rows[f"c{c}"] for c in used])


def _without_thousands(text: str, dialect: Dialect, used: Sequence[int]) -> str:
    """Drop all spaces, if no number holds one elsewhere; rows come in few shapes to check."""
    for shape in set(text.translate(_ONES).split("\n")):
        if any(" " in cell for c, cell in enumerate(dialect.split(shape)) if c in used):
            raise ValueError
    return text.replace(" ", "")


def _fill_empty_cells(text: str, delimiter: str) -> str:
    codes = np.frombuffer(f"\n{text}\n".encode(), np.uint8)
    ends = (codes == ord(delimiter)) | (codes == ord("\n"))
    empty = np.flatnonzero(ends[1:] & ends[:-1]) + 1
    if not empty.size:
        return text
    nans = np.frombuffer(b"nan" * len(empty), np.uint8)
    return np.insert(codes, np.repeat(empty, 3), nans)[1:-1].tobytes().decode()


def _parse_by_line(
    lines: list[str], numbered: list[int], dialect: Dialect, used: Sequence[int], width: int
) -> tuple[Array, Indices]:
    """Split each line, drop blank ones and comments, and refuse one that is cut off or too long."""
    rows, numbers = [], []
    for number, line in zip(numbered, lines, strict=True):
        if (not line.strip() and width > 1) or re.match(r"\s*#(?!N)", line):
            continue
        cells = dialect.split(line)
        if not any(cells):
            cells = [""] * width
        if len(cells) <= used[-1]:
            raise _at(number, f"the row is cut off: it has {len(cells)} of {used[-1] + 1} cells")
        if any(cells[width:]):
            raise _at(number, f"the row has {len(cells)} cells, where the others have {width}")
        rows.append("\t".join([cells[c] for c in used]))
        numbers.append(number)
    if not rows:
        return np.empty((0, len(used))), np.empty(0, np.intp)

    text = "\n".join(rows).replace("∞", "inf")
    text = re.sub(rf"(?i)(?<![^\t\n])(?:{MISSING})(?![^\t\n])", "nan", text)
    if dialect.decimal == ",":
        text = text.replace(".", "?").replace(",", ".")
    plain = text.split("\n")
    try:
        return np.loadtxt(plain, delimiter="\t", ndmin=2, comments=None), np.array(numbers)
    except ValueError:
        for number, row, original in zip(numbers, plain, rows, strict=True):
            for cell, written in zip(row.split("\t"), original.split("\t"), strict=True):
                if not _parses(cell):
                    mark = f" with the decimal mark {dialect.decimal!r}"
                    mark = mark if re.search(r"\d[.,]\d", written) else ""
                    raise _at(number, f"{written[:40]!r} is not a number{mark}") from None
        raise RecordingError(f"lines {numbers[0]} to {numbers[-1]} are not a table") from None


def _parses(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return cell.isascii() and "_" not in cell


def require_whole_number(lines: list[str], last: int, dialect: Dialect, fixed_format: bool) -> None:
    """Refuse rows that stop inside a number on line `last`, if their format gives that away.

    `fixed_format` says that the writer pads its numbers, so that one row is evidence enough.
    """

    def form(line: str) -> str:
        cell = (dialect.split(line) or [""])[-1]
        return "" if is_missing(cell) else re.sub(r"\d", "0", re.sub(r"^[-+]?\d*|[-+]", "", cell))

    forms = {form(line) for line in lines[-30:-1]}
    if len(lines) > (1 if fixed_format else 5) and len(forms) == 1:
        usual, final = forms.pop(), form(lines[-1])
        if len(usual) > max(len(final), 3) and usual.startswith(final):
            raise _at(last, "the last row is cut off inside its last number")


def _at(line: int, cause: str) -> RecordingError:
    remedy = f"last_line={line - 1} to stop before it, or first_line={line + 1} to start after it"
    return RecordingError(f"line {line}: {cause}", remedy)
