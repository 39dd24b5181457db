"""What an AdaptiveGPEBO learns as a recording goes by."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from pbcobs._checks import Array
from pbcobs._progress import Progress
from pbcobs.converter.topology import circuit_of
from pbcobs.observers.adaptive import AdaptiveGPEBO, covariance_of
from pbcobs.observers.base import tuning_of
from pbcobs.observers.setting import Setting
from pbcobs.recordings.fit import Fit
from pbcobs.recordings.signals import Signals
from pbcobs.recordings.symptoms import rms

_READINGS = 1000  # of the values in a recording: about one for each pixel of a figure
_MOVED = 0.01  # the change in a value that gets the outputs a new model, which is slow to build
_NARROWED = 0.7  # of the prior's error, where the samples say as much as the tolerance does


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """Series at the rows of `signals`, and the observer as they have left it.

    The values and their standard errors are read up to 1000 times, and held in between.
    `learned_from` is the first row at which they were seen to rest on the samples.
    """

    signals: Signals
    estimates: dict[str, Array]
    values: dict[str, Array]
    errors: dict[str, Array]
    learned_from: int
    observer: AdaptiveGPEBO

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The values of which the tolerance still says more than the samples."""
        learning = tuning_of(self.observer)
        left = np.sqrt(covariance_of(self.observer).diagonal()) / learning.sigma
        return tuple(x for x, k in zip(learning.tolerances, left, strict=True) if k > _NARROWED)

    def band(self, name: str) -> tuple[Array, Array]:
        """Return a value less and plus two standard errors; NaN while a load is open."""
        value, error = self.values[name], self.errors[name]
        value = np.where(np.isfinite(value), value, np.nan)
        return value - 2 * error, value + 2 * error

    def fit(self, corrections: Mapping[str, float]) -> Fit:
        """Return the last values as a fit. What may jump counts as independent of the rest."""
        observer, signals, rows = self.observer, self.signals, slice(self.learned_from, None)
        errors, covariance = observer.standard_errors, covariance_of(observer)
        correlation, spread = np.eye(len(errors)), np.sqrt(covariance.diagonal())
        places = [[*errors].index(name) for name in tuning_of(observer).tolerances]
        correlation[np.ix_(places, places)] = covariance / spread / spread[:, None]
        kept = [name in observer.converter.parameters for name in errors]
        measured = signals.named(signals.y)
        return Fit(
            converter=observer.learned,
            standard_errors={x: errors[x] for x, keep in zip(errors, kept, strict=True) if keep},
            undetermined=self.undetermined,
            residual={x: rms((y - self.estimates[x])[rows]) for x, y in measured.items()},
            t=signals.t,
            measured=measured,
            modelled={name: self.estimates[name] for name in measured},
            corrections=dict(corrections),
            correlation=correlation[np.ix_(kept, kept)],
        )


def learn(
    observer: AdaptiveGPEBO, signals: Signals, outputs: Sequence[str], progress: Progress
) -> History:
    """Run an observer over a recording, for some further `outputs` too."""
    count, learned_from, last = len(signals.t), None, None
    states = circuit_of(observer.converter).states
    names = list(dict.fromkeys([*states, *signals.measure, *outputs]))
    estimates = np.empty((count, len(names)))
    values, errors = np.empty((2, count, len(observer.parameters)))
    for rows, x in signals.stretches(observer, math.ceil(count / _READINGS)):
        values[rows] = [*observer.parameters.values()]
        errors[rows] = [*observer.standard_errors.values()]
        if last is None or not np.allclose(values[rows.start], last, rtol=_MOVED, atol=0):
            last = values[rows.start]
            setting = Setting.of(observer.learned, signals.dt, signals.measure, observer.pwm, None)
        estimates[rows] = signals.read(setting.sampled, names, rows, x)
        if observer.identified and learned_from is None:
            learned_from = rows.start
        progress.show(f"learning: {rows.start / count:.0%}")
    if learned_from is None:
        span, window = signals.t[-1] - signals.t[0], observer.window
        raise ValueError(
            f"nothing was learned: the recording lasts {span:.3g} s and a window {window:.3g} s. "
            "It needs a whole window with a start, a step or a probe, which the model explains "
            "within its tolerances. Record such a one, shorten --window, or try `pbcobs fit`"
        )
    found, spread = (dict(zip(observer.parameters, x.T, strict=True)) for x in (values, errors))
    named = dict(zip(names, estimates.T, strict=True))
    return History(signals, named, found, spread, learned_from, observer)
