"""An observer's run over a series, in stretches between which Ctrl-C is heard."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._extensible import restore_attributes, saved_attributes
from pbcobs._foreign import in_order
from pbcobs._kernel import kernel
from pbcobs._stored import State
from pbcobs.converter.model import duty_names, ends_of
from pbcobs.observers.setting import Setting
from pbcobs.observers.stage import ObserverStage


@dataclasses.dataclass(frozen=True)
class Seam:
    """The last row of a run with time stamps, whose length only the next run can tell."""

    before: bytes
    after: bytes
    time: float
    row: Array  # its duty, samples and v_in
    attributes: State | None  # those of an observer in Python, before the row

    def stored(self, twin: "kernel.Observer") -> dict[str, Any] | None:
        """Return what a pickle needs, using up a copy of the observer; None if it moved on."""
        if self.after != kernel.snapshot(twin):
            return None
        kernel.rewind(twin, self.before)
        kept = {"time": self.time, "row": self.row, "attributes": self.attributes}
        return {"memory": kernel.memory(twin), **kept}

    @classmethod
    def revived(cls, observer: "kernel.Observer", stored: dict[str, Any]) -> "Seam":
        """Return the seam of an observer whose own memory is back in place."""
        after = kernel.snapshot(observer)
        kernel.restore(observer, stored["memory"])
        before = kernel.snapshot(observer)
        kernel.rewind(observer, after)
        return cls(before, after, stored["time"], stored["row"], stored.get("attributes"))


def run_series(
    observer: Any,
    stage: ObserverStage | None,
    setting: Setting,
    seam: Seam | None,
    u: object,
    y: object,
    t: object,
    v_in: object,
) -> tuple[Array, Seam | None]:
    """Do the work of `Observer.run`; return the estimates, and the seam to the next run."""
    circuit = setting.circuit
    duties = _checks.series("u", in_order("u", u, duty_names(circuit.m)), circuit.m)
    count = len(duties)
    samples = _checks.series("y", in_order("y", y, setting.measure), len(setting.measure), count)
    times = None if t is None else _checks.series("t", t, 1, count)[:, 0]
    if v_in is not None and _checks.numeric("v_in", v_in).ndim == 0:
        v_in = np.broadcast_to(_checks.finite("v_in", v_in), count)
    lines = None if v_in is None else _checks.series("v_in", v_in, 1, count)
    out = np.empty((count, circuit.n))
    run_rows = stage.run if stage else functools.partial(kernel.run, observer)
    stride = stretch(circuit.n, setting.sampled.table.size > 0 and times is None)

    def take_stretch(start: int, stop: int) -> None:
        rows = slice(start, stop)
        stamps = None if times is None else _stamps(times, start, stop, circuit.rate)
        line = None if lines is None else _floats(lines[rows])
        if line is not None:
            _checks.finite("v_in", np.abs(line).max())
        given = _floats(duties[rows]), _floats(samples[rows])
        if (k := start + run_rows(out[rows], *given, stamps, line)) < stop:
            _checks.duties(f"u[{k}]", duties[k], ends_of(circuit.model))
            _checks.samples(f"y[{k}]", samples[k])
            raise RuntimeError("u or y changed while it was being read")

    def take(first: int, end: int) -> None:
        for start in range(first, end, stride):
            take_stretch(start, min(start + stride, end))
        if stage and end == count:
            stage.finish()

    if times is None or not count:
        take(0, count)
        return out, seam
    _join(observer, run_rows, setting, seam, _checks.finite("t[0]", times[0]))
    take(0, count - 1)
    before = kernel.snapshot(observer)
    attributes = saved_attributes(observer)[0] if stage else None
    take(count - 1, count)
    row = _floats(np.r_[duties[-1], samples[-1], np.nan if lines is None else lines[-1]])
    return out, Seam(before, kernel.snapshot(observer), float(times[-1]), row, attributes)


def stretch(n: int, tabulated: bool) -> int:
    """Return how many periods to run between looks at Ctrl-C: tens of milliseconds at most."""
    return max(256, 2**21 // max(n, 4) ** 3 // (1 if tabulated else 4))


def _stamps(times: NDArray[np.number], start: int, stop: int, rate: float) -> Array | None:
    """Return the checked times of some rows and of the next one; None for the last row."""
    stamps = _floats(times[start : stop + 1])
    if stop == len(times):
        return None
    steps = np.diff(stamps)
    if not (steps > 0).all():
        k = start + int(np.argmin(steps > 0))
        raise ValueError(f"t must increase, but t[{k}] = {times[k]} is followed by {times[k + 1]}")
    for extreme in (steps.min(), steps.max()):
        _checks.step("a step of t", extreme, rate)
    return stamps


def _join(
    observer: Any, run_rows: Callable[..., int], setting: Setting, seam: Seam | None, time: float
) -> None:
    """Take the last row of the previous run again, now that its length is known."""
    if seam is None or seam.after != kernel.snapshot(observer):
        return
    if not time > seam.time:
        raise ValueError(
            f"t must continue from the previous run, which ended at {seam.time!r}, got "
            f"t[0] = {time!r}; call reset() to start afresh"
        )
    _checks.step("the gap since the previous run", time - seam.time, setting.circuit.rate)
    kernel.rewind(observer, seam.before)
    if seam.attributes is not None:
        restore_attributes([seam.attributes], observer)
    u, y, line = np.split(seam.row, [setting.circuit.m, -1])
    out, stamps = np.empty((1, setting.circuit.n)), np.array([seam.time, time])
    run_rows(out, u, y, stamps, None if np.isnan(line[0]) else line)


def _floats(values: NDArray[np.number]) -> Array:
    return np.require(values, float, ["C", "A"])
