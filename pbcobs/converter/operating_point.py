"""The equilibrium that a topology's own solver gives, checked against its model."""

import contextlib
from collections.abc import Iterable, Mapping

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.equilibrium import Branch, UnreachableError
from pbcobs.converter.model import at_duty, is_modulated
from pbcobs.converter.references import Reference, by_name, described, is_output_alone
from pbcobs.converter.topology import Topology, circuit_of

_PEAK = 1e-6  # how well the duty at the output's peak is known


def operating_point(
    converter: Topology, reference: Reference, limits: tuple[float, float]
) -> tuple[Array, Array]:
    """Return the state and duty from the topology's solver, having checked them."""
    circuit, solver = circuit_of(converter), f"{type(converter).__name__}.equilibrium"
    references = by_name(reference)
    alone = is_output_alone(references)
    point = converter.equilibrium(references["v_out"] if alone else references)
    if not (hasattr(point, "state") and hasattr(point, "duty")):
        raise TypeError(
            f"{solver} must return an Equilibrium, such as self.steady_state(duty), got {point!r}"
        )
    state = _checks.state(f"the state from {solver}", point.state, circuit.states)
    duty = _checks.vector(f"the duty from {solver}", point.duty, circuit.m)
    if not (limits[0] <= duty.min() and duty.max() <= limits[1]):
        if alone and (cause := _other_root(circuit, references["v_out"], duty)):
            raise ValueError(f"{cause}, and outside the limits {limits}")
        if circuit.m == 1 and alone and np.isfinite(duty[0]):
            raise UnreachableError(references["v_out"], *circuit.branch.reach(*limits))
        raise ValueError(
            f"the reference {described(references)} needs the duty {duty}, outside the limits "
            f"{limits}"
        )
    if not alone:  # the general solver has checked its own
        return state, duty
    Lambda, b = at_duty(circuit.Lambda, duty), at_duty(circuit.drive, duty)
    drift = np.abs((Lambda @ state + b) / circuit.unit).max()
    miss = abs(at_duty(circuit.row("v_out"), duty) @ state - references["v_out"])
    size = np.abs(state) + 1e-6 * abs(circuit.v_in)  # at 0 V the state itself is only rounding
    if drift > 1e-4 * circuit.rate * (size / circuit.unit).max() or miss > 1e-4 * size.max():
        raise ValueError(
            f"{solver}({references['v_out']:g}) is not a steady state of its own model with that "
            "v_out; correct it, or remove it to use the general solver"
        )
    return state, duty


def require_low_loss(converter: Topology, reference: Reference, user: str) -> None:
    """Refuse a solver's other root, for a `user` that starts from rest and raises the output."""
    circuit, references = circuit_of(converter), by_name(reference)
    if not is_output_alone(references):
        return
    try:
        duty = operating_point(converter, references, circuit.duty_range)[1]
    except UnreachableError:  # the caller's own limits will tell the range
        return
    if cause := _other_root(circuit, references["v_out"], duty):
        raise ValueError(
            f"{cause}. {user.capitalize()} needs the low-loss one, which a start from rest "
            "follows: return that root. Only a PIPBC without protection can hold this one"
        )


def branch_of(converter: Topology, reference: float) -> Branch:
    """Return the branch on which the solver of a converter with one duty puts an output."""
    circuit = circuit_of(converter)
    duty = operating_point(converter, reference, circuit.duty_range)[1]
    other = _other_root(circuit, reference, duty)
    return Branch(circuit.model, float(duty[0])) if other else circuit.branch


def _other_root(circuit: Circuit, v_out: float, duty: Array) -> str:
    """Say so if a solver's duties all lie beyond the low-loss branch; otherwise return ""."""
    least, most = circuit.duty_range
    is_bridge = circuit.m > 1 and is_modulated(circuit.model)
    if is_bridge or not least <= duty.min() <= duty.max() <= most:
        return ""
    try:
        low, high = circuit.equal_duties.duties
    except ValueError:  # several duties may cancel while they are equal
        return ""
    if duty.min() <= high + _PEAK and duty.max() >= low - _PEAK:
        return ""
    return (
        f"{circuit.name}.equilibrium({v_out:g}) gives the duty "
        f"{', '.join(f'{u:.4f}' for u in duty)}, which is on the high-loss branch, beyond the "
        f"duties from {low:.4f} to {high:.4f}"
    )


def operating_points(
    converter: Topology,
    outputs: Iterable[float],
    limits: tuple[float, float],
    others: Mapping[str, float] | None = None,
) -> Array:
    """Return a row of the state and the duties for each output; NaN where it is out of reach."""
    circuit, rows = circuit_of(converter), []
    for v_out in outputs:
        rows.append(np.full(circuit.n + circuit.m, np.nan))
        # Out of reach, a plugin's formula may take a negative root.
        with contextlib.suppress(ValueError, ArithmeticError, TypeError), np.errstate(all="ignore"):
            reference = {"v_out": v_out, **(others or {})}
            rows[-1] = np.concatenate(operating_point(converter, reference, limits))
    return np.array(rows)
