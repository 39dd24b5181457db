"""A stage's port-Hamiltonian model."""

from collections.abc import Mapping

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.model import PortHamiltonian, at_duty, corners
from pbcobs.netlists.conduction import closed_switches
from pbcobs.netlists.network import Network, Solution
from pbcobs.netlists.stage import Branch, Stage


def state_name(branch: Branch) -> str:
    """Return the name of an inductor's current or a capacitor's voltage."""
    return f"{'i' if branch.kind == 'L' else 'v'}_{branch.value}"


def solutions(network: Network, which: list[int]) -> list[Solution]:
    """Solve some positions of the switches, by their places in `corners`."""
    stage, positions = network.stage, corners(network.stage.m)
    return [
        network.solve([*closed_switches(stage, positions[p]), *stage.conducting[p]]) for p in which
    ]


def model_of(stage: Stage, values: Mapping[str, float]) -> PortHamiltonian:
    """Return the model from the circuits with all switches off, and with each duty's alone on."""
    network, alone = Network(stage, values), _alone(stage)
    found, n = solutions(network, alone), len(network.states)
    flow = _terms([solution.flow for solution in found])
    output = _terms([solution.voltage[network.place[stage.load.name]] for solution in found])
    G = flow[..., n:] + flow[..., :n] @ _sink_shift(network, output[0])
    diodes = {
        name: _terms([_tidy(s.current[network.place[name], :n]) for s in found])
        for name in stage.conducting[0]
    }
    Q, A = np.linalg.inv(network.storage), flow[..., :n]
    return PortHamiltonian(
        J=_tidy(A - A.swapaxes(1, 2)) / 2,
        R=_terms([(s.heat + s.heat.T) / 2 * (np.abs(s.heat) > 1e-25) for s in found]),
        G=_tidy(G),
        Q=(Q + Q.T) / 2,
        E=network.E,
        states=[state_name(branch) for branch in network.states],
        outputs={"v_out": _tidy(output[:, :n])},
        diodes=diodes,
    )


def approximations(stage: Stage) -> tuple[float, float]:
    """Return what the model omits, as shares: products of duties, and a constant in the output."""
    network, positions = Network(stage, stage.values), corners(stage.m)
    found, n = solutions(network, list(range(len(positions)))), len(network.states)
    flows = np.array([solution.flow for solution in found])
    products = np.abs(at_duty(_terms(list(flows[_alone(stage)])), positions) - flows).max()
    outputs = np.array([solution.voltage[network.place[stage.load.name]] for solution in found])
    through = (outputs[:, n:] + outputs[:, :n] @ _sink_shift(network, outputs[0])) @ network.E
    return float(products), float(np.abs(through).max() / network.E[0])


def _alone(stage: Stage) -> list[int]:
    return [0, *(2**k for k in reversed(range(stage.m)))]


def _terms(circuits: list[Array]) -> Array:
    return np.array([circuits[0], *(circuit - circuits[0] for circuit in circuits[1:])])


def _sink_shift(network: Network, output: Array) -> Array:
    """Return the shift of the capacitors' voltages that takes in a sink's drop across their ESR.

    An output has no constant term, so those states are their voltages less that drop.
    """
    n = len(network.states)
    row = output[:n] * [branch.kind == "C" for branch in network.states]
    drops = output[n:] * [branch.kind == "I" for branch in network.sources]
    return -np.outer(row, drops) / (row @ row or 1)


def _tidy(values: Array) -> Array:
    """Zero what is only rounding."""
    return values * (np.abs(values) > 1e-14 * max(np.abs(values).max(), 1))
