"""Names, units and settings, from the lines above the data and the cells beside it."""

import itertools
import re
from collections.abc import Iterable, Sequence

from pbcobs.recordings import labels
from pbcobs.recordings.cells import Dialect, is_number
from pbcobs.recordings.recording import RecordingError

_QUANTITY = re.compile(r"([-+]?[\d.,]+(?:[eE][-+]?\d+)?)\s*(\S*)")
_PER_SECOND = re.compile(r"(?P<prefix>[kKMG]?)(?i:hz|sa?/s|sps)")
_UNITS = re.compile(r"(?P<time>horizontal|x|time)?(vertical|y)?[ _-]?units?(?(time)|(_?label)?)")


def find_labels(
    above: Sequence[tuple[int, str]], dialect: Dialect, dense: Sequence[int], width: int
) -> list[tuple[str, str]]:
    """Return a name and a unit for each column, both empty where the file gives none.

    `above` holds the numbered lines before the data, `dense` the columns that are mostly numbers.
    """
    above = above[-2:]
    rows = [_names(line, dialect, width) for _, line in above]
    under_a_header = len(rows) > 1 and (_names_a_time(rows[0]) or rows[0][:1] == ["Source"])
    units = rows.pop() if rows and _is_units_row(rows[-1], dense, under_a_header) else []
    names = rows[-1] if rows and _is_header(rows[-1], dense, width) else []
    if not names and any(map(_names_a_time, rows)):
        number, line = above[len(rows) - 1]
        raise RecordingError(
            f"line {number} ({line.strip()[:80]!r}) fits neither the header nor the {width} "
            "columns of the data",
            "first_line=N and names=NAME,NAME,… to say where the data starts and what it is",
        )
    found = []
    for label, unit in itertools.zip_longest(names, units, fillvalue=""):
        name, own_unit = labels.parse_label(label)
        scales = {labels.scale_of(own_unit), labels.scale_of(unit)} - {None}
        if len(scales) > 1:
            raise RecordingError(
                f"line {above[-1][0]}: the unit {unit!r} contradicts the header {label!r}",
                "names=NAME,NAME,… with the right units",
            )
        found.append((name, own_unit or labels.bare(unit).strip("-")))
    return (found + [("", "")] * width)[:width]


def find_settings(rows: Sequence[list[str]]) -> dict[str, float]:
    """Return numeric settings in SI, whether the value is beside its name or under it."""
    pairs: list[tuple[str, str]] = []
    for row in rows:
        pairs += [(m[1], m[2]) for cell in row if (m := re.fullmatch(r"(.+?)\s*[:=]\s*(.+)", cell))]
        pairs += [
            (name, f"{value} {unit if _scale(unit) else ''}")
            for name, value, unit in zip(row, row[1:], [*row[2:], ""], strict=False)
        ]
    for upper, lower in itertools.pairwise(rows):
        pairs += zip(upper, lower, strict=False)
    settings: dict[str, float] = {}
    for label, text in pairs:
        name, unit = labels.parse_label(re.sub(r"\((Hz|Sa?/s)\)", "", label.strip("#%:= ")))
        match = _QUANTITY.fullmatch(text.strip().removeprefix("Analog:"))
        if match and is_number(match[1]) and (scale := _scale(match[2] or unit or "s")):
            settings.setdefault(name, float(match[1].replace(",", ".")) * scale)
    return settings


def stated_units(rows: Iterable[list[str]], positions: Sequence[int]) -> dict[int, str]:
    """Return the units that settings such as ``Vertical Units,V,mA`` give to columns."""
    units: dict[int, str] = {}
    for row in rows:
        if len(row) > 1 and (match := _UNITS.fullmatch(row[0].strip(": ").lower())):
            values = list(itertools.takewhile(bool, row[1:]))
            columns = positions[:1] if match["time"] else positions[1:] or positions
            if len(values) == 1:
                values *= len(columns)
            units.update(zip(columns, values, strict=False))
    return units


def _scale(unit: str) -> float | None:
    if match := _PER_SECOND.fullmatch(unit):
        return {"": 1.0, "M": 1e6, "G": 1e9}.get(match["prefix"], 1e3)
    return labels.scale_of(unit)


def _names(line: str, dialect: Dialect, width: int) -> list[str]:
    cells = dialect.split_header(line)
    aligned = re.split(r"\s{2,}|\t", line.strip("#% \t"))  # names may hold single spaces
    return aligned if dialect.delimiter == " " and len(cells) != width == len(aligned) else cells


def _is_units_row(cells: list[str], dense: Sequence[int], under_a_header: bool) -> bool:
    units = [cells[k] for k in dense if k < len(cells) and cells[k]]
    if any(map(labels.is_time_unit, units)):  # beside which 1 is the unit of a ratio
        units = ["-" if re.fullmatch(r"1([.,]0*)?", unit) else unit for unit in units]
    if not units or any(map(is_number, units)):
        return False
    if labels.is_time_unit(units[0]) or units[0].lower() == "sequence":
        plain = [re.fullmatch(r"\D{,3}", labels.bare(x)) or labels.scale_of(x) for x in units[1:]]
        return under_a_header or units[0][0] in "([" or all(plain)
    return all(labels.scale_of(unit) or unit[0] in "([-" for unit in units) and units != ["V"]


def _is_header(cells: list[str], dense: Sequence[int], width: int) -> bool:
    if len(cells) <= dense[-1] or not cells[dense[-1]]:
        return False
    beyond = [cell for cell in cells[width:] if cell]
    is_setting = any(is_number(cells[k]) and not re.fullmatch(r"\d\d?", cells[k]) for k in dense)
    too_wide = beyond and not any(re.search(r"(?i)start|inc|=", cell) for cell in beyond)
    return not (is_setting or too_wide or cells[dense[0]].endswith((":", "=")))


def _names_a_time(cells: list[str]) -> bool:
    """Tell whether a line looks like a header, whose units it would be wrong to pass over."""
    name, unit = labels.parse_label(cells[0] if cells else "")
    timed = labels.is_time_name(name) or (labels.is_time_unit(unit) and not is_number(cells[-1]))
    return timed and not any(re.search(r"\d[:.]\d", cell) for cell in cells)
