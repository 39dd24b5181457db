"""The equilibrium that a topology's own solver gives, checked against its model."""

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs.converter.equilibrium import UnreachableError
from pbcobs.converter.model import at_duty
from pbcobs.converter.topology import Topology, circuit_of


def operating_point(
    converter: Topology, reference: float, limits: tuple[float, float]
) -> tuple[Array, Array]:
    """Return the state and duty from the topology's solver, having checked them."""
    circuit, solver = circuit_of(converter), f"{type(converter).__name__}.equilibrium"
    point = converter.equilibrium(reference)
    state = _checks.state(f"the state from {solver}", point.state, circuit.states)
    duty = _checks.vector(f"the duty from {solver}", point.duty, circuit.m)
    if not (limits[0] <= duty.min() and duty.max() <= limits[1]):
        if circuit.m == 1 and np.isfinite(duty[0]):
            raise UnreachableError(reference, *circuit.branch.reach(*limits))
        raise ValueError(
            f"the reference {reference:g} V needs the duty {duty}, outside the limits {limits}"
        )
    Lambda, b = at_duty(circuit.Lambda, duty), at_duty(circuit.drive, duty)
    drift = np.abs((Lambda @ state + b) / circuit.unit).max()
    miss = abs(at_duty(circuit.row("v_out"), duty) @ state - reference)
    size = np.abs(state) + 1e-6 * abs(circuit.v_in)  # at 0 V the state itself is only rounding
    if drift > 1e-4 * circuit.rate * (size / circuit.unit).max() or miss > 1e-4 * size.max():
        raise ValueError(
            f"{solver}({reference:g}) is not a steady state of its own model with that v_out; "
            "correct it, or remove it to use the general solver"
        )
    return state, duty
