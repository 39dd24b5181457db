"""What all observers share: construction, batches, and being stored."""

import dataclasses
import enum
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pbcobs import _checks, _stored, sampling
from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs.model import MAX_STATES
from pbcobs.topology import Topology, model_of

Measure = str | Sequence[str]


class Kind(enum.IntEnum):
    """The kernel's algorithms, as observer.pxd numbers them."""

    DREM, EMULATOR, OUTPUT_GRADIENT, FILTERED_GRADIENT, KALMAN, TRACKING = range(6)


_UNUSED = {  # the kernel's tuning holds these for every kind of observer
    **dict.fromkeys(["gamma", "lam", "mu", "floor", "faded", "variance", "density"], 0.0),
    "scale": [1.0] * MAX_STATES,
    "covariance": [0.0] * MAX_STATES**2,
    "windows": {
        **dict.fromkeys(
            [
                "window",
                "fewest",
                "precision",
                "credence",
                "fading",
                "first_doubt",
                "early_floor",
                "joint_floor",
            ],
            0.0,
        ),
        **{"prior": [0.0] * MAX_STATES, "nominal": [0.0, 0.0], "unit": [1.0, 1.0]},
        **{"per_unit": [1.0, 1.0], "unknown": [0, 0], "q": 0, "channel": -1},
    },
}


@dataclasses.dataclass(frozen=True, eq=False)
class Setting:
    """The checked arguments that every observer takes."""

    converter: Topology
    sampled: sampling.SampledModel
    measure: tuple[str, ...]
    initial: Array

    @classmethod
    def of(
        cls, converter: Topology, dt: object, measure: object, pwm: object, initial: object
    ) -> "Setting":
        """Check an observer's first arguments."""
        model = model_of(converter)
        names = _checks.names("measure", measure)
        if not names:
            raise ValueError("measure must name at least one output or state")
        sampling.sensor(model, names)
        start = _checks.state("initial", initial, model.n)
        return cls(converter, sampling.sample(model, dt, pwm), names, start)


@dataclasses.dataclass(frozen=True)
class _Seam:
    """The last row of a run with time stamps, whose length only the next run can tell."""

    before: bytes
    after: bytes
    time: float
    row: Array  # its duty, samples and v_in


