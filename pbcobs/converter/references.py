"""References by name, one for each duty, and the steady state that has them."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.equilibrium import UnreachableError
from pbcobs.converter.model import at_duty

Reference = float | Mapping[str, float]

_PASSES = 40  # of Newton's method; from a good start it takes five
_LONGEST_STEP = 0.25  # of the duties' range, so that a start stays on its own branch
_SOLVED = 1e-10  # a residual, against the terms that it sums
_ROUNDING = 1e-9  # by which a duty may pass an end of its range


def by_name(reference: object) -> dict[str, float]:
    """Check a voltage, or a mapping of names to values. ``v_out`` comes first."""
    if not isinstance(reference, Mapping):
        return {"v_out": _checks.finite("reference", reference)}
    names = sorted(_checks.names("reference", reference), key=lambda name: name != "v_out")
    return {name: _checks.finite(f"the reference of {name}", reference[name]) for name in names}


def references_for(circuit: Circuit, reference: object) -> dict[str, float]:
    """Check that it is ``v_out`` alone, or has one state or output for each duty."""
    references = by_name(reference)
    for name in references:
        circuit.row(name)
    if len(references) != circuit.m and not is_output_alone(references):
        raise ValueError(
            f"{circuit.name} has {circuit.m} {'duty' if circuit.m == 1 else 'duties'}, so it takes "
            f"as many references, or v_out alone; got {', '.join(references) or 'none'}"
        )
    return references


def is_output_alone(references: Mapping[str, float]) -> bool:
    """Tell whether the sharing of the work is left to the topology."""
    return list(references) == ["v_out"]


def others_of(references: Mapping[str, float]) -> dict[str, float]:
    """Return those beside ``v_out``."""
    return {name: value for name, value in references.items() if name != "v_out"}


def changed(references: Mapping[str, float], reference: object) -> dict[str, float]:
    """Return some references after a command. One that names only a part of them keeps the rest."""
    given = by_name(reference)
    return {**references, **given} if given and given.keys() <= references.keys() else given


def described(references: Mapping[str, float]) -> str:
    """Return them in words."""
    if is_output_alone(references):
        return f"{references['v_out']:g} V"
    return ", ".join(f"{name} = {value:g}" for name, value in references.items())


def solve(circuit: Circuit, references: Mapping[str, float]) -> tuple[Array, Array]:
    """Return the steady state and the duties that give m references, with the least stored energy.

    Losses give most references a second solution, which carries far more current. Newton's method
    starts from several duties at once, so that it finds both.
    """
    n, m, (low, high) = circuit.n, circuit.m, circuit.duty_range
    rows = np.stack([circuit.row(name) for name in references], axis=1)
    sizes = np.abs(rows * circuit.unit).max(axis=(0, 2)).clip(1e-300)
    # The m + 1 terms of what must vanish, as rows on the state and on 1, in units of equal energy
    terms = np.zeros((m + 1, n + m, n + 1))
    terms[:, :n, :n], terms[:, :n, n], terms[:, n:, :n] = circuit.Lambda, circuit.drive, rows
    terms[0, n:, n] = [-value for value in references.values()]
    terms *= np.r_[circuit.unit, 1] / np.r_[circuit.unit * circuit.rate, sizes][:, None]

    shares = [(x,) * m for x in (0.05, 0.5, 0.95)] + [*itertools.product((0.3, 0.7), repeat=m)]
    u = low + (high - low) * np.array(shares)
    first = at_duty(terms, u)
    x = np.c_[-(np.linalg.pinv(first[..., :n]) @ first[..., n:])[..., 0], np.ones(len(u))]
    scale = np.abs(x[:, :n]).max(axis=1, keepdims=True).clip(1e-300)
    for _ in range(_PASSES):
        M = at_duty(terms, u)
        residual = (M @ x[..., None])[..., 0]
        largest_term = (np.abs(M) * np.abs(x)[:, None]).max(axis=(1, 2))
        solved = np.abs(residual).max(axis=1) <= _SOLVED * largest_term
        by_duty = np.einsum("irc,kc->kri", terms[1:], x / scale)
        jacobian = np.concatenate([M[..., :n], by_duty], axis=2)
        step = -(np.linalg.pinv(jacobian, 1e-13) @ residual[..., None])[..., 0]
        step[:, n:] /= scale
        longest = np.abs(step[:, n:]).max(axis=1, keepdims=True) / (_LONGEST_STEP * (high - low))
        step /= np.maximum(longest, 1)
        x[:, :n], u = x[:, :n] + step[:, :n], u + step[:, n:]
        if solved.all():
            break

    best = int(np.where(solved, (x**2).sum(axis=1), np.inf).argmin())
    within = low - _ROUNDING <= u[best].min() and u[best].max() <= high + _ROUNDING
    if not (solved[best] and within):
        asked = next(iter(references.values()))
        raise UnreachableError(asked, math.nan, math.nan, described(references))
    values = np.linalg.svd(jacobian[best], compute_uv=False)
    if x[best, :n].any() and values[-1] < 1e-11 * values[0]:
        raise ValueError(
            f"{described(references)} leaves the steady state of {circuit.name} open: one of these "
            "follows from the others. Name another, such as the current of one phase"
        )
    return x[best, :n] * circuit.unit, np.clip(u[best], low, high)
