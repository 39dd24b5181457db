"""Every observer on the same samples of one converter."""

import dataclasses

import numpy as np

import pbcobs
from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs.converter.topology import Topology, circuit_of, storage_values
from pbcobs.experiments.chart import Chart, error_panels
from pbcobs.experiments.scenario import Scenario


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


def compare(
    plan: Scenario, noise: float, error: float, seed: int
) -> tuple[dict[str, Score], Chart]:
    """Score the observers on a start-up and a reference step under full-state feedback.

    The plant's inductances and capacitances are off by `error`, up and down in turn.
    """
    converter, dt = plan.converter, plan.dt
    noise = _checks.non_negative("noise", noise)
    if not abs(error) < 1:
        raise ValueError(f"error must be a share below 1, such as 0.1 or 10%, got {error!r}")
    values = storage_values(converter)
    if error and not values:
        raise ValueError("error applies to values named L… and C…, and this converter has none")
    plant = converter.replace(
        **{name: value * (1 + error * (-1) ** k) for k, (name, value) in enumerate(values.items())}
    )
    rest = converter.equilibrium(plan.reference)
    lower = 0.9 * np.atleast_1d(rest.duty)
    second = converter.model().output("v_out", lower) @ converter.steady_state(lower).state
    run = pbcobs.simulate(
        plant,
        pbcobs.PIPBC(converter, dt, plan.reference),
        duration=plan.duration,
        initial=0.5 * rest.state,
        events=[pbcobs.Event(plan.duration / 2, reference=second)],
    )
    y = run["v_out"] + noise * np.random.default_rng(seed).standard_normal(len(run.t))

    scores, errors = {}, {}
    for name, observer in contenders(converter, dt, rest.state, noise, abs(error)).items():
        errors[name] = run.state - observer.run(run.duty, y)
        share = (np.abs(errors[name]) / np.abs(run.state).max(axis=0)).max(axis=1)
        last = np.flatnonzero(share > 0.01).max(initial=-1) + 1
        within = float(run.t[last]) if last < len(share) else None
        tail = share[len(share) * 3 // 4 :]
        scores[name] = Score(observer.converged_at, within, _rms(share), _rms(tail))
    title = f"{type(converter).__name__}: noise {noise:g} V, L and C off by ±{abs(error):.0%}"
    return scores, Chart(
        title, run.t, error_panels(errors, {s: i for i, s in enumerate(run.states)})
    )


def contenders(
    converter: Topology, dt: float, rest: Array, noise: float, error: float
) -> dict[str, pbcobs.Observer]:
    """Return each observer untuned, and a Kalman filter that is told the noise and the error."""
    unit = circuit_of(converter).unit
    size = (unit * np.abs(rest / unit).max()) ** 2
    drift = size * circuit_of(converter).natural_rates[0] * (0.03 * error) ** 2
    level = max(noise, 1e-6 * np.abs(rest).max())
    return {
        "GPEBO": pbcobs.GPEBO(converter, dt),
        "TrackingGPEBO": pbcobs.TrackingGPEBO(converter, dt),
        "AsymptoticGPEBO": pbcobs.AsymptoticGPEBO(converter, dt),
        "GradientGPEBO": pbcobs.GradientGPEBO(converter, dt),
        "Emulator": pbcobs.Emulator(converter, dt),
        "KalmanBucy (paper)": pbcobs.KalmanBucy(converter, dt),
        "KalmanBucy (tuned)": pbcobs.KalmanBucy(converter, dt, S=drift, H0=size, noise=level),
    }


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
