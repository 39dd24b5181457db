"""Every observer on the same samples of one converter."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from pbcobs._checks import Array
from pbcobs._files import PathLike
from pbcobs._warning import warn
from pbcobs.converter.references import Reference
from pbcobs.converter.topology import Topology
from pbcobs.experiments import contenders
from pbcobs.experiments.chart import Chart, error_panels
from pbcobs.experiments.samples import Maker, Samples
from pbcobs.experiments.scenario import plan
from pbcobs.observers.base import Observer
from pbcobs.observers.setting import Measure
from pbcobs.simulation.trajectory import settled_at


@dataclasses.dataclass(frozen=True)
class Score:
    """How one observer did. Errors are of the worst state, as a share of its peak.

    Attributes
    ----------
    converged_at, within_1_percent : float or None
        When it reported convergence, and when its error stayed below 1 %, in s.
    rms, final_rms : float
        The RMS error of the whole run and of its last quarter. By then the model alone has
        forgotten its start, so `final_rms` shows noise and divergence, but not use of the samples.
    late_error : float
        The largest error from the last time at which the model alone is still 5 % off because of
        its unknown start. So ignoring the samples scores about 0.05, whatever the noise. It is NaN
        in a result that was stored by release 1.2.0.
    """

    converged_at: float | None
    within_1_percent: float | None
    rms: float
    final_rms: float
    late_error: float = math.nan


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` found.

    Attributes
    ----------
    scores : dict of str to Score
        By each observer's name.
    errors : dict of str to numpy.ndarray
        Likewise each state's error, in A and V, with a row for each time.
    t : numpy.ndarray
        The times, in s.
    """

    scores: dict[str, Score]
    errors: dict[str, Array]
    t: Array
    _chart: Chart

    def plot(self, path: PathLike | None = None) -> None:
        """Draw each state's errors. Without a `path` the figure is left for ``pyplot.show()``."""
        self._chart.plot(path)

    def to_csv(self, path: PathLike) -> None:
        """Write the times and the errors."""
        self._chart.to_csv(path)

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {score}" for name, score in self.scores.items())


def compare(
    converter: Topology,
    observers: Mapping[str, Maker] | None = None,
    *,
    reference: Reference | None = None,
    dt: float | None = None,
    duration: float | None = None,
    noise: float = 0.0,
    error: float = 0.0,
    seed: int | None = 0,
    measure: Measure = "v_out",
) -> Comparison:
    """Score observers on the same samples of a start-up and a reference step, under the PI-PBC.

    Parameters
    ----------
    converter : Topology
        The converter that the observers believe in.
    observers : mapping of str to callable, optional
        Your own, to run beside the built-in ones and the plugins'. Each is a class or a function
        that is called with ``(converter, dt)``, and with ``measure=`` unless that is ``v_out``.
        What yours raise is passed on; any other that fails is left out, with a warning.
    reference, dt, duration : float, optional
        In V, s and s; by default they follow from the converter.
    noise : float
        The standard deviation of the noise on each measurement, in V or A.
    error : float
        The share by which the plant's inductances and capacitances are off, up and down in turn.
        With one, `AdaptiveGPEBO` takes part, and learns from the start-up and the step.
    seed : int, optional
        Of the noise.
    measure : str or sequence of str
        The outputs or states that are sampled.

    Returns
    -------
    Comparison
        It has ``scores``, ``errors``, ``t``, ``plot(path)`` and ``to_csv(path)``.
    """
    scenario = plan(converter, reference, dt, duration)
    if not isinstance(observers := {} if observers is None else observers, Mapping):
        raise TypeError(
            f"observers must map names to classes, as {{'mine': Mine}}, got {observers!r}"
        )
    samples = Samples(scenario, measure, noise, error, seed)
    own = {str(name): make for name, make in observers.items()}
    makers = contenders.built_in(samples)
    if not samples.error or "AdaptiveGPEBO" in own:
        del makers["AdaptiveGPEBO"]
    if taken := own.keys() & makers:
        raise ValueError(f"the name {min(taken)!r} is taken; give the observer another")
    makers |= own
    makers |= contenders.installed(makers)

    scores, errors = {}, {}
    for name, make in makers.items():
        try:
            scores[name], errors[name] = score(samples, samples.observer(name, make))
        except (Exception, SystemExit) as failure:
            if name in own:
                raise
            warn(f"{name!r} is left out: {cause_of(failure)}")
    run, kind = samples.run, type(converter).__name__
    title = f"{kind}: noise {samples.noise:g} V, L and C off by ±{samples.error:.0%}"
    panels = error_panels(errors, {s: i for i, s in enumerate(run.states)})
    return Comparison(scores, errors, run.t, Chart(title, run.t, panels))


def score(samples: Samples, observer: Observer) -> tuple[Score, Array]:
    """Run an observer; return its score, and each state's error in A and V."""
    errors = samples.run.state - samples.replay(observer)
    with np.errstate(over="ignore"):  # one that diverges scores infinity
        share = np.nan_to_num(samples.shares(errors), nan=np.inf, posinf=np.inf)
        rms, final_rms = _rms(share), _rms(share[len(share) * 3 // 4 :])
    within = settled_at(samples.run.t, share > 0.01)
    late_error = float(share[samples.late :].max())
    return Score(observer.converged_at, within, rms, final_rms, late_error), errors


def cause_of(failure: BaseException) -> str:
    """Word what an observer raised, on one line."""
    return " ".join(f"{type(failure).__name__}: {failure}".split())


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
