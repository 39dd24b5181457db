"""Excel's .xlsx: a sheet is read by the rules for text, with its rows as the lines."""

import dataclasses
import datetime
import io
import warnings
from typing import Any

from pbcobs import _extras
from pbcobs._warning import warn
from pbcobs.recordings.limits import Budget, reading_as
from pbcobs.recordings.recording import RecordingError
from pbcobs.recordings.table import Hints, Table
from pbcobs.recordings.text import read_text

_MOST_ROWS = 1 << 20  # Excel's own limit


def read_xlsx(data: bytes, limit: int, hints: Hints) -> Table:
    """Read the sheet with the most numbers, and warn of any other that has some."""
    with reading_as(".xlsx"):
        if "xl/workbook.xml" not in Budget(limit).spend_archive(data):
            raise RecordingError("this is a binary document, not .xlsx; export the data as CSV")
    openpyxl = _extras.for_files("openpyxl", "a workbook", "save the sheet as CSV")
    with reading_as(".xlsx"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it does not keep
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        budget = Budget(limit)
        sheets = {sheet.title: _as_text(sheet, budget) for sheet in book.worksheets}
        title = max(sheets, key=lambda title: sheets[title][1])
    if others := [repr(name) for name, (_, count) in sheets.items() if count and name != title]:
        warn(f"read the sheet {title!r}, and left out {', '.join(others)}")
    text = sheets[title][0].encode(errors="replace")
    return read_text(text, dataclasses.replace(hints, delimiter="\t", encoding="utf-8"))


def _as_text(sheet: Any, budget: Budget) -> tuple[str, int]:
    """Return a sheet as lines of equally many cells between tabs, and its count of numbers."""
    sheet.reset_dimensions()  # some writers state too few rows
    lines, numbers = [], 0
    for row in sheet.iter_rows(values_only=True):
        cells = [_cell(value) for value in row]
        budget.spend(sum(map(len, cells)))
        lines.append("\t".join(cells).rstrip("\t"))
        budget.spend(lines[-1].count("\t"))
        numbers += sum(isinstance(value, int | float) for value in row)
        if len(lines) > _MOST_ROWS:
            raise ValueError(f"a sheet has more than {_MOST_ROWS} rows")
    tabs = max((line.count("\t") for line in lines), default=0)
    budget.spend(tabs * len(lines))
    return "".join(line + "\t" * (tabs - line.count("\t")) + "\n" for line in lines), numbers


def _cell(value: object) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else " ".join(str(value).split())
