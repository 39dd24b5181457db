"""The search for a board's PID gains: ``python benchmarks/trial.py --tune`` repeats it."""

import itertools

import numpy as np
from scipy.integrate import trapezoid
from scipy.optimize import differential_evolution, fsolve

import pbcobs
from reference.trial.boards import CORNERS, Gains
from reference.trial.plant import KINDS, Plant
from reference.trial.regulators import gain_schedule

MAX_SENSITIVITY = 2.0
MAX_JITTER = 0.01  # RMS of the duty


def tune(board):
    """Return the gains with the least squared error after a load step on the nominal board.

    The peak sensitivity is limited at every operating point, and the jitter at the nominal one.
    """
    slowest = board.dt / board.time_scale
    w = np.geomspace(slowest / 300, np.pi, 600)  # rad a sample
    z = np.exp(1j * w)
    difference = 1 - 1 / z
    plants, impedances = zip(*_responses(board, z), strict=True)
    plants = np.array(plants)
    dc_gain = plants[0, 0].real

    def gains(x):
        """Scale the search to the board; the offsets let kp and kd reach zero."""
        ki, kp, kd = 10 ** x[0] * slowest, 10 ** x[1] - 0.01, (10 ** x[2] - 0.01) / slowest
        return Gains(ki / dc_gain, kp / dc_gain, kd / dc_gain, x[3])

    def cost(x):
        ki, kp, kd, pole = gains(x)
        C = ki / difference + (kp + kd * difference) * (1 - pole) / (1 - pole / z)
        F = 1 + plants * C  # the return difference, 1/S
        encircles = np.abs(np.unwrap(np.angle(F))[:, -1]).max() > 1  # Nyquist's criterion
        squared_error = trapezoid(np.abs(impedances[0] / F[0] / difference) ** 2, w)
        jitter = board.noise * np.sqrt(trapezoid(np.abs(C / F[0]) ** 2, w) / np.pi)
        excess = max(1 / np.abs(F).min() - MAX_SENSITIVITY, 0) + max(jitter / MAX_JITTER - 1, 0)
        return np.log(squared_error) + 100 * encircles + 30 * excess

    box = [(-3, 1.5), (-2, 2.5), (-2, 2), (-0.3, 0.999)]
    best = differential_evolution(cost, box, seed=0, maxiter=60, popsize=12, tol=1e-4, polish=False)
    return Gains(*(float(f"{gain:.5g}") for gain in gains(best.x)))


def _responses(board, z):
    """Yield the sample's response to the PID's output and to the load, nominal point first.

    The points cover the corners, the input range, and full and 10 % load, all without a diode so
    that conduction stays continuous.
    """
    inputs, full = (board.values["v_in"], *board.v_in), board.values["r_load"]
    for corner, v_in, r_load in itertools.product(CORNERS, inputs, (full, 10 * full)):
        values = corner.apply(board.values | dict(v_in=v_in, r_load=r_load, v_diode=0.0))
        try:
            rest = pbcobs.topology(board.kind, **values).equilibrium(board.reference)
        except ValueError:  # no duty gives the reference there
            continue
        A, B = _linearised(board, values, rest)
        sample = np.linalg.inv(z[:, None, None] * np.eye(len(A)) - A)[:, -1] @ B
        factor = gain_schedule(KINDS.index(board.kind), float(inputs[0]), float(v_in))
        yield sample[:, 0] / z * factor, sample[:, 1]


def _linearised(board, values, rest):
    """Return A and B of a period: the sample is the last state; the inputs are duty and 1/R."""
    live = [0, 3] if len(rest.state) == 2 else [0, 1, 2, 3]

    def period(x, duty=rest.duty, conductance=0.0):
        plant = Plant(board.kind, values | dict(r_load=1 / (1 / values["r_load"] + conductance)))
        z = np.zeros(4)
        z[live] = x
        plant.z = tuple(z.tolist())
        plant.step(duty, board.dt)
        return np.append(np.take(plant.z, live), plant.v_out)

    x, h = fsolve(lambda x: period(x)[:-1] - x, rest.state), 1e-6
    steady = period(x)
    A = np.array([*(period(x + h * e) for e in np.eye(len(x))), steady]) - steady
    B = np.array([period(x, duty=rest.duty + h), period(x, conductance=h)]) - steady
    return A.T / h, B.T / h
