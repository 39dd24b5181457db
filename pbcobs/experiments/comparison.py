"""Every observer on the same samples of one converter."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

from pbcobs import _checks, _warning
from pbcobs._checks import Array
from pbcobs._files import PathLike
from pbcobs.control.pipbc import PIPBC
from pbcobs.converter.references import Reference
from pbcobs.converter.registry import plugins
from pbcobs.converter.tolerances import usual_tolerances
from pbcobs.converter.topology import Topology, circuit_of, storage_values
from pbcobs.experiments.chart import Chart, error_panels
from pbcobs.experiments.scenario import plan
from pbcobs.observers.adaptive import AdaptiveGPEBO
from pbcobs.observers.base import Observer
from pbcobs.observers.emulator import Emulator
from pbcobs.observers.gpebo import GPEBO, AsymptoticGPEBO
from pbcobs.observers.gradient import GradientGPEBO
from pbcobs.observers.kalman import KalmanBucy
from pbcobs.observers.tracking import TrackingGPEBO
from pbcobs.simulation.events import Event
from pbcobs.simulation.simulate import simulate

GROUP = "pbcobs.observers"  # of the entry points
Maker = Callable[[Topology, float], Observer]


@dataclasses.dataclass(frozen=True)
class Score:
    """How one observer did. Errors are of the worst state, as a share of its peak.

    Attributes
    ----------
    converged_at, within_1_percent : float or None
        When it reported convergence, and when its error stayed below 1 %, in s.
    rms, final_rms : float
        The RMS error of the whole run and of its last quarter.
    """

    converged_at: float | None
    within_1_percent: float | None
    rms: float
    final_rms: float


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
) -> Comparison:
    """Score observers on the same samples of a start-up and a reference step, under the PI-PBC.

    Parameters
    ----------
    converter : Topology
        The converter that the observers believe in.
    observers : mapping of str to callable, optional
        Your own, to run beside the built-in ones and the plugins'. Each is a class or a function
        that is called with ``(converter, dt)``.
    reference, dt, duration : float, optional
        In V, s and s; by default they follow from the converter.
    noise : float
        The standard deviation of the noise on ``v_out``, in V.
    error : float
        The share by which the plant's inductances and capacitances are off, up and down in turn.
        With one, `AdaptiveGPEBO` takes part, and learns from the start-up and the step.
    seed : int, optional
        Of the noise.

    Returns
    -------
    Comparison
        It has ``scores``, ``errors``, ``t``, ``plot(path)`` and ``to_csv(path)``.
    """
    scenario = plan(converter, reference, dt, duration)
    reference, dt, duration = scenario.references, scenario.dt, scenario.duration
    if not isinstance(observers := {} if observers is None else observers, Mapping):
        raise TypeError(
            f"observers must map names to classes, as {{'mine': Mine}}, got {observers!r}"
        )
    noise = _checks.non_negative("noise", noise)
    if not abs(error := _checks.real("error", error)) < 1:
        raise ValueError(f"error must be a share below 1, such as 0.1 or 10%, got {error!r}")
    values = storage_values(converter)
    if error and not values:
        raise ValueError("error applies to values named L… and C…, and this converter has none")
    plant = converter.replace(
        **{name: value * (1 + error * (-1) ** k) for k, (name, value) in enumerate(values.items())}
    )
    rest = converter.equilibrium(reference)
    lower = 0.9 * np.atleast_1d(rest.duty)
    state = converter.steady_state(lower).state
    second = {name: converter.model().output(name, lower) @ state for name in reference}
    run = simulate(
        plant,
        PIPBC(converter, dt, reference),
        duration=duration,
        initial=0.5 * rest.state,
        events=[Event(duration / 2, reference=second)],
    )
    y = run["v_out"] + noise * np.random.default_rng(seed).standard_normal(len(run.t))

    scores, errors = {}, {}

    def enter(name: str, observer: Observer) -> None:
        if name in scores:
            raise ValueError(f"the name {name!r} is taken; give the observer another")
        errors[name] = run.state - observer.run(run.duty, y)
        share = (np.abs(errors[name]) / np.abs(run.state).max(axis=0)).max(axis=1)
        last = np.flatnonzero(share > 0.01).max(initial=-1) + 1
        within = float(run.t[last]) if last < len(share) else None
        tail = share[len(share) * 3 // 4 :]
        scores[name] = Score(observer.converged_at, within, _rms(share), _rms(tail))

    for name, observer in contenders(converter, dt, rest.state, noise, abs(error)).items():
        enter(name, observer)
    if error and "AdaptiveGPEBO" not in observers:
        try:
            enter("AdaptiveGPEBO", _learner(converter, dt, abs(error)))
        except ValueError as refusal:  # it takes fewer converters than the others do
            _warning.warn(f"AdaptiveGPEBO is left out: {refusal}")
    for name, make in observers.items():
        enter(str(name), _made(name, make, converter, dt))
    for name, make in plugins(GROUP, Observer).items():
        try:
            enter(name, _made(name, make, converter, dt))
        except Exception as failure:  # a plugin must not spoil the other rows
            _warning.warn(f"the plugin {name!r} is left out: {type(failure).__name__}: {failure}")
    title = f"{type(converter).__name__}: noise {noise:g} V, L and C off by ±{abs(error):.0%}"
    panels = error_panels(errors, {s: i for i, s in enumerate(run.states)})
    return Comparison(scores, errors, run.t, Chart(title, run.t, panels))


def _made(name: str, make: Maker, converter: Topology, dt: float) -> Observer:
    if not (callable(make) and isinstance(observer := make(converter, dt), Observer)):
        raise TypeError(f"{name!r} must make an Observer from (converter, dt), got {make!r}")
    if (observer.dt, observer.measure, observer.pwm) != (dt, ("v_out",), None):
        raise ValueError(f"{name!r} must have dt={dt!r}, measure='v_out' and pwm=None, as all have")
    return observer


def contenders(
    converter: Topology, dt: float, rest: Array, noise: float, error: float
) -> dict[str, Observer]:
    """Return each observer untuned, and a Kalman filter that is told the noise and the error."""
    unit = circuit_of(converter).unit
    size = (unit * np.abs(rest / unit).max()) ** 2
    drift = size * circuit_of(converter).natural_rates[0] * (0.03 * error) ** 2
    level = max(noise, 1e-6 * np.abs(rest).max())
    return {
        "GPEBO": GPEBO(converter, dt),
        "TrackingGPEBO": TrackingGPEBO(converter, dt),
        "AsymptoticGPEBO": AsymptoticGPEBO(converter, dt),
        "GradientGPEBO": GradientGPEBO(converter, dt),
        "Emulator": Emulator(converter, dt),
        "KalmanBucy (paper)": KalmanBucy(converter, dt),
        "KalmanBucy (tuned)": KalmanBucy(converter, dt, S=drift, H0=size, noise=level),
    }


def _learner(converter: Topology, dt: float, error: float) -> AdaptiveGPEBO:
    """Return one that knows the load, as all do, with tolerances that cover the error."""
    stores, usual = storage_values(converter), usual_tolerances(converter)
    shares = {name: max(x, error) if name in stores else x for name, x in usual.items()}
    return AdaptiveGPEBO(converter, dt, unknown=(), tolerances=shares)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
