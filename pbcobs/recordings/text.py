"""Delimited text, as instruments, simulators and spreadsheets save it."""

import collections
import functools
import itertools
import re

import numpy as np

from pbcobs._warning import warn
from pbcobs.recordings import header, keyed, labels, sections, stamps
from pbcobs.recordings.body import parse_body, require_whole_number
from pbcobs.recordings.cells import (
    Dialect,
    column_of,
    find_decimal,
    find_delimiter,
    is_missing,
    is_number,
    is_numeric,
)
from pbcobs.recordings.decoding import check_code_page, text_of
from pbcobs.recordings.recording import RecordingError
from pbcobs.recordings.table import Column, Hints, Table

MOST_COLUMNS = 1000
_LONGEST_PREAMBLE, _LONGEST_FOOTER = 2000, 5  # lines
_SAMPLED_ROWS = 400  # enough to tell the layout by, however long the file
_TOP_ROWS = 200  # settings that stand beside the data end within these
_WITH_THOUSANDS = re.compile(r"[-+]?\d{1,3}((\.\d{3})+,|(,\d{3})+\.)\d+")
_LIKE_A_NUMBER = re.compile(r"[-+<>~(=$€'\"]*\s*[.,]?\d[\d.,'’_ ]*([eEdD][-+]?\d+)?[^\d:]{,6}")
_SETTING = re.compile(r"(?i)^(start|increment)$|=")
_HOLDS_A_NUMBER = re.compile(r'(^|[\s,;|"])[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?($|[\s,;|"])')


def read_text(data: bytes, hints: Hints) -> Table:
    """Work the layout out from the bulk of the rows, then parse them all."""
    text, guessed = text_of(data, hints.encoding)
    lines = text.splitlines() or [""]
    unfinished = len(lines) if text[-1:] not in "\r\n" else None
    lines = lines[: hints.last_line]
    if found := keyed.find_header(lines, hints.delimiter):
        sections.require_one_run(hints.step)
        table = _read_keyed(lines, found, hints, unfinished)
    elif sections.MARK in text and (step := sections.find_step(lines, hints)):
        table = _read_plain(*step, unfinished, fixed_format=True)
    else:
        sections.require_one_run(hints.step)
        table = _read_plain(lines, hints, unfinished, fixed_format=False)
    if guessed:
        check_code_page(table.columns)
    return table


def _read_keyed(
    lines: list[str], found: keyed.KeyedHeader, hints: Hints, unfinished: int | None
) -> Table:
    dialect, titles = found.dialect, found.titles()
    start = max(found.start, (hints.first_line or 1) - 1)
    keyed.require_one_segment(lines, start)
    end = _end(lines, dialect, start)
    rows = [(k, dialect.split(lines[k])) for k in _spread(start, end)]
    if not any(any(row) for _, row in rows):
        raise RecordingError("the file is cut off: no rows follow its header")
    has_time = any(row and row[0] for _, row in rows)
    used = range(0 if has_time else 1, len(titles))
    if hints.names is not None:
        if len(hints.names) not in (len(used), len(titles)):
            raise RecordingError(f"names has {len(hints.names)} entries for {len(used)} columns")
        titles[-len(hints.names) :] = map(labels.parse_label, hints.names)
    width = len(titles) + ("Comment" in found.rows.get("X_Value", []))
    _require_few(width)
    stated = "," if found.rows.get("Decimal_Separator", [])[:1] == [","] else None
    dialect = Dialect(dialect.delimiter, hints.decimal or stated or find_decimal(rows, used))
    if end == unfinished:
        require_whole_number(lines[start:end], end, dialect, fixed_format=True)
    values, numbered = parse_body(lines[start:end], start + 1, dialect, used, width)
    if not (hints.first_line or hints.last_line):
        found.require_rows(len(values), int(numbered[-1]))
    settings = {} if has_time else found.settings()
    if skipped := sum(map(bool, lines[found.start : start])):
        settings["t0"] = settings.get("t0", 0.0) + skipped * settings.get("dt", 0.0)
    columns = [Column(*titles[c], series, c) for c, series in zip(used, values.T, strict=True)]
    return Table(columns, settings, numbered)


