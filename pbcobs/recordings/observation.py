"""The states over a recording, each with the band that the uncertain values leave it.

With the true values an observer is exact. So the band is found by observing again with other
values: at the same corners of the tolerances as a design's report, or along a fit's covariance.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from pbcobs._checks import Array
from pbcobs._progress import Progress
from pbcobs.converter import conduction
from pbcobs.converter.tolerances import boards, checked_tolerances, one_at_a_time
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.observers.base import Observer
from pbcobs.observers.tracking import TrackingGPEBO
from pbcobs.recordings.diagnosis import rms
from pbcobs.recordings.fit import Fit
from pbcobs.recordings.recording import Recording
from pbcobs.recordings.signals import Signals

Estimates = dict[str, Array]


@dataclasses.dataclass(frozen=True, eq=False)
class Observation:
    """What `observe` found.

    Attributes
    ----------
    t : numpy.ndarray
        The times of the rows used, in s.
    estimates, low, high : dict of str to numpy.ndarray
        Each state and measurement, and the ends of its band, in A and V. The band is infinite
        until the observer has converged.
    cause : dict of str to str
        For each, the value that widens its band most, or else the noise or the residual.
    observer : Observer
        As the recording has left it.
    """

    t: Array = dataclasses.field(repr=False)
    estimates: Estimates = dataclasses.field(repr=False)
    low: Estimates = dataclasses.field(repr=False)
    high: Estimates = dataclasses.field(repr=False)
    cause: dict[str, str]
    observer: Observer


@dataclasses.dataclass(frozen=True)
class Calibration:
    """What a fit knows beside the converter's values; the fields are those of `Fit`."""

    standard_errors: Mapping[str, float]
    correlation: Array | None
    corrections: Mapping[str, float]


def observe(
    converter: Topology | Fit,
    recording: Recording,
    *,
    duty: str | Sequence[str],
    measure: Mapping[str, str],
    v_in: str | None = None,
    pwm: str | None = None,
    unknown: str | Sequence[str] = (),
    window: float | None = None,
    tolerances: Mapping[str, float] | None = None,
    progress: bool = False,
) -> Observation:
    """Run `TrackingGPEBO` over a recording, and say how far each estimate can be trusted.

    The band covers the values and the noise. What the model lacks it covers only in part, and only
    beside a fit.

    Parameters
    ----------
    converter : Topology or Fit
        Of a fit, the corrections are applied too, and the band spans two standard errors.
    recording, duty, measure, v_in, pwm, progress
        As for `fit`.
    unknown, window
        As for `TrackingGPEBO`.
    tolerances : mapping of str to float, optional
        As for `design`, whose defaults hold unless `converter` is a fit. Beside a fit, they are
        what may have drifted since.
    """
    signals, calibration = Signals.of(recording, duty, measure, v_in), None
    if isinstance(converter, Fit):
        fit, converter = converter, converter.converter
        calibration = Calibration(fit.standard_errors, fit.correlation, fit.corrections or {})
    make = functools.partial(
        TrackingGPEBO,
        dt=signals.dt,
        measure=signals.measure,
        pwm=signals.scheme(pwm),
        unknown=unknown,
        window=window,
    )
    with Progress(progress) as report:
        return observe_with(make, converter, signals, (), tolerances, calibration, report)


