"""Which diodes conduct in each position of the switches, from the circuit itself."""

import itertools
from typing import NamedTuple

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.equilibrium import steady_states
from pbcobs.converter.model import corners
from pbcobs.netlists.deck import NetlistError
from pbcobs.netlists.network import Network, stacked
from pbcobs.netlists.stage import Stage

_LEAST_GAIN = 1e-5  # well above what leaks through the open switches of `find_conduction`


class Conduction(NamedTuple):
    """The diodes in the averaged steady state."""

    conducting: tuple[tuple[str, ...], ...]  # in each position of the switches
    shares: Array  # of the period, in each position
    output: float
    gain: float  # from the input to the output
    current: Array  # of each branch, in each position
    voltage: Array
    slope: Array  # of each current, in A/s


def find_conduction(stage: Stage, duties: Array | float) -> Conduction:
    """Start with every diode open, and toggle whichever is furthest wrong until none is."""
    Z, positions = stage.impedance, corners(stage.m)
    network = Network(stage, stage.values | {"r_load": Z})
    n, E, diodes = len(network.states), network.E, stage.of_kind("D")
    rows = [network.place[diode.name] for diode in diodes]
    drops = np.array([stage.values[diode.value] for diode in diodes])
    weights = np.where(positions, duties, 1 - duties).prod(axis=1)
    on, tried = np.zeros((len(positions), len(diodes)), bool), set()
    names = np.array([diode.name for diode in diodes], object)
    solutions = [network.solve(p, (), Z) for p in range(len(positions))]
    for _ in range(20 + 4 * on.size):
        found = stacked(solutions)
        flow = np.tensordot(weights, found.flow, 1)
        steady = steady_states(flow[:, :n], flow[:, n:], leak=1e-10)
        if np.isnan(steady).any():  # as with ideal inductors in parallel
            raise np.linalg.LinAlgError("Singular matrix")
        per_source = np.vstack([steady, np.eye(len(E))])
        x = per_source @ E
        current, voltage = found.current[:, rows] @ x, found.voltage @ x
        wrong = np.where(on, -Z * current, voltage[:, rows] - drops) / abs(E[0])
        if not (wrong > 1e-6).any():
            on &= Z * current > 1e-4 * abs(E[0])  # not one that carries only leakage
            row, conducting = weights @ found.output, tuple(tuple(names[mask]) for mask in on)
            output, gain = float(row @ x), float(row @ per_source[:, 0])
            rates = np.linalg.solve(network.storage, (found.flow @ x).T).T
            slope = np.einsum("pbs,ps->pb", found.current[..., :n], rates)
            return Conduction(conducting, weights, output, gain, found.current @ x, voltage, slope)
        tried.add(on.tobytes())
        for p, k in zip(*np.unravel_index(np.argsort(-wrong, axis=None), on.shape), strict=True):
            on[p, k] ^= True
            if on.tobytes() not in tried:
                solutions[p] = network.solve(int(p), names[on[p]], Z)
                break
            on[p, k] ^= True
    raise NetlistError(
        "no steady state was found in which each diode follows the switches. A converter whose "
        "diodes commutate by themselves, as a resonant or a forward one, cannot be modelled"
    )


def require_direct_current(stage: Stage, nominal: Conduction) -> None:
    """Refuse a stage whose input does not reach its output on average, as through a tank."""
    # A bridge gives nothing at half duty, and yet is a converter.
    others = (find_conduction(stage, duty) for duty in (0.3, 0.7))
    if all(abs(found.gain) < _LEAST_GAIN for found in itertools.chain([nominal], others)):
        raise NetlistError(
            f"averaged over a period, the input does not reach v({stage.load.a}). Is a diode "
            "reversed? A converter that passes its power as alternating current, as a resonant "
            "one or a dual active bridge, cannot be modelled"
        )