def _read_plain(
    lines: list[str], hints: Hints, unfinished: int | None, fixed_format: bool
) -> Table:
    sample = _sample(lines, (hints.first_line or 1) - 1)
    dialect = Dialect(hints.delimiter or find_delimiter(lines[0], [lines[k] for k in sample]))
    sampled = [(k, dialect.split(lines[k])) for k in sample]
    width, dense = _shape([row for _, row in sampled])
    start = hints.first_line - 1 if hints.first_line else _start(lines, dialect, dense)
    end = _end(lines, dialect, start)

    above = [(k, x) for k, x in enumerate(lines[:start], 1) if re.search(r"[^\s,;|\"=_-]", x)]
    while hints.first_line and above and _is_row(dialect.split(above[-1][1]), len(above) > 1):
        above.pop()  # rows that are skipped do not hide the header
    top = [dialect.split(line) for line in lines[start : min(start + _TOP_ROWS, end)]]
    width = max(width, _settings_width(dialect, top))
    if hints.names is None:
        titles = header.find_labels(above, dialect, dense, width)
    else:
        titles = [labels.parse_label(name) for name in hints.names]
        if not dense[-1] < len(titles) <= width:
            raise RecordingError(f"names has {len(titles)} entries for {dense[-1] + 1} columns")
        titles += [("", "")] * (width - len(titles))
    rows = [(k, row) for k, row in sampled if k >= start] + list(enumerate(top, start))
    used = _data_columns(titles, dense, [row for _, row in rows])

    dialect = Dialect(dialect.delimiter, hints.decimal or find_decimal(rows, used))
    if end == unfinished:
        require_whole_number(lines[start:end], end, dialect, fixed_format)
    values, numbered = parse_body(lines[start:end], start + 1, dialect, used, width)
    seen = top + [row for k, row in sampled if k >= start + len(top)]
    _report_left_out(titles, used, seen)

    notes = [dialect.split_header(line) for _, line in above]
    notes += [["" if c in used else cell for c, cell in enumerate(row)] for row in top]
    if dialect.delimiter == " " or width == 1:
        notes += [[line] for _, line in above]
    stated = header.stated_units(notes, used)
    columns = [
        Column(titles[c][0], titles[c][1] or stated.get(c, ""), series, c)
        for c, series in zip(used, values.T, strict=True)
        if titles[c][0] or not np.isnan(series).all()
    ]
    table = Table(columns, header.find_settings(notes), numbered)
    if dated := stamps.find_columns(seen, width):
        seconds = functools.partial(stamps.seconds, lines, numbered, dialect, dated[0])
        table.stamps = titles[dated[0]][0] or f"column{dated[0] + 1}", seconds
        dates = {tuple(column_of(seen, c)) for c in dated if c < used[-1]}
        if hints.dt is None and len(dates) > 1 and dated[-1] > used[0]:
            raise RecordingError("the channels' dates differ; save each in a file of its own")
    return table


def _is_row(cells: list[str], below_a_line: bool) -> bool:
    """Tell data from a header. A row may lack its time, but ``,0,1`` on top is pandas' header."""
    if below_a_line and any(map(is_number, cells)) and is_missing(cells[0]):
        return is_numeric(cells)
    return bool(cells) and is_number(cells[0])


