"""Observer gains from the model alone.

Under a constant duty Ω(t) is an observability Gramian, which doubling gives in log t steps.
It tells whether the measurements observe the state, how to scale θ, and how fast Δ grows.
"""

import dataclasses
import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array, Mask
from pbcobs._kernel.records import PLACES
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.model import at_duty
from pbcobs.observers.setting import Setting

_SINGULAR = 1e-13  # eigenvalue ratio at which a Gramian is rounding noise
_SOUND = 1e-6  # eigenvalue or pivot, over the trace, above which θ is good to about 1e-9
_MOST_PERIODS = 2**40
_LEAST_KNEE = 0.02  # of the output at half duty, which is clear of the noise


class UnobservableError(ValueError):
    """The measurements cannot tell the whole state."""


def natural_periods(setting: Setting, radians: float) -> int:
    """Return the periods in `radians` over the slowest frequency, and no fewer than θ needs."""
    circuit, dt = setting.circuit, setting.sampled.dt
    periods = min(radians / circuit.natural_rates[0] / dt, _MOST_PERIODS)
    return max(round(periods), math.ceil(2 * radians * circuit.n))


def typical_state(circuit: Circuit) -> Array:
    """Return the size of each state if it held as much energy as the fullest does at half duty."""
    rest, unit = circuit.steady_states(circuit.probes[1:2])[0], circuit.unit
    return unit * (np.abs(np.nan_to_num(rest) / unit).max() or 1 / unit.max())


def unknowns_of(unknown: object) -> tuple[str, ...]:
    """Check the names of what is to be estimated, and return them in the kernel's order."""
    names = _checks.names("unknown", unknown)
    for name in set(names) - set(PLACES):
        raise ValueError(_checks.not_among("parameter to estimate", name, PLACES))
    if "r_load" in names and "p_load" in names:
        raise ValueError(
            "unknown takes 'r_load' or 'p_load', not both: at one voltage they draw alike"
        )
    return tuple(name for name in PLACES if name in names)


class UnknownLoad(NamedTuple):
    """What an observer needs of the load: a conductance, or a power beside the resistor."""

    name: str | None  # None if it is known
    nominal: float  # in the model, in S or W
    unit: float  # a usual size
    knee: float = 0.0  # V, below which a power is taken to draw as a resistor would
    resistor: float = 0.0  # the conductance beside a power

    @classmethod
    def of(cls, circuit: Circuit, unknown: Collection[str]) -> "UnknownLoad":
        """Return that among the `unknown`."""
        if "r_load" not in unknown and "p_load" not in unknown:
            return cls(None, 0.0, 1.0)
        conductance = circuit.port.conductance
        usual = max(conductance, 0.05 * circuit.admittance)  # an open load gives no scale
        if "r_load" in unknown:
            return cls("r_load", conductance, usual)
        volts = float(np.abs(circuit.row("v_out")[0]) @ typical_state(circuit))
        duties = np.linspace(*circuit.duty_range, 51)[1:-5, None].repeat(circuit.m, axis=1)
        least = float(np.abs(np.nan_to_num(circuit.steady_outputs(duties))).min())
        knee = max(least / 2, _LEAST_KNEE * volts)  # below any output that it could be asked for
        return cls("p_load", 0.0, usual * volts**2, knee, conductance)


@dataclasses.dataclass(frozen=True)
class Excitation:
    """What a horizon of samples reveals, at each probe duty that observes the state.

    Attributes
    ----------
    horizon, lam : float
        The time studied, in s, and the filter pole, in 1/s.
    scale : numpy.ndarray
        The diagonal of Φ(0) that gives Ω a level diagonal and Δ = 1 at the horizon.
    conditioning : float
        The least eigenvalue of that Ω over its trace, at the most exciting duty.
    log_integral : float
        ``log ∫Δ² dt`` up to the horizon, so scaled, at the least exciting duty.
    trace : float
        The trace of Ω at the horizon, so scaled.
    """

    horizon: float
    lam: float
    scale: Array
    conditioning: float
    log_integral: float
    trace: float

    @property
    def floor(self) -> float:
        """The least pivot of Ω, over its trace, that counts as full rank."""
        return min(_SOUND, self.conditioning / 10)


def study(setting: Setting, converge_in: float | None, lam: float | None) -> Excitation:
    """Study the horizon that was asked for, or else the shortest natural one that is sound."""
    dt = setting.sampled.dt
    pole = None if lam is None else _checks.positive("lam", lam)

    def over(periods: int) -> Excitation | None:
        return excitation(setting, periods, pole or 0.01 / (periods * dt))

    if converge_in is None:
        found = soundest(over(natural_periods(setting, 2**k)) for k in range(1, 7))
    else:
        periods = max(1, int(min(_checks.positive("converge_in", converge_in) / dt, _MOST_PERIODS)))
        found = over(periods)
        if found and found.conditioning < _SOUND:  # unless the model allows no better
            best = study(setting, None, lam).conditioning
            found = found if 10 * found.conditioning > best else None
    if found is None:
        require_observable(setting)
        raise ValueError(
            f"with converge_in={converge_in!r} and lam={lam!r} the samples cannot determine the "
            "state to eight digits; lengthen converge_in or lower lam"
        )
    return found


