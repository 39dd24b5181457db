"""The series of a recording that drive a model and that it is held against."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._checks import Array, Indices
from pbcobs._kernel import kernel
from pbcobs._warning import warn
from pbcobs.converter import conduction
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.observers.base import FEWEST_CHECKED, Observer, setting_of
from pbcobs.recordings.recording import Recording
from pbcobs.sampling.maps import SampledModel
from pbcobs.sampling.plant import Conditions, plant_of
from pbcobs.sampling.sensor import sensor

STRETCH = 2**14  # rows, whose estimates stay in the processor's cache


@dataclasses.dataclass(frozen=True, eq=False)
class Signals:
    """Checked series at strictly increasing times; only the samples `y` have gaps."""

    t: Array
    dt: float
    even: bool
    u: Array
    v_in: Array | None
    measure: tuple[str, ...]
    y: Array
    rows: Indices  # of the recording

    @classmethod
    def of(
        cls,
        recording: Recording,
        duty: str | Sequence[str],
        measure: Mapping[str, str],
        v_in: str | None,
        delay: float = 0.0,
    ) -> "Signals":
        """Pick the columns, and delay the duty. Of rows that share a time, the last one counts."""
        if not isinstance(recording, Recording):
            raise TypeError(f"recording must be a Recording, got {recording!r}")
        if not (isinstance(measure, Mapping) and measure):
            raise TypeError(
                f"measure must map names to columns, as {{'v_out': 'CH1'}}, got {measure!r}"
            )
        rows = np.flatnonzero(np.diff(recording.t, append=np.inf) > 0)
        t = recording.t[rows]
        if len(t) < 2:
            raise ValueError(
                "the recording needs at least two rows at different times; if it was reduced to "
                "periods, it holds only one"
            )
        dt = float(t[-1] - t[0]) / (len(t) - 1)
        even = np.abs(t - t[0] - dt * np.arange(len(t))).max() < 1e-3 * dt  # as printed times are

        columns = [duty] if isinstance(duty, str) else list(duty)
        never = np.zeros(len(t), bool)
        u = np.column_stack([_duty(x, _held(x, recording[x][rows], never)) for x in columns])
        y = np.column_stack([recording[column][rows] for column in measure.values()])
        for column, series in zip(measure.values(), y.T, strict=True):
            if np.isnan(series).all():
                raise ValueError(f"the column {column!r} is empty")
            _checks.samples(f"in column {column!r}", np.nanmax(np.abs(series)))
        edges = np.isnan(y).all(axis=1) if np.isin(u, (0, 1)).all() else never
        line = None if v_in is None else _held(v_in, recording[v_in][rows], edges)
        signals = cls(t, dt, bool(even), u, line, tuple(measure), y, rows)
        if abs(delay := _checks.finite("delay", delay)) >= len(t) - 1:
            raise ValueError(f"a delay of {delay:g} rows is as long as the recording")
        if delay and signals.is_gated:
            raise ValueError("delay is for a commanded duty, but these rows hold the gate itself")
        return signals.delayed(delay) if delay else signals

    def delayed(self, rows: float) -> "Signals":
        """Let each duty act so many rows later. A fraction shares a period between two duties."""
        k = np.arange(len(self.t))
        u = np.column_stack([np.interp(k - rows, k, duty) for duty in self.u.T])
        return dataclasses.replace(self, u=u)

    def scheme(self, pwm: str | None) -> str | None:
        """Return the scheme to model. Duties of 0 and 1 are the switch itself, in any scheme."""
        return "trailing" if pwm is None and self.is_gated else pwm

    @functools.cached_property
    def is_gated(self) -> bool:
        """Whether the rows hold the switch's position, and not a period's duty."""
        return bool(np.isin(self.u, (0, 1)).all())

    @property
    def size(self) -> Array:
        """The RMS of each measurement, which is never quite zero."""
        return np.sqrt(np.nanmean(self.y**2, axis=0)) + 1e-12

    def named(self, y: Array) -> dict[str, Array]:
        """Return a column for each measurement by its name."""
        return dict(zip(self.measure, y.T, strict=True))

    def simulate(
        self, converter: Topology, pwm: str | None, initial: Array, dead_time: float = 0.0
    ) -> Array:
        """Return the samples that a converter would give, driven by the duty and v_in alone."""
        circuit = circuit_of(converter)
        self._require_duties(circuit.m)
        if self.is_gated and dead_time:
            return self._simulate_dead_rows(converter, initial, dead_time)
        conditions = Conditions(dead_time=dead_time)
        plant = plant_of(circuit, self.dt, self.scheme(pwm), self.measure, conditions=conditions)
        lengths = None if self.even else np.diff(self.t, append=self.t[-1] + self.dt)
        if lengths is not None:
            _checks.step("a step of t", lengths.max(), circuit.rate)
        return kernel.drive_plant(plant, initial, self.u, lengths, self.v_in, samples_only=True)[1]

    def _simulate_dead_rows(self, converter: Topology, initial: Array, dead_time: float) -> Array:
        """Add a row where each dead time ends. One with edges of its own is dead all through."""
        moves = np.diff(self.u, axis=0, prepend=self.u[:1]) != 0
        t = np.union1d(self.t, self.t[moves.any(axis=1)] + dead_time)
        rows = np.searchsorted(self.t, t, side="right") - 1
        moved = np.maximum.accumulate(np.where(moves, self.t[:, None], -np.inf))[rows]
        u = np.where(t[:, None] < moved + dead_time, 0.5, self.u[rows])
        conditions, dt = Conditions(dead_time=dead_time), max(self.dt, 4 * dead_time)
        plant = plant_of(circuit_of(converter), dt, "trailing", self.measure, conditions=conditions)
        v_in = None if self.v_in is None else self.v_in[rows]
        lengths = np.diff(t, append=t[-1] + self.dt)
        y = kernel.drive_plant(plant, initial, u, lengths, v_in, samples_only=True)[1]
        return y[np.searchsorted(t, self.t)]

    @property
    def period(self) -> float:
        """The switching period, in s."""
        rises = self.t[1:][np.diff(self.u[:, 0]) > 0]
        return float(np.median(np.diff(rises))) if self.is_gated and len(rises) > 1 else self.dt

    def corrected(self, corrections: Mapping[str, float]) -> "Signals":
        """Undo the gains and offsets of the channels, and take a dead time off each on-time."""
        if not corrections:
            return self
        gains, offsets = channel_errors(corrections, self.measure)
        u, dead = self.u, np.array(corrections.get("dead_time", 0))
        if dead:
            lengths = np.diff(self.t, append=self.t[-1] + self.dt)[:, None]
            if self.is_gated:
                rose = np.where(np.diff(u, axis=0, prepend=u[:1]) > 0, self.t[:, None], -np.inf)
                dead = np.maximum(np.maximum.accumulate(rose) + dead - self.t[:, None], 0)
            u = np.where((u < 1) | self.is_gated, np.maximum(u - dead / lengths, 0), u)
        return dataclasses.replace(self, u=u, y=(self.y - offsets) / gains)

    def _require_duties(self, m: int) -> None:
        if self.u.shape[1] != m:
            raise ValueError(
                f"the converter has {m} duties, but {self.u.shape[1]} columns are given"
            )

    def stretches(
        self, observer: Observer, length: int, line_gain: float = 1.0
    ) -> Iterator[tuple[slice, Array]]:
        """Yield so many rows at a time, with an observer's estimates at them."""
        self._require_duties(setting_of(observer).circuit.m)
        for start in range(0, len(self.t), length):
            rows = slice(start, start + length)
            t = None if self.even else self.t[rows] - self.t[0]
            v_in = None if self.v_in is None else line_gain * self.v_in[rows]
            is_end = rows.stop + FEWEST_CHECKED > len(self.t)  # which alone `run` may warn about
            with contextlib.nullcontext() if is_end else conduction.recorded():
                states = observer.run(self.u[rows], self.y[rows], t, v_in)
            yield rows, states

    def read(self, model: SampledModel, names: Sequence[str], rows: slice, states: Array) -> Array:
        """Return the named outputs or states that a model gives for the states at some rows."""
        before = self.u[rows.start - 1 :] if rows.start else np.r_[self.u[:1], self.u[rows]]
        return sensor(model.circuit, names).read(model.compiled, states, before)

    def outputs(
        self, observer: Observer, names: Sequence[str], line_gain: float = 1.0
    ) -> Iterator[Array]:
        """Yield an observer's estimates of the named outputs or states, a `STRETCH` at a time."""
        for rows, states in self.stretches(observer, STRETCH, line_gain):
            yield self.read(setting_of(observer).sampled, names, rows, states)


