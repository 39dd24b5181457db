"""Which diodes conduct in each position of the switches, from the circuit itself."""

import dataclasses
import math

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.equilibrium import steady_states
from pbcobs.converter.model import corners
from pbcobs.netlists.deck import NetlistError
from pbcobs.netlists.network import Network, Solution
from pbcobs.netlists.stage import Stage


@dataclasses.dataclass(frozen=True)
class Settled:
    """The averaged steady state: the diodes in each position, their currents, and the output.

    `gain` is how much the output changes with the input.
    """

    conducting: tuple[tuple[str, ...], ...]
    currents: dict[str, float]
    output: float
    gain: float


def closed_switches(stage: Stage, position: Array) -> list[str]:
    """Return the switches that are on when the duties are at 0 or 1."""
    return [s.name for s in stage.of_kind("S") if position[abs(s.duty) - 1] == (s.duty > 0)]


def impedance(stage: Stage) -> float:
    """Return the load in Ω, or for an open one a resistance that would load the stage well."""
    if stage.values["r_load"] < math.inf:
        return stage.values["r_load"]
    L, C = (max((stage.values[b.value] for b in stage.of_kind(kind)), default=1) for kind in "LC")
    return 3 * math.sqrt(L / C)


def settle(stage: Stage, duties: Array) -> Settled:
    """Start with every diode open, and turn over whichever is furthest wrong until none is."""
    Z, positions = impedance(stage), corners(stage.m)
    network = Network(stage, stage.values | {"r_load": Z})
    n, E, diodes = len(network.states), network.E, stage.of_kind("D")
    rows = [network.place[diode.name] for diode in diodes]
    drops = np.array([stage.values[diode.value] for diode in diodes])
    weights = np.where(positions, duties, 1 - duties).prod(axis=1)
    on, tried = np.zeros((len(positions), len(diodes)), bool), set()

    def solved(p: int) -> Solution:
        names = [diode.name for diode, is_on in zip(diodes, on[p], strict=True) if is_on]
        return network.solve([*closed_switches(stage, positions[p]), *names], blur=Z)

    solutions = [solved(p) for p in range(len(positions))]
    for _ in range(20 + 4 * on.size):
        flow = np.tensordot(weights, [solution.flow for solution in solutions], 1)
        steady = steady_states(flow[:, :n], flow[:, n:], leak=1e-10)
        if np.isnan(steady).any():  # as with ideal inductors in parallel
            raise np.linalg.LinAlgError("Singular matrix")
        per_source = np.vstack([steady, np.eye(len(E))])
        x = per_source @ E
        current = np.array([solution.current[rows] @ x for solution in solutions])
        voltage = np.array([solution.voltage @ x for solution in solutions])
        wrong = np.where(on, -Z * current, voltage[:, rows] - drops) / abs(E[0])
        if not (wrong > 1e-6).any():
            on &= Z * current > 1e-4 * abs(E[0])  # not one that only an open switch's blur feeds
            names = np.array([diode.name for diode in diodes], object)
            carried = dict(zip(names, (current * on).max(axis=0).tolist(), strict=True))
            row = weights @ [each.voltage[network.place[stage.load.name]] for each in solutions]
            conducting = tuple(tuple(names[mask]) for mask in on)
            return Settled(conducting, carried, float(row @ x), float(row @ per_source[:, 0]))
        tried.add(on.tobytes())
        for p, k in zip(*np.unravel_index(np.argsort(-wrong, axis=None), on.shape), strict=True):
            on[p, k] ^= True
            if on.tobytes() not in tried:
                solutions[p] = solved(int(p))
                break
            on[p, k] ^= True
    raise NetlistError(
        "no steady state was found in which each diode follows the switches. A converter whose "
        "diodes commutate by themselves, as a resonant or a forward one, cannot be modelled"
    )
