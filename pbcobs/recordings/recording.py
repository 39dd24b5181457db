"""Channels over a common time."""

from collections.abc import Mapping, Sequence
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks, _files
from pbcobs._checks import Array
from pbcobs.recordings import gate as gates
from pbcobs.recordings import periods
from pbcobs.recordings.labels import parse_label


class RecordingError(ValueError):
    """A file is broken or ambiguous.

    Attributes
    ----------
    cause : str
        What is wrong, and where.
    remedy : str
        The argument of `read_recording` that settles it, as ``name=value``; may be empty.
    """

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"{self.cause}; pass {self.remedy}" if self.remedy else self.cause


class _UnknownChannel(KeyError, ValueError):
    def __str__(self) -> str:
        return str(self.args[0])


class Recording:
    """Named channels sampled at the same times, in SI units. NaN is a missing sample.

    ``recording[name]`` is a channel, in any letter case; ``recording[60:]`` is some of the rows.

    Parameters
    ----------
    t : array_like
        The times in s, never decreasing.
    channels : mapping of str to array_like
        One series for each name.
    """

    def __init__(self, t: ArrayLike, channels: Mapping[str, ArrayLike]) -> None:
        self._t = _checks.array("t", t)
        if self._t.ndim != 1 or not self._t.size or (np.diff(self._t) < 0).any():
            raise ValueError("t must be a series of one or more times that never decrease")
        self._channels = {
            name: _checks.vector(name, channels[name], len(self._t))
            for name in _checks.names("channels", channels)
        }

    @property
    def t(self) -> Array:
        """The times, in s."""
        return self._t

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the channels, without the time."""
        return tuple(self._channels)

    def __len__(self) -> int:
        return len(self._t)

    def __repr__(self) -> str:
        return f"<Recording of {len(self)} rows: {', '.join(self.names)}>"

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self._find(name) is not None

    __iter__ = None  # rows or names? Neither is obvious, so `names` and `t` say which

    @overload
    def __getitem__(self, key: str) -> Array: ...
    @overload
    def __getitem__(self, key: slice) -> "Recording": ...
    def __getitem__(self, key: str | slice) -> "Array | Recording":
        if isinstance(key, slice):
            if not self._t[key].size:
                raise ValueError(f"that leaves none of the recording's {len(self)} rows")
            return Recording(self._t[key], {name: y[key] for name, y in self._channels.items()})
        name = self._find(key) if isinstance(key, str) else None
        if name is None:
            raise _UnknownChannel(_checks.not_among("column", key, self.names))
        return self._channels[name]

    def _find(self, name: str) -> str | None:
        """Match a name exactly, else in any case, else as a header with its unit."""
        for wanted in (name, parse_label(name)[0]):
            if wanted in self._channels:
                return wanted
            alike = [known for known in self._channels if known.casefold() == wanted.casefold()]
            if len(alike) == 1:
                return alike[0]
        return None

    def per_period(self, gate: str, *, inverted: bool = False) -> "Recording":
        """Reduce a captured waveform to one row for each switching period.

        A period runs from one turn-on to the next, whatever the modulator does, so the result
        suits an observer with ``pwm="trailing"`` that is given its `t`.

        Parameters
        ----------
        gate : str
            The channel of the gate signal. Its two levels are found from the data.
        inverted : bool
            Whether the switch is on while the signal is low.

        Returns
        -------
        Recording
            The channel ``"duty"``, and the other channels just before each turn-on.
        """
        edges, others = self._edges(gate, inverted)
        sampled = {name: gates.sample_before(self._t, y, edges) for name, y in others.items()}
        return Recording(edges.on[:-1], {**sampled, "duty": edges.duty})

    def per_interval(self, gate: str, *, inverted: bool = False) -> "Recording":
        """Keep the samples within each period, whose ripple tells L and C even in a steady state.

        The arguments are those of `per_period`.

        Returns
        -------
        Recording
            A row without samples at each edge, and rows between them; ``"duty"`` is 1 or 0 from
            each row on. Samples next to an edge are left out, and beyond some 10,000 rows
            neighbours are averaged.
        """
        edges, others = self._edges(gate, inverted)
        return Recording(*periods.within_intervals(self._t, others, edges))

    def _edges(self, gate: str, inverted: bool) -> tuple[gates.Edges, dict[str, Array]]:
        signal = self[gate]
        others = {
            name: periods.despiked(y) for name, y in self._channels.items() if y is not signal
        }
        return gates.find_edges(self._t, -signal if inverted else signal, gate), others

    def averaged(self, period: float, start: float | None = None) -> "Recording":
        """Take the ripple out without a gate: give each channel's mean over each period.

        The result suits an observer with ``pwm="center"``, whose samples are near the means.

        Parameters
        ----------
        period : float
            The switching period, in s.
        start : float, optional
            The time of one row, in s; the others are whole periods from it. Each row is at the
            middle of the period that it averages.
        """
        period = _checks.positive("period", period)
        start = self._t[0] + period / 2 if start is None else _checks.finite("start", start)
        return Recording(*periods.period_means(self._t, self._channels, period, start))

    def zeroed(self, names: str | Sequence[str], before: float = 0.0) -> "Recording":
        """Take from some channels what they read while the converter was at rest.

        Parameters
        ----------
        names : str or sequence of str
            The channels that should have read zero.
        before : float
            The time at which the rest ends, in s. The highest and the lowest tenth are left out
            of the mean, so an early edge does no harm.
        """
        from scipy.stats import trim_mean

        channels, idle = dict(self._channels), self._t < _checks.finite("before", before)
        for name in _checks.names("names", names):
            y = self[name]
            if (resting := idle & np.isfinite(y)).sum() < 2:
                raise ValueError(f"{name!r} has no samples before t = {before:g} s to zero it by")
            channels[str(self._find(name))] = y - trim_mean(y[resting], 0.1)
        return Recording(self._t, channels)

    def to_csv(self, path: _files.PathLike) -> None:
        """Write the time and the channels as CSV."""
        time = "time" if "t" in self._channels else "t"
        _files.write_csv(path, {time: self._t, **self._channels})
