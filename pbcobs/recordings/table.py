"""From the columns that a file holds to a recording: units, names and the time base."""

import dataclasses
import re
from collections.abc import Callable, Sequence

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array, Indices
from pbcobs._warning import warn
from pbcobs.recordings import labels
from pbcobs.recordings.recording import Recording, RecordingError

_INCREMENT = re.compile(
    r"[tx]?inc(rement)?|dt|ts|delta[tx]|(sampl(e|ing)|time|t)(interval|period|step)|hresolution"
)
_RATE = re.compile(r"fs|sampl(e|ing)(rate|frequency)")
_OVERRANGE = 9.9e37  # what instruments write for a sample that they could not take
_MANY_ROWS = 100  # more than a measured channel is likely to rise for
_TIME_SCALES = (1.0, 1e-3, 1e-6, 1e-9, 1e-12)
_START = re.compile(r"[tx]?start|starttime|t0|x0|xorigin|hoffset")


@dataclasses.dataclass(frozen=True)
class Hints:
    """What the caller has settled; see `read_recording`."""

    time: str | None = None
    dt: float | None = None
    time_unit: str | None = None
    names: Sequence[str] | None = None
    first_line: int | None = None
    last_line: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    step: int | None = None


@dataclasses.dataclass(eq=False)
class Column:
    """A series as the file has it; `name` is empty if there is no header."""

    name: str
    unit: str
    values: Array
    position: int

    @property
    def label(self) -> str:
        """Its name, or else one from its position."""
        return self.name or f"column{self.position + 1}"


@dataclasses.dataclass
class Table:
    """Columns, the numeric settings found near them (in SI), and how to refer to a row."""

    columns: list[Column]
    settings: dict[str, float]
    lines: Indices | None = None  # the number of each row's line, in a text
    stamps: tuple[str, Callable[[], Array]] | None = None  # a column of dates: name and seconds

    def place(self, row: int) -> str:
        """Name a row for a message."""
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"

    @property
    def interval(self) -> float:
        """The stated interval between rows, or 0."""
        return self.setting(_INCREMENT) or 1 / (self.setting(_RATE) or np.inf)

    def setting(self, pattern: re.Pattern[str]) -> float | None:
        """Return the first setting whose name, less its spaces and case, fits the pattern."""
        plain = ((re.sub(r"[\W_]", "", name).lower(), x) for name, x in self.settings.items())
        return next((x for name, x in plain if pattern.fullmatch(name)), None)


def assemble(table: Table, hints: Hints) -> Recording:
    """Find the time base, scale the channels and make their names distinct."""
    names = dict(zip(table.columns, _distinct_names(table.columns), strict=True))
    if hints.dt is not None or not (clock := _time_column(table, [*names.values()], hints)):
        t = _spaced(table, rows := np.arange(len(table.columns[0].values)), hints.dt)
        return Recording(t, {name: _scaled(column, rows) for column, name in names.items()})
    found: dict[Column, Array] = {}
    if not (clock_of := _clocks_of_channels(table, clock, hints)):
        remedy = "dt=SECONDS if it is a channel"
        raise RecordingError("the file holds a time and no channel", remedy)
    for own in dict.fromkeys([clock, *clock_of.values()]):
        group = [column for column in clock_of if clock_of[column] is own]
        rows = np.flatnonzero(~np.all([np.isnan(c.values) for c in [own, *group]], axis=0))
        times = _times(table, dataclasses.replace(own, unit=own.unit or clock.unit), rows, hints)
        if own is clock:
            t = times
        elif ((times >= t[0]) & (times <= t[-1])).sum() < 2:
            raise RecordingError(f"{table.place(0)}: the time columns differ, and hardly overlap")
        else:
            warn(f"{[names[c] for c in group]} interpolated from {names[own]} to {names[clock]}")
        found |= {c: resampled(t, times, _scaled(c, rows)) for c in group}
    return Recording(t, {names[c]: found[c] for c in clock_of})


def resampled(t: Array, own: Array, y: Array) -> Array:
    """Interpolate, unless the stamps are the same but for their printing; outside is missing."""
    slack = 0.01 * (own[-1] - own[0]) / max(len(own) - 1, 1)
    if len(own) == len(t) and np.abs(own - t).max() <= slack:
        return y
    return np.where((t < own[0] - slack) | (t > own[-1] + slack), np.nan, np.interp(t, own, y))


def _scaled(column: Column, rows: Indices) -> Array:
    values = column.values[rows]
    values[np.abs(np.abs(values) - _OVERRANGE) < 0.01 * _OVERRANGE] = np.nan
    return values * labels.to_si(column.unit)


def _distinct_names(columns: list[Column]) -> list[str]:
    given = {column.name for column in columns}
    names: list[str] = []
    for column in columns:
        name, copy = column.label, 1
        while name in names or (name != column.name and name in given):
            name = f"{column.label}_{(copy := copy + 1)}"
        names.append(name)
    return names


