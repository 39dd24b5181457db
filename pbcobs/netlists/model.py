"""A stage's port-Hamiltonian model."""

from collections.abc import Mapping

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.model import PortHamiltonian, at_duty, corners
from pbcobs.netlists.network import Network, Solution
from pbcobs.netlists.stage import Stage


def model_of(stage: Stage, values: Mapping[str, float]) -> PortHamiltonian:
    """Return the model from the circuits with all switches off, and with each duty's alone on."""
    network = Network(stage, values)
    found, n = network.solve_all(_alone(stage)), len(network.states)
    flow, output, R = _terms(found.flow), _terms(found.output), found.dissipation
    G = flow[..., n:] + flow[..., :n] @ _sink_shift(network, output[0])
    diodes = {
        name: _terms(np.array([_chop(row) for row in found.current[:, network.place[name], :n]]))
        for name in stage.conducting[0]
    }
    Q, A = np.linalg.inv(network.storage), flow[..., :n]
    return PortHamiltonian(
        J=_chop(A - A.swapaxes(1, 2)) / 2,
        R=_terms((R + R.swapaxes(1, 2)) / 2 * (np.abs(R) > 1e-25)),
        G=_chop(G),
        Q=(Q + Q.T) / 2,
        E=network.E,
        states=[f"{'i' if b.kind == 'L' else 'v'}_{b.value}" for b in network.states],
        outputs={"v_out": _chop(output[:, :n])},
        diodes=diodes,
    )


def approximations(network: Network, found: Solution) -> tuple[float, float]:
    """Return what the model omits, as shares: products of duties, and a constant in the output."""
    stage, n, outputs = network.stage, len(network.states), found.output
    affine = at_duty(_terms(found.flow[_alone(stage)]), corners(stage.m))
    products = np.abs(affine - found.flow).max()
    through = (outputs[:, n:] + outputs[:, :n] @ _sink_shift(network, outputs[0])) @ network.E
    return float(products), float(np.abs(through).max() / network.E[0])


def _alone(stage: Stage) -> list[int]:
    return [0, *(2**k for k in reversed(range(stage.m)))]


def _terms(circuits: Array) -> Array:
    return np.concatenate([circuits[:1], circuits[1:] - circuits[0]])


def _sink_shift(network: Network, output: Array) -> Array:
    """Return the shift of the capacitors' voltages that takes in a sink's drop across their ESR.

    An output has no constant term, so those states are their voltages less that drop.
    """
    n = len(network.states)
    row = output[:n] * network.is_voltage
    drops = output[n:] * [branch.kind == "I" for branch in network.sources]
    return -np.outer(row, drops) / (row @ row or 1)


def _chop(values: Array) -> Array:
    """Zero what is only rounding."""
    return values * (np.abs(values) > 1e-14 * max(np.abs(values).max(), 1))
