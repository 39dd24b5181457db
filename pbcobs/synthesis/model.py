"""The model that a designed regulator carries: as few terms as keep it true, and its diodes."""

import dataclasses
import math

import numpy as np
from numpy.polynomial import chebyshev

from pbcobs._checks import Array
from pbcobs._kernel.records import DEGREE
from pbcobs._kernel.structs import Members
from pbcobs.converter.idle import idle_guess
from pbcobs.converter.model import at_duty
from pbcobs.protection.guard import UNLIMITED
from pbcobs.sampling.chebyshev import powers_of
from pbcobs.sampling.maps import PORT
from pbcobs.synthesis.family import SAMPLES, Family
from pbcobs.synthesis.specification import Specification

_ERROR = 2e-3  # that leaving a term out may cause in a steady state, as a share of the full load
_MAP_ERROR = 0.05  # of a state's change in a step, by which the map may be off at other duties


def pruned_model(spec: Specification) -> Family:
    """Return the nominal converter's map without the terms that do not matter."""
    exact = Family.of([spec.circuit], spec.dt, spec.pwm, spec.periods, spec.measure)
    rows, n = exact.at(spec.point[1])[0], exact.n
    # Given the output's sample, an error in the map moves the steady state and the load's current.
    balance = rows[np.ix_([*range(n), n + SAMPLES + spec.output], [*range(n), n + PORT])]
    sizes = np.r_[spec.sizes(spec.circuit.states), spec.full_load]
    gain = np.abs(np.linalg.pinv(balance * sizes)).max(axis=0)[:n]
    turn = spec.turn
    allowed = np.clip(_ERROR / gain, 1e-5 * turn * sizes[:n], _ERROR * turn * sizes[:n])

    series = exact.series.copy()
    effects = np.abs(series[0, :, :n]) * np.r_[sizes[:n], 1, spec.v_in[1], spec.full_load]
    tails = np.cumsum(effects[::-1], axis=0)[::-1]
    series[0, :, :n][tails < allowed[:, None]] = 0
    series[0, 2:, n + SAMPLES :] = 0
    series[0, 1, n + SAMPLES :] *= np.abs(series[0, 1, n + SAMPLES :]) > 1e-12
    if (tails[DEGREE + 1 :] > _MAP_ERROR * turn * sizes[:n, None]).any():
        raise ValueError(
            f"in a step of {spec.step:g} s the converter moves too far for the regulator's model; "
            "shorten the step, or leave the fastest parasitic out of the converter"
        )
    # Terms past the step's degree go into the constant, so that the nominal duty loses nothing.
    surplus = series[0, :, :n].copy()
    surplus[: DEGREE + 1] = 0
    series[0, :, :n] -= surplus
    series[0, 0, :n] += chebyshev.chebval(2 * spec.point[1].item() - 1, surplus)
    return Family(series)


def powers(series: Array) -> Array:
    """Turn series in 2u − 1, on the first axis, into rising powers of u, on the last."""
    count = max(1, int(np.flatnonzero(series.any(axis=(1, 2))).max())) + 1
    return np.einsum("tij,pt->ijp", series[:count], powers_of(count, 2, -1))


def diodes(spec: Specification) -> tuple[Members, ...]:
    """Return each diode's struct. The averaged model has no ripple, so none of its diodes block."""
    circuit, found = spec.circuit, []
    for terms in circuit.model.diodes.values() if spec.pwm and spec.rising > 0 else ():
        row = terms[0]
        kick = circuit.model.Q @ row / (row @ circuit.model.Q @ row)
        blocked = np.eye(circuit.n) - np.outer(kick, row)
        off, on = spec.dt * blocked @ at_duty(circuit.Lambda, np.array([[0.0], [1.0]])) @ kick
        current, (off, on) = np.r_[row, 0, 0, 0], _without_rounding(spec, off, on)
        found.append(Members(current=current, swing=_swing(spec, row), kick=kick, off=off, on=on))
    return tuple(found)


@dataclasses.dataclass(frozen=True)
class Discontinuous:
    """The nominal converter where its last diode begins to block.

    Attributes
    ----------
    share : float
        The load there, over the heaviest.
    gain : float
        How a step changes the output for each unit of duty, in V, at the heaviest load that blocks.
    volt_seconds : float
        The duty times steps that takes a diode's current from full load to zero.
    """

    share: float
    gain: float
    volt_seconds: float


def discontinuous(spec: Specification) -> Discontinuous | None:
    """Return the boundary of conduction, past which the current goes with the duty squared."""
    (state, (duty,)), circuit = spec.point, spec.circuit
    x = np.r_[state, 1, circuit.v_in, 0]
    pairs = [(diode.current @ x, diode.swing @ x) for diode in diodes(spec)]
    depths = [float(current / swing) for current, swing in pairs if current > 0 and swing > 0]
    if not depths:
        return None
    row, share = circuit.row("v_out")[0], float(duty * (1 - duty) / 2 / max(depths))
    volts = 2 * share * spec.full_load * float(row @ circuit.model.Q @ row) * spec.step
    gain = volts / float(duty) / math.sqrt(max(share, 1))
    return Discontinuous(share, gain, max(depths) / spec.periods)


def current_limits(spec: Specification) -> tuple[Members, ...]:
    """Return the limits' constants."""
    state, found = spec.point[0], []
    for name in spec.envelope.limited:
        most = spec.current_limit.get(name, UNLIMITED)
        row = spec.envelope.current_row(name)
        swing = spec.rising * _swing(spec, row)
        nominal = swing @ np.r_[state, 1, spec.circuit.v_in, 0]
        unexplained = _unexplained(spec, name, row, float(nominal))
        rows = dict(current=np.r_[row, 0, 0, 0], swing=swing, least_swing=0.1 * float(nominal))
        found.append(Members(**rows, most=most, unexplained=unexplained))
    return tuple(found)


def _unexplained(spec: Specification, name: str, row: Array, swing: float) -> Array:
    """Return how far short of the model a measured current may rise, in terms of the duty.

    That is what a quarter of the reference would take off it, with the noise, and a share of the
    rise itself, for the tolerance of L.
    """
    if name not in spec.measure:
        return np.array([1e6, 0])
    idle = idle_guess(spec.nominal, spec.point[1])[0][:, 0] * spec.reference
    held = abs(row @ at_duty(spec.circuit.Lambda, spec.point[1]) @ idle) * spec.step
    noise = 8 * spec.noise[spec.measure.index(name)]
    rise = 0.25 * swing * spec.periods
    return np.array([held / 4 + noise + rise * (spec.rising < 0), rise * spec.rising])


def _swing(spec: Specification, row: Array) -> Array:
    """Return how much more a current rises in a period with the switch on than with it off."""
    circuit, n = spec.circuit, spec.circuit.n
    swing = np.zeros(n + 3)
    swing[:n], swing[n + PORT] = row @ circuit.Lambda[1], row @ circuit.port.drive[1]
    swing[n : n + PORT] = row @ circuit.sources[1]
    effects = np.abs(swing) * np.r_[spec.sizes(circuit.states), 1, circuit.v_in, spec.full_load]
    return spec.dt * swing * (effects > 5e-3 * effects.max())


def _without_rounding(spec: Specification, *columns: Array) -> list[Array]:
    """Zero what is only rounding, so that the exported step can skip it."""
    sizes = np.abs(np.array(columns) / spec.circuit.unit)
    return list(np.array(columns) * (sizes > 1e-9 * sizes.max()))
