"""How far the tolerances take the observer's steady currents from the true ones."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel.records import Design
from pbcobs.converter.model import at_duty
from pbcobs.converter.tolerances import one_at_a_time
from pbcobs.sampling.maps import PORT
from pbcobs.synthesis.compensator import entry_of
from pbcobs.synthesis.corners import Corner, Corners
from pbcobs.synthesis.family import SAMPLES, inputs_of
from pbcobs.synthesis.problem import Problem


@dataclasses.dataclass(frozen=True)
class CurrentError:
    """The steady error of an estimated current, in continuous conduction.

    Attributes
    ----------
    full_load, worst : float
        The current at the heaviest load, and its largest error at any corner, in A. Without
        losses the estimate drifts, and the error is infinite.
    cause : str
        The tolerance that alone gives the largest error; empty if none gives any.
    """

    full_load: float
    worst: float
    cause: str


def current_errors(
    problem: Problem, design: Design, names: Sequence[str]
) -> dict[str, CurrentError]:
    """Return the error of each named output or state."""
    spec = problem.spec
    nominal = Corner.nominal(spec)
    alone = [
        (label, dataclasses.replace(nominal, factors=x))
        for label, x in one_at_a_time(spec.nominal, spec.tolerances)
    ]
    if not spec.measure_v_in:
        alone += [
            ("the unmeasured v_in", dataclasses.replace(nominal, v_in=end))
            for end in spec.v_in
            if end != nominal.v_in
        ]
    causes, each = zip(("", nominal), *alone, strict=True)
    rows = np.array([at_duty(spec.circuit.row(name), spec.point[1]) for name in names]).T
    singly = Corners.of(spec, each)
    single = np.abs(_errors(problem, design, singly) @ rows) * (singly.reach >= 1)[:, None]
    worst = np.abs(_errors(problem, design, problem.corners) @ rows).max(axis=0)
    sizes = np.abs(spec.point[0] @ rows)
    return {
        name: CurrentError(
            float(size), float(error) if error < 1e4 * size else math.inf, causes[errors.argmax()]
        )
        for name, size, error, errors in zip(names, sizes, worst, single.T, strict=True)
    }


def _errors(problem: Problem, design: Design, corners: Corners) -> Array:
    """Return the estimate less the state, once the observer has settled on each corner."""
    spec, n = problem.spec, problem.spec.circuit.n
    v_in = corners.sensed_v_in(spec)
    rows, columns = problem.model.at(corners.duty[None])[0], [*range(n), n + PORT]
    known = (rows[..., n:] @ inputs_of(v_in)[..., None])[..., 0]
    pad = ((0, 0), (0, 1))
    F, b = np.pad(rows[:, :n, columns], (*pad, (0, 0))), np.pad(known[:, :n], pad)
    C, y = rows[:, n + SAMPLES :, columns], corners.values[:, SAMPLES:-1] - known[:, n + SAMPLES :]
    L = design.schedule.observer[entry_of(corners.duty)].swapaxes(1, 2)
    # The corrected estimate x rests where x = (I − LC)(x + F x + b) + L y.
    keep = np.eye(n + 1) - L @ C
    balance = L @ C - keep @ F + 1e-15 * np.eye(n + 1)
    x = np.linalg.solve(balance, keep @ b[..., None] + L @ y[..., None])
    return x[:, :n, 0] - corners.state
