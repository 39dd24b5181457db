"""Discontinuous conduction: the corners at which a diode blocks, and the PI that holds them."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from pbcobs._checks import Array, Mask
from pbcobs._kernel import kernel
from pbcobs._kernel.structs import Members
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.conduction import ripple_share
from pbcobs.converter.idle import idle_guess
from pbcobs.converter.tolerances import share_of
from pbcobs.converter.topology import circuit_of
from pbcobs.sampling.maps import LINE, PORT
from pbcobs.sampling.periodic import operating_point
from pbcobs.sampling.plant import Conditions, plant_of
from pbcobs.synthesis.corners import Corner, Corners, under_power
from pbcobs.synthesis.family import DUTY, MEAN, SAMPLES
from pbcobs.synthesis.loops import JITTER, SENSITIVITY, Loops, plants_of
from pbcobs.synthesis.model import discontinuous
from pbcobs.synthesis.specification import Specification

# With no load the duty is zero and no loop is left. So margins are held down to this share of the
# most current that flows discontinuously.
LIGHTEST = 0.1
_OPEN = 1e3  # times the heaviest load's resistance is as good as none, but has a mean current
_DELTA = 1e-6  # of each signal's size, for its difference quotient
_UNSEEN_LOSS = 0.03  # of v_in, beside its tolerance: what the losses can hide from the volt-seconds
# Over the volt-seconds that take a diode's current to zero, for each resonance. That covers the
# tolerance of L and an overshoot; and a further inductor rings on, so that the current comes back.
_MARGIN = 1.5
# The PI also acts for a step or two of continuous conduction. So its bandwidth is at most ω₀ (ω₀/4
# if a resonance is left when the diode blocks), and at most _NEAR_CONTINUOUS radians a step. If
# even full load is deeply discontinuous, only the delay bounds it, to _FASTEST.
_NEAR_CONTINUOUS, _FASTEST = 0.05, 0.15
_HALVINGS = 12  # of the range of its bandwidth, which leave a thousandth of it


def boundary(spec: Specification, corner: Corner) -> float:
    """Return about the load above which a corner's first diode blocks, in Ω."""
    r_load = min(corner.resistive.r_load, _OPEN * spec.r_load[0])
    converter = dataclasses.replace(corner, r_load=r_load).converter(spec.nominal)
    rest = converter.equilibrium(corner.reference)
    share = ripple_share(circuit_of(converter), rest.state, np.atleast_1d(rest.duty), spec.dt)
    return r_load / share


def blocking(spec: Specification, each: Sequence[Corner]) -> Corners:
    """Return those corners at which a diode blocks, linearised as they switch."""
    averaged, found = Corners.of(spec, each or [Corner.nominal(spec)]), []
    for k, corner in enumerate(each):
        volts, powered = corner.reference, corner.p_load / corner.reference**2
        converter = corner.resistive.converter(spec.nominal)
        try:
            point = operating_point(converter, spec.dt, volts, pwm=str(spec.pwm))
        except ValueError:  # out of reach
            continue
        if point.discontinuous:
            found.append(k)
            n, circuit = spec.circuit.n, circuit_of(converter)
            averaged.values[k, SAMPLES:] += averaged.jacobian[k, n + SAMPLES :, :n] @ (
                point.state - averaged.state[k]
            )
            averaged.duty[k], averaged.state[k] = point.duty, point.state
            averaged.jacobian[k, : n + SAMPLES] = under_power(
                _jacobian(spec, circuit, point.state, point.duty)[None], np.r_[2 * powered], n
            )[0]
    return averaged[np.array(found, np.intp)]


def _jacobian(spec: Specification, circuit: Circuit, state: Array, duty: float) -> Array:
    """Return the Jacobian of the state's change in a step and of the mean output, numerically."""
    n = circuit.n
    plant = plant_of(circuit, spec.dt, spec.pwm, ["v_out"], conditions=Conditions(i_load=1.0))

    def step(x: Array) -> Array:
        rows = np.ones((spec.periods + 1, 1))
        loaded = dataclasses.replace(plant, i_load=abs(x[n + PORT]), v_in=x[n + LINE])
        states, _, means = kernel.drive_plant(loaded, x[:n], x[n + DUTY] * rows, None, None)
        return np.r_[states[-1] - x[:n], means[:-1, MEAN].mean()]

    x, deltas = np.r_[state, duty, circuit.v_in, 0], _DELTA * spec.units
    deltas[n + PORT] *= -np.sign(spec.reference)  # a sink can only draw
    return (np.array([step(x + delta) for delta in np.diag(deltas)]) - step(x)).T / deltas


def highest_input(spec: Specification) -> float:
    """Return the most that the input can be, over what the regulator takes it to be."""
    highest = 1 if spec.measure_v_in else spec.v_in[1] / spec.circuit.v_in
    return highest * (1 + _UNSEEN_LOSS + share_of(spec.tolerances.get("v_in", 0)))


def uses_pi(spec: Specification, corners: Corners) -> Mask:
    """Tell where the duty is so low that light_load.h is sure that no current is left."""
    volts = [corner.reference for corner in corners.each]
    v_in = highest_input(spec) * corners.sensed_v_in(spec)
    top, bottom = idle_guess(spec.nominal, spec.point[1])[1] @ [volts, v_in]
    return corners.duty < top / bottom


def light_load(spec: Specification, corners: Corners) -> Members:
    """Return the fastest critically damped PI that keeps the margins at some blocking corners."""
    if not (found := discontinuous(spec)):
        return Members(kp=0.0, ki=0.0, volt_seconds=0.0, v_in_bound=1.0, forget=0.0)
    gain, plants = math.copysign(found.gain, spec.reference), plants_of(spec, corners)
    loaded = np.array([corner.r_load == spec.r_load[0] for corner in corners.each], bool)

    def holds(bandwidth: float) -> bool:
        loops = Loops.under_pi(spec, plants, 2 * bandwidth / gain, bandwidth**2 / gain)
        return bool(
            (loops.peak[1] <= SENSITIVITY).all()
            and (loops.jitter() * spec.relative_noise <= np.where(loaded, 1, 2) * JITTER).all()
        )

    mode = min(spec.turn / (1 if spec.has_one_resonance else 4), _NEAR_CONTINUOUS)
    quiet = JITTER * found.gain / max(spec.noise[spec.output], 1e-30)  # kp gives twice that jitter
    high = min(mode * max(found.share, 1) ** 3, _FASTEST, quiet)
    low = high if not len(corners) or holds(high) else high / 100
    for _ in range(_HALVINGS * (low < high)):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if holds(middle) else (low, middle)
    return Members(
        kp=2 * low / gain,
        ki=low**2 / gain,
        volt_seconds=_MARGIN * max(spec.circuit.n / 2, 1) * found.volt_seconds,
        v_in_bound=highest_input(spec),
        forget=spec.turn / 10,
    )
