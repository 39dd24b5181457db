"""Headers whose rows hold a key and then a value for each channel: Yokogawa's and LabVIEW's."""

import dataclasses
import re

from pbcobs.recordings import labels
from pbcobs.recordings.cells import Dialect, is_missing, is_number
from pbcobs.recordings.recording import RecordingError

_LONGEST_HEADER = 200
_NAMES = re.compile(r'(?i)\s*"?(?P<key>Trace[ _]?Name|X[ _]?Value) *"? *(?P<delimiter>[,;\t|])')
_END = "***End_of_Header***"
_TIME_BASE = {"HResolution": "dt", "Delta_X": "dt", "HOffset": "t0", "X0": "t0", "SampleRate": "fs"}
_KEYS = ("TraceName", "X_Value", "VUnit", "Y_Unit_Label", "HUnit", "BlockSize", "Samples")
_SPELLINGS = {key.replace("_", "").lower(): key for key in (*_KEYS, *_TIME_BASE)}


@dataclasses.dataclass(frozen=True)
class KeyedHeader:
    """The cells after each key, and the index of the first line below the header."""

    dialect: Dialect
    rows: dict[str, list[str]]
    start: int

    def titles(self) -> list[tuple[str, str]]:
        """Return a name and a unit for each column; under the keys is the time, or nothing."""
        names = list(self.rows.get("TraceName") or self.rows.get("X_Value", []))
        while names and not names[-1]:
            names.pop()
        if "X_Value" in self.rows and names[-1:] == ["Comment"]:
            names.pop()
        if not names:
            raise RecordingError("the header is cut off: it names no channel")
        units = (self.rows.get("VUnit") or self.rows.get("Y_Unit_Label", [])) + [""] * len(names)
        titles = [("X_Value" if "X_Value" in self.rows else "time", self._time_unit())]
        for label, unit in zip(names, units, strict=False):
            name, own_unit = labels.parse_label(label)
            titles.append((name, own_unit or unit))
        return titles

    def settings(self) -> dict[str, float]:
        """Return the time base in SI, which the channels must share."""
        settings, unit = {}, self._time_unit()
        if not labels.is_time_unit(unit):
            raise RecordingError(f"the horizontal unit, {unit!r}, is not one of time")
        for key, name in _TIME_BASE.items():
            values = self._numbers(key)
            if len(set(values)) > 1:
                raise RecordingError(
                    f"the channels differ in {key} ({min(values):g} to {max(values):g}), so they "
                    "share no time base; save each in a file of its own"
                )
            if values:
                settings[name] = values[0] * (1.0 if name == "fs" else labels.to_si(unit))
        return settings

    def require_rows(self, count: int, last_line: int) -> None:
        """Refuse fewer rows than are stated. There may be more: blocks can share a header."""
        stated = max(self._numbers("BlockSize") + self._numbers("Samples"), default=0)
        if count < stated:
            raise RecordingError(
                f"the file is cut off: it has {count} of the {stated:.0f} rows that it states",
                f"last_line={last_line} to read those",
            )

    def _time_unit(self) -> str:
        return next(filter(None, self.rows.get("HUnit", [])), "s")

    def _numbers(self, key: str) -> list[float]:
        cells = [cell for cell in self.rows.get(key, []) if not is_missing(cell)]
        for cell in cells:
            if not is_number(cell) or not cell[-1].isdigit():
                raise RecordingError(f"the header's {key}, {cell[:40]!r}, is not a number")
        return [float(cell.replace(",", ".")) for cell in cells]


def find_header(lines: list[str], delimiter: str | None) -> KeyedHeader | None:
    """Return the header, if the file has one of this kind."""
    top = lines[:_LONGEST_HEADER]
    is_labview = any(line.lstrip('"').startswith(("LabVIEW Measurement", _END)) for line in top)
    for k, line in enumerate(top):  # noqa: B007
        if (match := _NAMES.match(line)) and (is_labview or _key(match["key"]) == "TraceName"):
            break
    else:
        if is_labview and not any(re.match(r"\s*[-+]?\d", line) for line in top):
            raise RecordingError("the file is cut off in its header, or lacks the row X_Value")
        return None
    dialect, start = Dialect(delimiter or match["delimiter"]), k + 1
    for line in [] if is_labview else top[start:]:
        cells = dialect.split(line)
        if any(cells) and not cells[0][:1].isalpha():
            break
        start += 1
    rows = [dialect.split(line) for line in top[:start]]
    return KeyedHeader(dialect, {_key(row[0]): row[1:] for row in rows if row}, start)


def _key(cell: str) -> str:
    """Return a key as its maker spells it, whatever its case and spaces."""
    return _SPELLINGS.get(re.sub("[ _]", "", cell).lower(), cell)


def require_one_segment(lines: list[str], start: int) -> None:
    """Refuse a second header among the rows."""
    if _END in "".join(lines[start:]):
        is_header = (x.lstrip('"')[:1].isalpha() or _END in x for x in lines[start:])
        k = start + list(is_header).index(True)
        raise RecordingError(
            f"line {k + 1}: another segment starts, with a header of its own",
            f"last_line={k} to read the first",
        )
