"""A guess of a converter's state and duty from its two voltages, for a start."""

import math

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.equilibrium import averaged_states
from pbcobs.converter.model import at_duty
from pbcobs.converter.topology import Topology, circuit_of


def idle_guess(converter: Topology, duty: Array) -> tuple[Array, Array]:
    """Return the unloaded state, linear in v_out and v_in, and its duty, a ratio of such sums.

    Both are exact for a lossless buck, boost, Ćuk or SEPIC, and interpolate for others.
    """
    branch = circuit_of(converter).equal_duties
    circuit = circuit_of(converter.replace(r_load=math.inf))
    least = min(branch.duties, key=lambda u: abs(branch.output(u)))
    duties = least + np.array([[0.02], [0.5], [1.0]]) * (duty - least)
    states = averaged_states(circuit.Lambda, circuit.sources[..., 1], duties)  # for each volt
    ratios = (at_duty(circuit.row("v_out"), duties) * states).sum(axis=1)
    given = np.column_stack([ratios, np.ones(3)])
    state = np.asarray(np.linalg.solve(given[::2], states[::2]), float).T
    state[np.abs(state) < 1e-9 * np.abs(state).max()] = 0
    ratio = fitted_ratio(given, duties.mean(axis=1))
    ratio[np.abs(ratio) < 1e-9] = 0
    return state, ratio / (ratio[1] @ given[-1])


def fitted_ratio(given: Array, duty: Array) -> Array:
    """Return the rows a and b, up to a factor, with which ``duty ≈ (given @ a) / (given @ b)``."""
    return np.linalg.svd(np.hstack([given, -duty[:, None] * given]))[2][-1].reshape(2, 2)
