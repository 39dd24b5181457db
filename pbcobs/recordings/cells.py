"""How a text file separates its cells and writes its numbers."""

import csv
import dataclasses
import re
from collections.abc import Sequence

from pbcobs.recordings.recording import RecordingError

MISSING = r"|[-+]?nan|n/?a|#n/a|#nv|null|none|-+"

_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|inf(inity)?|∞)", re.IGNORECASE)
_MISSING = re.compile(MISSING, re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_SPACED = re.compile(r"[-+]?\d{1,3}([ '’]\d{3})+([.,]\d+)?")
_LONGEST_LINE = 100_000


@dataclasses.dataclass(frozen=True)
class Dialect:
    """The delimiter, where a space stands for any run of white space, and the decimal mark."""

    delimiter: str
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        """Return a line's cells, stripped, unquoted and without spaces between thousands."""
        line = line[:_LONGEST_LINE]
        if self.delimiter == " ":
            return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
        if '"' not in line:
            cells = line.split(self.delimiter)
        else:
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        if " " in line or "'" in line or "’" in line:
            return [_ungrouped(cell.strip()) for cell in cells]
        return [cell.strip() for cell in cells]

    def split_header(self, line: str) -> list[str]:
        """Split names, keeping ``V(a,b)`` and ``Time (s)`` whole."""
        cells: list[str] = []
        uncommented = line if line[1:2] == self.delimiter.strip() else line.lstrip("#%!* ")
        has_names = self.delimiter == " " and not line.lstrip().startswith(("(", "["))
        for cell in self.split(uncommented):
            is_unit = has_names and cell.startswith(("(", "["))
            if cells and (is_unit or _is_open(cells[-1])):
                cells[-1] += self.delimiter + cell
            else:
                cells.append(cell)
        return self.split(line) if cells and _is_open(cells[-1]) else cells


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or says that it is."""
    return bool(_MISSING.fullmatch(cell))


def is_numeric(row: Sequence[str]) -> bool:
    """Tell whether a row holds nothing but numbers and missing values."""
    return all(is_number(cell) or is_missing(cell) for cell in row)


def column_of(rows: Sequence[list[str]], c: int) -> list[str]:
    """Return those cells of a column that are not missing."""
    return [row[c] for row in rows if c < len(row) and not is_missing(row[c])]


def find_delimiter(first_line: str, sample: Sequence[str]) -> str:
    """Return the delimiter that is declared, or else makes numbers of the sample's cells."""
    if declared := re.fullmatch(r'"?sep=([,;:|\t ])"?', first_line, re.IGNORECASE):
        return declared[1]

    def numbers(delimiter: str) -> int:
        rows = [Dialect(delimiter).split(line) for line in sample]
        return sum(is_number(cell) for row in rows if len(row) > 1 for cell in row)

    def tabs_suffice() -> bool:
        """In most rows: one damaged row must not make a delimiter of the thousands' spaces."""
        return 2 * sum(is_numeric(Dialect("\t").split(line)) for line in sample) >= len(sample)

    for delimiter in "\t;|":  # these are never part of a number, as a comma may be
        if sum(delimiter in line.strip(" ") for line in sample) > len(sample) / 2 and (
            delimiter != "\t" or numbers("\t") >= max(numbers(" "), 1) or tabs_suffice()
        ):
            return delimiter
    spaced = any(re.search(r"\d\s+[-+]?\d", line) for line in sample)
    return " " if spaced and numbers(" ") >= numbers(",") else ","


def find_decimal(rows: Sequence[tuple[int, list[str]]], used: Sequence[int]) -> str:
    """Return the decimal mark in some columns of some rows, each given with its line's index."""
    cells = [(k + 1, row[c]) for k, row in rows for c in used if c < len(row)]
    commas = [(line, cell) for line, cell in cells if "," in cell and is_number(cell)]
    points = [(line, cell) for line, cell in cells if "." in cell and is_number(cell)]
    if commas and points:
        (line, odd), (_, usual) = (c[0] for c in sorted([commas, points], key=len))
        raise RecordingError(
            f"line {line}: {odd!r} and {usual!r} use different decimal marks; save the file with "
            "one, and without thousands separators"
        )
    if commas and all(_GROUPED.fullmatch(cell) for _, cell in commas):
        raise RecordingError(
            f"line {commas[0][0]}: {commas[0][1]!r} has a decimal comma, or thousands",
            "decimal=, if it is a decimal comma",
        )
    return "," if commas else "."


def _ungrouped(cell: str) -> str:
    return re.sub("[ '’]", "", cell) if _SPACED.fullmatch(cell) else cell


def _is_open(cell: str) -> bool:
    return cell.count("(") > cell.count(")") or cell.count("[") > cell.count("]")