def _spread(start: int, end: int) -> range:
    """Return about `_SAMPLED_ROWS` indices; an odd stride sees both of two alternating lines."""
    return range(start, end, max((end - start) // _SAMPLED_ROWS | 1, 1))


def _sample(lines: list[str], first: int) -> list[int]:
    """Return the indices of some lines with numbers, from the later half, where the data is."""
    found = [k for k in _spread(first, len(lines)) if _HOLDS_A_NUMBER.search(lines[k][:1000])]
    leading = [k for k in found if re.match(r'[\s,;|"]*[-+]?[.,]?\d', lines[k])]
    found = leading or found
    if not found:
        raise RecordingError("the file holds no rows of numbers")
    return found[len(found) // 2 :] if len(found) > 8 else found


def _shape(rows: list[list[str]]) -> tuple[int, list[int]]:
    """Return the usual number of cells, and the columns that mostly hold numbers."""
    lengths = collections.Counter(map(len, rows))
    width = max(lengths, key=lambda length: (lengths[length], length))
    _require_few(width)
    dense = [c for c in range(width) if 2 * sum(map(is_number, column_of(rows, c))) > len(rows)]
    if not dense:
        raise RecordingError("no column holds plain numbers", "delimiter=CHARACTER")
    return width, dense


def _require_few(width: int) -> None:
    if width > MOST_COLUMNS:
        raise RecordingError(f"a row has {width} cells, and the limit is {MOST_COLUMNS} columns")


def _start(lines: list[str], dialect: Dialect, dense: list[int]) -> int:
    """Return the first line of data: it begins with a number, and no header follows at once."""

    def is_data(row: list[str]) -> bool:
        known = [row[c] for c in dense if c < len(row) and not is_missing(row[c])]
        is_dated = len(row) > dense[-1] and dense[0] > 0 and bool(stamps.find_columns([row], 1))
        return is_dated or (bool(known) and is_number(known[0]))

    def is_text(row: list[str]) -> bool:
        return not is_data(row) and len(row) > dense[-1]

    rows = ((k, dialect.split(line)) for k, line in enumerate(lines[:_LONGEST_PREAMBLE]))
    filled = [(k, row) for k, row in rows if any(row)]
    for i, (k, row) in enumerate(filled):
        if is_data(row) and not lines[k].lstrip().startswith("#"):
            following = [later for _, later in filled[i + 1 : i + 3]]
            is_title = dialect.delimiter == " " and not all(map(is_number, row))
            if not (is_title or any(map(is_text, following))):
                return k
    raise RecordingError(
        f"no data starts in the first {_LONGEST_PREAMBLE} lines",
        "first_line=N or delimiter=CHARACTER",
    )


def _end(lines: list[str], dialect: Dialect, start: int) -> int:
    """Return the line after the data, leaving out empty lines and a short footer of words."""
    end, words = len(lines), 0
    while end > start + 1 and words < _LONGEST_FOOTER:
        cells = dialect.split(lines[end - 1])
        if any(map(is_number, cells)) or re.match(r"[-+.\d]", "".join(cells)):
            break
        end, words = end - 1, words + any(cells)
    return end


def _settings_width(dialect: Dialect, top: list[list[str]]) -> int:
    """Return how far the first rows reach, if settings stand to the right of the data."""
    filled = (list(itertools.dropwhile(is_missing, reversed(row))) for row in top)
    beside = [len(row) for row in filled if not is_numeric(row[:3])]
    return max(beside, default=0) if dialect.delimiter != " " else 0


def _report_left_out(titles: list[tuple[str, str]], used: list[int], rows: list[list[str]]) -> None:
    """Warn of each column that is not read, though it holds numbers or something like them."""
    for c, (name, _) in enumerate(titles):
        if c in used or _SETTING.search(name):
            continue
        cells = column_of(rows, c)
        alike = [cell for cell in cells if _LIKE_A_NUMBER.fullmatch(cell[:100])]
        if alike and (name or 2 * len(alike) > len(rows)):
            odd = next((cell for cell in cells if not is_number(cell)), cells[0])
            warn(
                f"the column {name or f'column{c + 1}'!r} is left out, as it holds {odd[:40]!r}; "
                "save it as plain numbers to have it read"
            )


def _data_columns(
    titles: list[tuple[str, str]], dense: list[int], rows: list[list[str]]
) -> list[int]:
    """Return the columns to read: all but text, and the settings that stand beside the data."""
    used, after_settings = [], False
    for c, (name, _) in enumerate(titles):
        cells = column_of(rows, c)
        numbers = sum(map(is_number, cells))
        if c in dense:
            keep = True
        elif name:
            numbers += sum(bool(_WITH_THOUSANDS.fullmatch(cell)) for cell in cells)  # to be refused
            keep = 2 * numbers >= len(cells) and not _SETTING.search(name)
        else:
            keep = numbers == len(cells) > 0 and not after_settings
        after_settings = not keep and bool(cells)
        used += [c] * keep
    return used