class Observer(kernel.Observer):
    """The interface of every observer; construct one of its subclasses.

    An observer can be copied and pickled at any point of a run. One thread at a time may use it.
    """

    def _start(self, setting: Setting, tuning: dict[str, Any]) -> None:
        model = setting.sampled.model
        settings = {
            **_UNUSED,
            "initial": sampling.slots(setting.initial, MAX_STATES),
            "v_in": float(model.E[0]),
            **tuning,
        }
        self._configure(*self._tables(setting, tuning), settings)
        self._setting, self._tuning = setting, tuning
        self._seam: _Seam | None = None

    def _tables(
        self, setting: Setting, tuning: dict[str, Any]
    ) -> "tuple[kernel.PeriodMap, kernel.SensorRows]":
        """Return the compiled model that this kind of observer runs on."""
        return setting.sampled.compiled, sampling.sensor(setting.sampled.model, setting.measure)

    @property
    def converter(self) -> Topology:
        """The converter that the observer believes in."""
        return self._setting.converter

    @property
    def dt(self) -> float:
        """The period, in s."""
        return self._setting.sampled.dt

    @property
    def measure(self) -> tuple[str, ...]:
        """The names of the measurements, in the order in which samples are given."""
        return self._setting.measure

    @property
    def pwm(self) -> str | None:
        """The PWM scheme; None for the averaged model."""
        return self._setting.sampled.pwm

    @property
    def estimate(self) -> Array:
        """The estimate for the observer's present instant, in A and V."""
        return self._estimate()

    @property
    def converged_at(self) -> float | None:
        """When the estimate became exact, in s since the start; None until then.

        Observers that converge only asymptotically never report it.
        """
        return None if self._converged_at < 0 else self._converged_at

    @property
    def converged(self) -> bool:
        """Whether `converged_at` has passed."""
        return self.converged_at is not None

    @property
    def parameters(self) -> dict[str, float]:
        """The estimates of the unknown parameters, in Ω and V; only `TrackingGPEBO` has any."""
        return {}

    def reset(self) -> None:
        """Forget every sample and start again from the initial estimate."""
        self._reset()
        self._seam = None

    def run(
        self, u: ArrayLike, y: ArrayLike, t: ArrayLike | None = None, v_in: ArrayLike | None = None
    ) -> Array:
        """Take a series: ``update(y[k])`` and then ``predict(u[k])`` for each row.

        The GIL is released meanwhile. After an error or Ctrl-C the observer is as it was.
        Consecutive calls give the same result as one call on the joined series.

        Parameters
        ----------
        u : array_like, shape (N,) or (N, m)
            The duty applied after each sample.
        y : array_like, shape (N,) or (N, p)
            The samples, in V or A; NaN is a missing one.
        t : array_like, shape (N,), optional
            Their times in s, increasing, if they are not `dt` apart. The last row is advanced
            by `dt`, which is corrected if the next call continues these times.
        v_in : float or array_like, shape (N,), optional
            The input voltage during each period, in V.

        Returns
        -------
        numpy.ndarray, shape (N, n)
            The estimate at each sample, in A and V.
        """
        self._claim()
        snapshot, seam = self._snapshot, self._seam
        try:
            return self._run_series(u, y, t, v_in)
        except BaseException:
            self._snapshot, self._seam = snapshot, seam
            raise
        finally:
            self._release()

    def _run_series(self, u: object, y: object, t: object, v_in: object) -> Array:
        model = self._setting.sampled.model
        duties = _checks.series("u", u, model.m)
        count = len(duties)
        samples = _checks.series("y", y, len(self.measure), count)
        times = None if t is None else _checks.series("t", t, 1, count)[:, 0]
        if v_in is not None:
            self._check_line()
            if _checks.numeric("v_in", v_in).ndim == 0:
                v_in = np.broadcast_to(_checks.finite("v_in", v_in), count)
        lines = None if v_in is None else _checks.series("v_in", v_in, 1, count)
        out = np.empty((count, model.n))

        def take(start: int, stop: int) -> None:
            rows = slice(start, stop)
            stamps = None if times is None else self._stamps(times, start, stop)
            line = None if lines is None else _floats(lines[rows])
            if line is not None:
                _checks.finite("v_in", np.abs(line).max())
            done = self._run(out[rows], _floats(duties[rows]), _floats(samples[rows]), stamps, line)
            if (k := start + done) < stop:
                _checks.duties(f"u[{k}]", duties[k])
                _checks.samples(f"y[{k}]", samples[k])
                raise RuntimeError("u or y changed while it was being read")

        if times is not None and count:
            self._join(_checks.finite("t[0]", times[0]))
        last = count if times is None else count - 1
        stride = stretch(model.n, self._setting.sampled.table.size > 0 and times is None)
        for start in range(0, last, stride):
            take(start, min(start + stride, last))
        if times is not None and count:
            before = self._snapshot
            take(last, count)
            row = np.r_[duties[last], samples[last], np.nan if lines is None else lines[last]]
            self._seam = _Seam(before, self._snapshot, float(times[last]), _floats(row))
        return out

    def _stamps(self, times: NDArray[np.number], start: int, stop: int) -> Array | None:
        """Return the checked times of some rows and of the next one; None for the last row."""
        stamps = _floats(times[start : stop + 1])
        if stop == len(times):
            return None
        steps = np.diff(stamps)
        if not (steps > 0).all():
            k = start + int(np.argmin(steps > 0))
            raise ValueError(
                f"t must increase, but t[{k}] = {times[k]} is followed by {times[k + 1]}"
            )
        for extreme in (steps.min(), steps.max()):
            _checks.step("a step of t", extreme, self._setting.sampled.model._rate)
        return stamps

    def _join(self, time: float) -> None:
        """Take the last row of the previous run again, now that its length is known."""
        seam, model = self._seam, self._setting.sampled.model
        if seam is None or seam.after != self._snapshot:
            return
        if not time > seam.time:
            raise ValueError(
                f"t must continue from the previous run, which ended at {seam.time!r}, got "
                f"t[0] = {time!r}; call reset() to start afresh"
            )
        _checks.step("the gap since the previous run", time - seam.time, model._rate)
        self._snapshot = seam.before
        u, y, line = np.split(seam.row, [model.m, -1])
        stamps = np.array([seam.time, time])
        self._run(np.empty((1, model.n)), u, y, stamps, None if np.isnan(line[0]) else line)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.converter!r}, dt={self.dt!r}>"

    def __copy__(self) -> Any:
        self._estimate()  # refuses an observer that is running
        twin = type(self).__new__(type(self))
        twin._start(self._setting, self._tuning)
        vars(twin).update(vars(self))
        twin._snapshot = self._snapshot
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return _stored.blank, (type(self),), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        setting, seam = self._setting, self._seam
        state: dict[str, Any] = {
            "arguments": (self.converter, self.dt, self.measure, self.pwm, setting.initial),
            "tuning": self._tuning,
            "memory": self._memory,
            "seam": None,
        }
        if seam is not None and seam.after == self._snapshot:
            earlier = self.__copy__()
            earlier._snapshot = seam.before
            state["seam"] = (earlier._memory, seam.time, seam.row)
        return _stored.stamped(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _stored.opened(state)
        self._start(Setting.of(*state["arguments"]), state["tuning"])
        if state["seam"] is not None:
            self._memory, time, row = state["seam"]
            before = self._snapshot
            self._memory = state["memory"]
            self._seam = _Seam(before, self._snapshot, time, row)
        self._memory = state["memory"]


def stretch(n: int, tabulated: bool) -> int:
    """Return how many periods to run between looks at Ctrl-C: tens of milliseconds at most."""
    return max(256, 2**21 // max(n, 4) ** 3 // (1 if tabulated else 4))


def _floats(values: NDArray[np.number]) -> Array:
    return np.require(values, float, ["C", "A"])