def soundest(candidates: Iterable[Excitation | None]) -> Excitation | None:
    """Return the first horizon that is well conditioned, or else the best."""
    seen = []
    for found in filter(None, candidates):
        if found.conditioning >= 10 * _SOUND:
            return found
        seen.append(found)
    return max(seen, key=lambda found: found.conditioning, default=None)


def excitation(setting: Setting, periods: int, lam: float) -> Excitation | None:
    """Study Ω over a horizon, as a plain sum if λ is zero; None if it stays singular."""
    key = "excitation", setting.sampled.dt, setting.sampled.pwm, setting.measure, periods, lam
    return setting.circuit.remember(key, lambda: _excitation(setting, periods, lam))


def _excitation(setting: Setting, periods: int, lam: float) -> Excitation | None:
    circuit, dt = setting.circuit, setting.sampled.dt
    keep, weight = math.exp(-lam * dt), -math.expm1(-lam * dt) if lam else 1.0
    counts, Omega = _gramians(setting, periods, keep)
    usable = _full_rank(Omega[-1])
    if not usable.any():
        return None
    Omega = Omega[:, usable]
    level = np.exp(-0.5 * np.log(Omega[-1].diagonal(0, 1, 2)).sum(axis=0) / usable.sum())
    spectra = np.maximum(np.linalg.eigvalsh(Omega * level * level[:, None]), 1e-30)
    log_det = np.log(spectra).sum(axis=2).T.tolist()  # for each duty, at each of the last counts
    log_size = -sum(row[-1] for row in log_det) / len(log_det) / circuit.n
    traces = spectra[-1].sum(axis=1)
    conditioning = float((spectra[-1, :, 0] / traces).max())
    times = [count * dt for count in counts]
    log_integral = min(_log_integral(times, [2 * x for x in row]) for row in log_det)
    return Excitation(
        horizon=periods * dt,
        lam=lam,
        scale=circuit.unit * level * math.sqrt(math.exp(log_size) / weight),
        conditioning=conditioning,
        log_integral=log_integral + 2 * circuit.n * log_size,
        trace=float(traces.mean()) * math.exp(log_size),
    )


def require_observable(setting: Setting) -> None:
    """Refuse measurements that leave part of the state hidden however long one watches."""
    circuit = setting.circuit
    Omega = _gramians(setting, natural_periods(setting, 64), 1.0)[1][-1]
    if _full_rank(Omega).any():
        return
    values, vectors = np.linalg.eigh(Omega[1])
    blind = values <= max(_SINGULAR * values[-1], values[0])
    share = (vectors[:, blind] ** 2).sum(axis=1)
    hidden = [name for name, part in zip(circuit.states, share, strict=True) if part > 0.01]
    raise UnobservableError(
        f"measure={setting.measure!r} cannot observe the state of "
        f"{type(setting.converter).__name__} at dt = {setting.sampled.dt:g} s: "
        f"{', '.join(hidden)} would be unobservable. Measure one of these too"
        + (", or sample faster" if circuit.natural_rates[1] * setting.sampled.dt > 1 else "")
    )


def _gramians(setting: Setting, periods: int, keep: float) -> tuple[list[int], Array]:
    """Return ``Σ keepᴺ⁻¹⁻ᵏ Φₖᵀ CᵀC Φₖ`` in energy coordinates, for N = ¼, ½ and 1 of `periods`."""
    circuit = setting.circuit
    duties = circuit.probes
    A = setting.sampled.transitions(duties) * circuit.unit / circuit.unit[:, None]
    rows = np.array([circuit.row(name) for name in setting.measure]).swapaxes(0, 1)
    C = at_duty(rows, duties) * circuit.unit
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
    return counts[-3:], np.array(gramians[-3:])


def _full_rank(Omega: Array) -> Mask:
    values = np.linalg.eigvalsh(Omega)
    return values[:, 0] > _SINGULAR * values[:, -1] + 1e-200


def _log_integral(t: list[float], log_f: list[float]) -> float:
    """Integrate exp(log_f) over t, as a power law between neighbours; a little on the low side."""
    log_tf = [value + math.log(time) for time, value in zip(t, log_f, strict=True)]
    top, total = max(log_tf), 0.0
    for k in range(len(t) - 1):
        rise = max(abs(log_tf[k + 1] - log_tf[k]), 1e-9)
        peak = math.exp(max(log_tf[k : k + 2]) - top)
        total += peak * -math.expm1(-rise) / rise * math.log(t[k + 1] / t[k])
    return top + math.log(total or 1.0)
