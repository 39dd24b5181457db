"""Boards whose values are off, under a probe, for the observer that learns them."""

import functools
import math

import numpy as np

from reference import circuits


def sepic(p, z, on):
    i1, v1, i2, v2 = z
    drain = 0 if on else v1 + v2
    di1, di2 = (p.v_in - p.r_L1 * i1 - drain) / p.L1, (v1 - drain - p.r_L2 * i2) / p.L2
    return [
        di1,
        (-i2 if on else i1) / p.C1,
        di2,
        ((0 if on else i1 + i2) - v2 / p.r_load) / p.C2,
    ], v2


def off_nominal(converter, rng, **shares):
    """Draw each value evenly within a share, which is given by its first letter, as L=0.2."""
    values = converter.parameters.items()
    drawn = {k: x * (1 + rng.uniform(-1, 1) * shares.get(k[0], 0)) for k, x in values if x}
    return converter.replace(**drawn | {"r_load": converter.r_load})


def radian(converter, duty):
    """Seconds for a radian of the slowest mode, without the load."""
    A = converter.replace(r_load=math.inf).model().dynamics(duty)[0]
    return 1 / np.abs(np.linalg.eigvals(A)).min()


def probe(duty, periods_a_radian, radians, rng):
    """±2 % of duty, changed at random every 0.7 radians."""
    count, hold = round(radians * periods_a_radian), max(round(0.7 * periods_a_radian), 1)
    return duty + np.repeat(rng.choice([-0.02, 0.02], count // hold + 1), hold)[:count]


def twelve_bits(signal, full_scale, rng):
    """Quantise, with a count of noise."""
    lsb = np.abs(full_scale) / 4096
    return lsb * np.round(signal / lsb + rng.normal(size=np.shape(signal)))


def record(law, values, state, duties, dt, pwm="center"):
    """As `circuits.Plant.record`, but quick for few duties; also returns the last state."""
    plant = circuits.Plant(law, values, pwm=pwm)
    n, sensor = plant.n, plant.matrix(0)[-2, :-2]

    @functools.cache
    def step(u):
        columns = []
        for start in np.eye(n + 1, n):
            plant.z = start
            plant.step(u, dt)
            columns.append(plant.z)
        return (np.array(columns[:n]) - columns[n]).T, columns[n]

    states = [np.array(state, float)]
    for u in duties:
        A, b = step(u)
        states.append(A @ states[-1] + b)
    return np.array(states[:-1]), np.array(states[:-1]) @ sensor, states[-1]