def _time_column(table: Table, names: list[str], hints: Hints) -> Column | None:
    """Return the column that tells the time, or counts the rows."""
    time, time_unit = hints.time, hints.time_unit
    if time is not None:
        bare, folded = labels.parse_label(time)[0].casefold(), [name.casefold() for name in names]
        if time in names or bare in folded:
            return table.columns[names.index(time) if time in names else folded.index(bare)]
        if table.stamps and bare == table.stamps[0].casefold():
            return _stamped(table.stamps[1], time_unit)
        raise RecordingError(_checks.not_among("time column", time, names))
    first = table.columns[0]
    if timed := [c for c in table.columns if labels.is_time_name(c.name)]:
        return min(timed, key=lambda c: (len(c.name) == 1, not labels.is_time_unit(c.unit)))
    if labels.is_time_unit(first.unit) and not _INCREMENT.fullmatch(first.name.lower()):
        return first
    if table.stamps and not table.interval:
        return _stamped(table.stamps[1], time_unit)
    if len(table.columns) > 1 and labels.is_index_name(first.name):
        return first if first.name or time_unit or _passes_for_time(table) else None
    tagged = [c for c in table.columns if labels.split_time(c.name)[0].islower() and _rises(c)]
    return tagged[0] if tagged[1:] and not table.interval else None


def _stamped(seconds: Callable[[], Array], time_unit: str | None) -> Column:
    if time_unit and labels.scale_of(time_unit) != 1:
        raise RecordingError(f"the times are dates, so the unit {time_unit!r} does not apply")
    return Column("", "s", seconds(), -1)


def _passes_for_time(table: Table) -> bool:
    """Tell whether a first column without a name is a time or an index, and not a channel."""
    first, *others = table.columns
    t = first.values[np.isfinite(first.values)]
    if len(t) < 2 or any(_same(first, c) for c in others[1:]):
        return True  # ngspice repeats the time before each signal
    steps = np.diff(t)
    usual, mean = float(np.median(steps)), (t[-1] - t[0]) / len(steps)
    if usual == 1 and (t == np.round(t)).all():
        return True
    if stated := table.interval:
        return min(abs(usual - stated), abs(mean - stated)) < 0.05 * stated
    many = len(t) >= _MANY_ROWS
    if (steps < 0).sum() > max(1, len(steps) / 100):
        return False
    if np.mean(np.abs(steps - usual) <= 0.01 * usual) >= 0.8 and usual > 0:
        return True  # even, but for some gaps
    if np.abs(t - t[0] - mean * np.arange(len(t))).max() < mean * (2 if many else 0.1):
        return True  # even, but for rounding or jitter
    if not (many or t[0] == 0) or (steps < 0).any() or usual == 0:
        return False
    warn(
        f"{first.label} has no name and rises unevenly; it is taken for a simulator's time. "
        f"Pass time={first.label!r} if it is, or dt=SECONDS if it is a channel"
    )
    return True


def _spaced(table: Table, index: Array | Indices, dt: float | None) -> Array:
    """Return the times of counted rows, from `dt` or from the file's own settings."""
    if dt is not None:
        return index.astype(float) * _checks.positive("dt", dt)
    if table.interval > 0:
        return (table.setting(_START) or 0.0) + index.astype(float) * table.interval
    for column in table.columns:
        if column.name.lower() == "dt" and (column.values >= 0).all():
            lengths = column.values * labels.to_si(column.unit)
            return np.r_[0, np.cumsum(lengths[:-1])]
    found = ", ".join(_distinct_names(table.columns))
    raise RecordingError(
        f"{table.place(0)}: there is no time base: none of the columns ({found}) is a time, and no "
        "sample interval is stated",
        "dt=SECONDS or time=COLUMN",
    )


def _times(table: Table, clock: Column, rows: Indices, hints: Hints) -> Array:
    t = clock.values[rows]
    _require_order(table, t, rows)
    unit = hints.time_unit or clock.unit or (clock.name if labels.is_time_unit(clock.name) else "")
    if labels.is_time_unit(unit):
        return _as_stated(table, t, labels.to_si(unit), hints)
    counts = len(t) > 1 and (t == np.round(t)).all() and np.median(np.diff(t)) == 1
    is_index = unit.lower() == "sequence" or (counts and labels.is_index_name(clock.name))
    named = labels.is_time_name(clock.name) or labels.split_time(clock.name)[0]
    if hints.time is None and (is_index or (clock.name and not named)):
        return _spaced(table, t, None)
    if unit:
        remedy = "time_unit=UNIT, such as ms"
        raise RecordingError(f"the time's unit, {unit!r}, is not known", remedy)
    return _as_stated(table, t, 1.0, hints)


def _as_stated(table: Table, t: Array, scale: float, hints: Hints) -> Array:
    """Return the times in seconds, held against the sample interval if the file states one."""
    stated = table.interval
    if hints.time_unit or not stated > 0 or len(t) < 2 or not (step := np.ptp(t) / (len(t) - 1)):
        return t * scale
    steps = np.r_[step, np.median(np.diff(t))]  # gaps spoil the first, and rounding the second
    fitting = [x for x in (scale, *_TIME_SCALES) if (abs(x * steps / stated - 1) < 0.05).any()]
    cause = f"the file states an interval of {stated:g} s, and its times step by {step * scale:g} s"
    if not fitting:
        warn(f"{cause}; the times are used. Pass dt=SECONDS if they are wrong")
    elif fitting[0] != scale:
        warn(f"{cause}; they are taken in units of {fitting[0]:g} s, which fit it")
    return t * (fitting[0] if fitting else scale)