def channel_errors(corrections: Mapping[str, float], names: Sequence[str]) -> tuple[Array, Array]:
    """Return each channel's gain and offset."""
    gains = np.array([corrections.get(f"{name}.gain", 1.0) for name in names])
    return gains, np.array([corrections.get(f"{name}.offset", 0.0) for name in names])


def _held(name: str, series: Array, expected: ArrayLike) -> Array:
    """Fill the gaps of an input with the value before them; warn of those not `expected`."""
    present = np.isfinite(series)
    if present.all():
        return series
    if not present.any():
        raise ValueError(f"the column {name!r} is empty")
    if lacking := (~present & np.logical_not(expected)).sum():
        warn(f"{name!r} lacks {lacking} values; the one before each is used")
    latest = np.maximum.accumulate(np.where(present, np.arange(len(series)), present.argmax()))
    return series[latest]


def _duty(name: str, series: Array) -> Array:
    low, high = series.min(), series.max()
    if low >= 0 and high <= 1:
        return series
    hints = ["if it is a gate signal, use --gate or Recording.per_period"]
    if low >= 0 and high <= 100:
        hints.insert(0, f"if it is in per cent, scale it by 0.01, as in --duty '{name}*0.01'")
    raise ValueError(
        f"the duty {name!r} runs from {low:.4g} to {high:.4g}, outside [0, 1]; {'; '.join(hints)}"
    )
