"""A stage's port-Hamiltonian model."""

from collections.abc import Iterator, Mapping

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.model import PortHamiltonian, at_duty, corners
from pbcobs.netlists.deck import NetlistError
from pbcobs.netlists.network import Network, stacked
from pbcobs.netlists.stage import Stage


def model_of(stage: Stage, values: Mapping[str, float]) -> PortHamiltonian:
    """Return the model from the circuits with all switches off, and with each duty's alone on."""
    network = Network(stage, values)
    found = stacked(network.solve(p, stage.conducting[p]) for p in _alone(stage))
    n = len(network.states)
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
        shifts=stage.shifts or None,
    )


def omissions(network: Network) -> Iterator[str]:
    """Say what the affine model leaves out of a stage, and refuse the stage if that is much.

    That is products of duties in the flow, and a constant in the output, as a share of the input.
    """
    stage, n = network.stage, len(network.states)
    flow, outputs = network.solved.flow, network.solved.output
    products = np.abs(at_duty(_terms(flow[_alone(stage)]), corners(stage.m)) - flow).max()
    through = (outputs[:, n:] + outputs[:, :n] @ _sink_shift(network, outputs[0])) @ network.E
    constant = np.abs(through).max() / network.E[0]
    if products > 0.2:
        raise NetlistError(
            "the switches do not act independently, which would need products of their duties. "
            "Give switches=NAMES to move them as one"
        )
    if constant > 0.05:
        raise NetlistError(
            f"{constant:.2g} of the input reaches v({stage.load.a}) without passing an "
            "inductor, and an output must follow from the states. Give output=NODE, across a "
            "capacitor"
        )
    if products > 1e-4:
        yield f"a resistance of {products:.2g} Ω that the phases share is only approximated"
    if constant > 1e-3:
        yield f"v_out omits {constant:.2g} of v_in, which reaches it through resistors alone"


def _alone(stage: Stage) -> list[int]:
    return [0, *(2**k for k in reversed(range(stage.m)))]


def _terms(circuits: Array) -> Array:
    return np.concatenate([circuits[:1], circuits[1:] - circuits[0]])


def _sink_shift(network: Network, output: Array) -> Array:
    """Return the shift of the capacitors' voltages that takes in a sink's drop across their ESR.

    An output has no constant term, so those states are their voltages less that drop. A battery
    counts as the current that it would drive into a short.
    """
    n = len(network.states)
    row = output[:n] * network.is_voltage
    drops = output[n:] * [b.kind in "IV" and b.value != "v_in" for b in network.sources]
    return -np.outer(row, drops) / (row @ row or 1)


def _chop(values: Array) -> Array:
    """Zero what is only rounding."""
    return values * (np.abs(values) > 1e-14 * max(np.abs(values).max(), 1))