def _require_order(table: Table, t: Array, rows: Indices) -> None:
    def refuse(k: int, cause: str) -> RecordingError:
        remedy = "dt=SECONDS if the rows are evenly spaced"
        if table.lines is not None and k > 0:
            remedy = f"last_line={table.lines[rows[k]] - 1} to stop before it, or {remedy}"
        elif table.lines is not None and timed.any():
            remedy = f"first_line={table.lines[rows[timed][0]]} to start after it, or {remedy}"
        return RecordingError(f"{table.place(int(rows[k]))}: {cause}", remedy)

    if not (timed := np.isfinite(t)).all():
        raise refuse(int(np.argmin(timed)), "the time is missing")
    steps = np.diff(t)
    if (steps < 0).any():
        k = int(np.argmax(steps < 0)) + 1
        raise refuse(k, f"time runs backwards, from {t[k - 1]:.12g} to {t[k]:.12g}")
    if (steps == 0).sum() > 0.6 * len(steps):
        raise refuse(int(np.argmin(steps)) + 1, "the time stands still; it has too few digits")


def _same(a: Column, b: Column) -> bool:
    return np.array_equal(a.values, b.values, equal_nan=True)


def _rises(column: Column) -> bool:
    """Allow one fall, so that a time which is padded with zeros is refused and not overlooked."""
    steps = np.diff(column.values[np.isfinite(column.values)])
    return bool((steps < 0).sum() <= 1 < (steps > 0).sum())


def _is_clock(table: Table, column: Column, clock: Column) -> bool:
    """Tell whether a column is a time like `clock`: its copy, or rising and named like it."""
    (word, tag), (usual, usual_tag) = map(labels.split_time, (column.name, clock.name))
    namesake, timed = column.name == clock.name, labels.is_time_unit(column.unit)
    if (namesake and word) or ((namesake or word) and _same(column, clock)):
        return True
    others = (labels.split_time(c.name)[1] for c in table.columns if c is not column)
    tied = usual_tag or any(map(str.isdigit, tag)) or any(tag <= words for words in others)
    if not _rises(column):
        return False
    if word == usual and (word or timed) and tied:
        return True
    k, count = table.columns.index(column), len(table.columns)
    paired = namesake and k % 2 == count % 2 == 0 and column.values[0] < np.nanmax(clock.values)
    overlaps = not (word or column.unit) and _same_range(column, clock)  # whatever its name
    has_channel = k < count - 1 or clock is not table.columns[0]  # after it, or else before it
    apart = table.lines is None or (abs(column.position - clock.position) > 1 and has_channel)
    if apart and (word[1:] or word == "t" or timed or paired or overlaps):
        name = column.label
        warn(f"{name!r} rises like a time, but is read as a channel; if it is one, name both alike")
    return False


def _same_range(a: Column, b: Column) -> bool:
    """Tell whether two columns share a quarter of their joint range, as one capture's times do."""
    lows, highs = (np.array([f.reduce(a.values), f.reduce(b.values)]) for f in (np.fmin, np.fmax))
    return bool(highs.min() - lows.max() > 0.25 * (highs.max() - lows.min()))


def _clocks_of_channels(table: Table, clock: Column, hints: Hints) -> dict[Column, Column]:
    """Return each channel's time column: by place if they alternate, else by length and name."""
    clocks = [c for c in table.columns if c is clock or _is_clock(table, c, clock)]
    channels = [c for c in table.columns if c not in clocks]
    if all(c.unit in ("", clock.unit) and _same(c, clock) for c in clocks):
        return dict.fromkeys(channels, clock)
    layout = "".join("t" if c in clocks else "y" for c in table.columns)
    if table.lines is not None and re.fullmatch("(ty+)+|(y+t)+", layout):
        places = (k for k, run in enumerate(layout.strip("t").split("t")) for _ in run)
        return {c: clocks[k] for c, k in zip(channels, places, strict=True)}
    ranks = {c: [_match(c, own) for own in clocks] for c in channels}
    clock_of = {c: clocks[x.index(max(x))] for c, x in ranks.items() if x.count(max(x)) == 1}
    if len(clock_of) == len(channels) and set(clock_of.values()) == set(clocks):
        return clock_of
    cause = "the time columns differ, and neither order nor names tell which channel is on which"
    if hints.time is None:
        raise RecordingError(cause, "time=COLUMN to use one of them for all")
    warn(f"{cause}; all are put on {hints.time!r}")
    return {c: clock for c in table.columns if c is not clock}


def _match(channel: Column, clock: Column) -> tuple[bool, int]:
    """Return whether they end together, and how many words of the time's name the channel has."""
    tag, words = (labels.split_time(c.name)[1] for c in (clock, channel))
    ends = {np.isnan(c.values[::-1]).argmin() for c in (clock, channel)}
    return len(ends) == 1, len(tag) if tag <= words else -1
