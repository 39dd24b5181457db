"""Observer gains from the model alone.

Under a constant duty Ω(t) is an observability Gramian, which doubling gives in log t steps.
It tells whether the measurements observe the state, how to scale θ, and how fast Δ grows.
"""

import dataclasses
import math

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs.model import PortHamiltonian, at_duty
from pbcobs.observers.base import Setting

_SINGULAR = 1e-13  # eigenvalue ratio at which a Gramian is rounding noise
_FLOOR = 1e-6  # pivot over trace above which θ is good to about 1e-9
_MOST_PERIODS = 2**40


class UnobservableError(ValueError):
    """The measurements cannot tell the whole state."""


def probe_duties(m: int) -> Array:
    """Return a low, a middle and a high duty; several switches get unequal ones."""
    return np.array([[0.25], [0.5], [0.75]]) + np.array([0.0, 0.07, -0.11, 0.13])[:m]


def natural_rates(model: PortHamiltonian) -> tuple[float, float]:
    """Return the slowest and the fastest natural frequency at half duty, in rad/s."""
    rates = np.abs(np.linalg.eigvals(at_duty(model._Lambda, probe_duties(model.m)[1])))
    moving = rates[rates > 1e-9 * model._rate]
    return (float(moving.min()), float(moving.max())) if moving.size else (model._rate,) * 2


def natural_periods(setting: Setting, radians: float) -> int:
    """Return the periods in which the slowest mode turns so far, and no fewer than θ needs."""
    model, dt = setting.sampled.model, setting.sampled.dt
    periods = min(radians / natural_rates(model)[0] / dt, _MOST_PERIODS)
    return max(round(periods), math.ceil(2 * radians * model.n))


@dataclasses.dataclass(frozen=True)
class Excitation:
    """What a horizon of samples reveals, at each probe duty that observes the state.

    Attributes
    ----------
    horizon, lam : float
        The time studied, in s, and the filter pole, in 1/s.
    scale : numpy.ndarray
        The diagonal of Φ(0) that gives Ω a level diagonal and Δ = 1 at the horizon.
    floor : float
        The least pivot of Ω, over its trace, that counts as full rank.
    log_integral : float
        ``log ∫Δ² dt`` up to the horizon, so scaled, at the least exciting duty.
    trace : float
        The trace of Ω at the horizon, so scaled.
    """

    horizon: float
    lam: float
    scale: Array
    floor: float
    log_integral: float
    trace: float


def study(setting: Setting, converge_in: float | None, lam: float | None) -> Excitation:
    """Study the horizon that was asked for, or else the first natural one that is long enough."""
    dt = setting.sampled.dt
    if converge_in is None:
        horizons = [natural_periods(setting, radians) for radians in (2, 8, 32)]
    else:
        periods = _checks.positive("converge_in", converge_in) / dt
        horizons = [max(1, int(min(periods, _MOST_PERIODS)))]
    for periods in horizons:
        pole = 0.01 / (periods * dt) if lam is None else _checks.positive("lam", lam)
        if found := excitation(setting, periods, pole):
            return found
    require_observable(setting)
    raise ValueError(
        f"the samples of {periods * dt:.3g} s, filtered at lam = {pole:.3g} 1/s, cannot "
        "determine the state; lengthen converge_in or lower lam"
    )


def excitation(setting: Setting, periods: int, lam: float) -> Excitation | None:
    """Study Ω over a horizon, as a plain sum if λ is zero; None if it stays singular."""
    model, dt = setting.sampled.model, setting.sampled.dt
    keep, weight = math.exp(-lam * dt), -math.expm1(-lam * dt) if lam else 1.0
    counts, Omega = _gramians(setting, periods, keep)
    usable = _full_rank(Omega[-1])
    if not usable.any():
        return None
    Omega = weight * Omega[:, usable]
    level = np.exp(-0.5 * np.log(Omega[-1].diagonal(axis1=1, axis2=2)).mean(axis=0))
    Omega *= level * level[:, None]
    sign, log_det = np.linalg.slogdet(Omega)
    size = math.exp(-log_det[-1].mean() / model.n)
    log_square = 2 * np.where(sign > 0, log_det + model.n * math.log(size), -1e3)
    traces = Omega[-1].trace(axis1=1, axis2=2)
    pivots = np.linalg.cholesky(Omega[-1]).diagonal(axis1=1, axis2=2) ** 2
    return Excitation(
        horizon=periods * dt,
        lam=lam,
        scale=model._unit * level * math.sqrt(size),
        floor=min(_FLOOR, 0.01 * float((pivots.min(axis=1) / traces).max())),
        log_integral=float(_log_integral(counts * dt, log_square).min()),
        trace=float(traces.mean()) * size,
    )


def require_observable(setting: Setting) -> None:
    """Refuse measurements that leave part of the state hidden however long one watches."""
    model = setting.sampled.model
    Omega = _gramians(setting, natural_periods(setting, 64), 1.0)[1][-1]
    if _full_rank(Omega).any():
        return
    values, vectors = np.linalg.eigh(Omega[1])
    blind = values <= max(_SINGULAR * values[-1], values[0])
    share = (vectors[:, blind] ** 2).sum(axis=1)
    hidden = [name for name, part in zip(model.states, share, strict=True) if part > 0.01]
    raise UnobservableError(
        f"measure={setting.measure!r} cannot observe the state of "
        f"{type(setting.converter).__name__} at dt = {setting.sampled.dt:g} s: "
        f"{', '.join(hidden)} would be unobservable. Measure one of these too"
        + (", or sample faster" if natural_rates(model)[1] * setting.sampled.dt > 1 else "")
    )


def _gramians(setting: Setting, periods: int, keep: float) -> tuple[Array, Array]:
    """Return ``Σ keepᴺ⁻¹⁻ᵏ Φₖᵀ CᵀC Φₖ`` in energy coordinates, as N doubles to `periods`."""
    model = setting.sampled.model
    duties = probe_duties(model.m)
    A = setting.sampled.transitions(duties) * model._unit / model._unit[:, None]
    C = np.stack([at_duty(model._row(name), duties) for name in setting.measure], 1) * model._unit
    first = C.swapaxes(1, 2) @ C
    Omega, Phi, count = first, A, 1
    counts, gramians = [1], [first]
    for digit in bin(periods)[3:]:
        Omega = keep**count * Omega + Phi.swapaxes(1, 2) @ Omega @ Phi
        Phi, count = Phi @ Phi, 2 * count
        if digit == "1":
            Omega = keep * Omega + Phi.swapaxes(1, 2) @ first @ Phi
            Phi, count = A @ Phi, count + 1
        counts.append(count)
        gramians.append(Omega)
    return np.array(counts, float), np.array(gramians)


def _full_rank(Omega: Array) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
    values = np.linalg.eigvalsh(Omega)
    return values[:, 0] > _SINGULAR * values[:, -1] + 1e-200


def _log_integral(t: Array, log_f: Array) -> Array:
    """Integrate each column of exp(log_f) over t, as a power law between neighbouring times."""
    log_tf = log_f + np.log(t)[:, None]
    if len(t) == 1:
        return log_tf[0]
    rise = np.maximum(np.abs(np.diff(log_tf, axis=0)), 1e-9)
    width = np.diff(np.log(t))[:, None]
    pieces = np.maximum(log_tf[1:], log_tf[:-1]) + np.log(-np.expm1(-rise) / rise * width)
    total: Array = np.logaddexp.reduce(pieces, axis=0)
    return total
