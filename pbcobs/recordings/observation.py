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
from pbcobs.converter.tolerances import Tolerances, boards, checked_tolerances, one_at_a_time
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.observers.base import Observer
from pbcobs.observers.tracking import TrackingGPEBO
from pbcobs.recordings.band import Run, Variations, band
from pbcobs.recordings.fit import Fit
from pbcobs.recordings.recording import Recording
from pbcobs.recordings.signals import STRETCH, Signals
from pbcobs.recordings.symptoms import rms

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
    tolerances: Tolerances | None = None,
    progress: bool = False,
    delay: float = 0.0,
) -> Observation:
    """Run `TrackingGPEBO` over a recording, and say how far each estimate can be trusted.

    The band covers the values and the noise. What the model lacks it covers only in part, and only
    beside a fit.

    Parameters
    ----------
    converter : Topology or Fit
        Of a fit, the corrections are applied too, and the band spans two standard errors.
    recording, duty, measure, v_in, pwm, progress, delay
        As for `fit`.
    unknown, window
        As for `TrackingGPEBO`.
    tolerances : mapping of str to float or (float, float), optional
        As for `design`, whose defaults hold unless `converter` is a fit. Beside a fit, they are
        what may have drifted since.
    """
    signals, calibration = Signals.of(recording, duty, measure, v_in, delay), None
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
    tolerances: Tolerances | None,
    calibration: Calibration | None,
    progress: Progress,
) -> Observation:
    """Do the work of `observe` with any observer, for some further `outputs` too."""
    names = list(dict.fromkeys([*circuit_of(converter).states, *signals.measure, *outputs]))
    shares = checked_tolerances(converter, {} if calibration and tolerances is None else tolerances)
    known = calibration or Calibration({}, None, {})
    corrections = dict(known.corrections)
    values, own = converter.parameters | corrections, converter.parameters.keys()
    corrected = signals.corrected(corrections)

    def run(changes: Mapping[str, float], seen: Signals = corrected) -> tuple[Observer, Run]:
        if others := {name: x for name, x in changes.items() if name not in own}:
            seen = signals.corrected(corrections | others)
        observer = make(converter.replace(**{k: x for k, x in changes.items() if k in own}))
        gain = changes["v_in"] / values.get("v_in", 1) if "v_in" in changes else 1.0
        return observer, seen.outputs(observer, names, gain)

    def scaled(factors: Mapping[str, float]) -> Run:
        return run({name: values.get(name, 1) * x for name, x in factors.items()})[1]

    (observer, nominal), estimates = run({}), np.empty((len(signals.t), len(names)))
    for start, found in zip(itertools.count(0, STRETCH), nominal):
        estimates[start : start + STRETCH] = found
        progress.show(f"observing: {start / len(estimates):.0%}")
    settling = (observer.converged_at or 0) if observer.converged else math.inf
    first = int(np.searchsorted(signals.t, signals.t[0] + settling - signals.dt / 2))

    measured, whole = list(map(names.index, signals.measure)), calibration is not None
    noisy = _disturbance(corrected.y[first:] - estimates[first:, measured], len(estimates), whole)
    noisy += corrected.y
    with conduction.recorded():
        variations = Variations(
            corners=[scaled(factors) for factors in boards(converter, shares)[1:]],
            ends=[(label, scaled(factors)) for label, factors in one_at_a_time(converter, shares)],
            noise=(
                "the residual" if calibration else "noise",
                run({}, dataclasses.replace(corrected, y=noisy))[1],
            ),
            fitted={
                name: (run({name: values[name] + step})[1], error / step)
                for name, step, error in _steps(known.standard_errors, values)
            },
            correlation=known.correlation,
        )
    low, high, causes = band(estimates, first, variations, progress)
    middle, lower, upper = (dict(zip(names, x.T, strict=True)) for x in (estimates, low, high))
    return Observation(
        signals.t, middle, lower, upper, dict(zip(names, causes, strict=True)), observer
    )


def _disturbance(residuals: Array, count: int, whole: bool) -> Array:
    """Return errors like the samples' own: their noise, or the `whole` of what is unexplained.

    Tolerances account for a misfit. After a fit nothing else does, so it is tried at other times.
    """
    series = [e[~np.isnan(e)] for e in residuals.T]
    if whole:
        return np.column_stack([np.resize(e[::-1], count) for e in series])
    noise = np.nan_to_num([rms(np.diff(e)) for e in series]) / math.sqrt(2)
    return noise * np.random.default_rng(0).standard_normal((count, len(series)))


def _steps(
    errors: Mapping[str, float], values: Mapping[str, float]
) -> Iterator[tuple[str, float, float]]:
    """Yield each fitted value's name, a step small enough to be linear, and its standard error."""
    for name, error in errors.items():
        size = abs(values[name]) or min(error, 1)
        error = error if error < math.inf else size  # the data left it free
        yield name, min(error, 0.01 * size) or 1e-300, error