def observe_with(
    make: Callable[[Topology], Observer],
    converter: Topology,
    signals: Signals,
    outputs: Sequence[str],
    tolerances: Mapping[str, float] | None,
    calibration: Calibration | None,
    progress: Progress,
) -> Observation:
    """Do the work of `observe` with any observer, for some further `outputs` too."""
    names = list(dict.fromkeys([*circuit_of(converter).states, *signals.measure, *outputs]))
    shares = checked_tolerances(converter, {} if calibration and tolerances is None else tolerances)
    corrections = dict(calibration.corrections) if calibration else {}
    values, own = converter.parameters | corrections, converter.parameters.keys()
    runs = itertools.count()

    def run(changes: Mapping[str, float], noise: Array | float = 0.0) -> tuple[Array, Observer]:
        seen = signals.corrected(corrections | {k: x for k, x in changes.items() if k not in own})
        line = seen.v_in
        if line is not None and "v_in" in changes:
            line = line * (changes["v_in"] / values.get("v_in", 1))
        seen = dataclasses.replace(seen, y=seen.y + noise, v_in=line)
        observer = make(converter.replace(**{k: x for k, x in changes.items() if k in own}))
        states = seen.replay(observer, progress if (number := next(runs)) == 0 else None)
        progress.show(f"error bands: run {number}")
        return seen.outputs(observer, states, names), observer

    estimates, observer = run({})
    settled = signals.t >= signals.t[0] + (observer.converged_at or 0) - signals.dt / 2
    settled &= observer.converged

    def shift(changes: Mapping[str, float], noise: Array | float = 0.0) -> Array:
        with conduction.recorded():
            return np.where(settled[:, None], run(changes, noise)[0] - estimates, 0)

    def scaled(factors: Mapping[str, float]) -> Array:
        return shift({name: values.get(name, 1) * x for name, x in factors.items()})

    low, high = np.zeros_like(estimates), np.zeros_like(estimates)
    sizes: dict[str, Array] = {}
    for factors in boards(converter, shares)[1:]:
        moved = scaled(factors)
        low, high = np.minimum(low, moved), np.maximum(high, moved)
    for label, factors in one_at_a_time(converter, shares):
        sizes[label] = np.maximum(sizes.get(label, 0), np.mean(scaled(factors) ** 2, axis=0))

    measured = [names.index(name) for name in signals.measure]
    residuals = (signals.corrected(corrections).y - estimates[:, measured])[settled]
    shaken = shift({}, _disturbance(residuals, len(estimates), whole=calibration is not None))
    variance = np.zeros_like(estimates) + (shaken**2).sum(axis=0) / max(settled.sum(), 1)
    sizes["the residual" if calibration else "noise"] = 4 * np.mean(shaken**2, axis=0)
    if calibration and (errors := calibration.standard_errors):
        slopes = np.array(list(_sensitivities(errors, values, shift)))
        correlation = calibration.correlation
        parts = slopes * (slopes if correlation is None else np.tensordot(correlation, slopes, 1))
        variance += np.maximum(parts.sum(axis=0), 0)
        sizes.update(zip(errors, 4 * parts.mean(axis=1), strict=True))

    spread = np.where(settled[:, None], 2 * np.sqrt(variance), np.inf)
    largest = np.array(list(sizes))[np.argmax(list(sizes.values()), axis=0)]
    cause = dict(zip(names, largest.tolist(), strict=True))
    middle, lower, upper = (
        dict(zip(names, (estimates + x).T, strict=True)) for x in (0, low - spread, high + spread)
    )
    return Observation(signals.t, middle, lower, upper, cause, observer)


def _disturbance(residuals: Array, count: int, whole: bool) -> Array:
    """Return errors like the samples' own: their noise, or the `whole` of what is unexplained.

    Tolerances account for a misfit. After a fit nothing else does, so it is tried at other times.
    """
    series = [e[~np.isnan(e)] for e in residuals.T]
    if whole:
        return np.column_stack([np.resize(e[::-1], count) for e in series])
    noise = np.nan_to_num([rms(np.diff(e)) for e in series]) / math.sqrt(2)
    return noise * np.random.default_rng(0).standard_normal((count, len(series)))


def _sensitivities(
    errors: Mapping[str, float],
    values: Mapping[str, float],
    shift: Callable[[Mapping[str, float]], Array],
) -> Iterator[Array]:
    """Yield how far one standard error of each fitted value moves the estimates."""
    for name, error in errors.items():
        size = abs(values[name]) or min(error, 1)
        error = error if error < math.inf else size  # the data left it free
        step = min(error, 0.01 * size) or 1e-300
        yield shift({name: values[name] + step}) * (error / step)
