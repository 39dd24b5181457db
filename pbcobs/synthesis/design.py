"""The one call that makes a regulator."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from pbcobs._checks import Array
from pbcobs._progress import Progress
from pbcobs._warning import warn
from pbcobs.control.designed import DesignedController
from pbcobs.control.regulator import Regulator
from pbcobs.converter.topology import Topology
from pbcobs.observers.designed import DesignedObserver
from pbcobs.observers.setting import Measure
from pbcobs.synthesis.accuracy import current_errors
from pbcobs.synthesis.blueprint import Blueprint
from pbcobs.synthesis.constants import assemble
from pbcobs.synthesis.model import current_limits
from pbcobs.synthesis.problem import SENSITIVITY, DesignError, Problem
from pbcobs.synthesis.rehearsal import oscillating_corner
from pbcobs.synthesis.search import tune
from pbcobs.synthesis.specification import Specification

_MEANINGLESS = 0.25  # the error of an estimate, as a share of its limit
_JITTER = 0.01  # the most RMS duty that the noise may cause
_ATTEMPTS = 4


def design(
    converter: Topology,
    dt: float,
    reference: float,
    *,
    v_in: tuple[float, float] | None = None,
    r_load: tuple[float, float] | None = None,
    tolerances: Mapping[str, float] | None = None,
    noise: ArrayLike | None = None,
    measure: Measure = "v_out",
    measure_v_in: bool = True,
    soft_start: float | None = None,
    current_limit: Mapping[str, float] | None = None,
    limits: tuple[float, float] = (0, 0.9),
    pwm: str | None = "center",
    delay: int = 1,
    periods: int = 1,
) -> Regulator:
    """Tune a regulator for a converter's ranges and tolerances, with soft start and limits.

    It has the least error after load and line steps that the search finds, with a sensitivity of
    at most 2 at every corner. The same arguments always give the same regulator.

    Parameters
    ----------
    converter : Topology
        It has one duty, and a load port.
    dt : float
        The switching period, in s.
    reference : float
        The output voltage, in V.
    v_in : (float, float), optional
        The lowest and the highest input, in V; by default ±10 %.
    r_load : (float, float), optional
        The heaviest and the lightest load, in Ω; by default from the converter's own to open.
    tolerances : mapping of str to float, optional
        For each value, the share by which it may be off; for ``v_in``, against its measurement.
        By default 15 % on each L, 20 % on each C, 30 % on resistances and 2 % on ``v_in``.
        ``{}`` is exact.
    noise : float or array_like, optional
        The RMS noise of every measurement, or of each, in V or A; by default a 12-bit ADC's step.
    measure : str or sequence of str
        What is sampled: ``"v_out"``, and perhaps currents, for the estimates and the limits.
    measure_v_in : bool
        Whether `Regulator.step` will be given the input voltage.
    soft_start : float, optional
        The time that the ramp would take from zero to the reference, in s; it eases off over the
        last fifth. By default the loop can follow it, and charging takes at most the full load.
    current_limit : mapping of str to float, optional
        The most mean current, in A, such as ``{"i_L": 10.0}``. A limit acts on the estimate
        unless that current is measured, and only ever takes power away.
    limits : (float, float)
        The lowest and the highest duty.
    pwm : {"center", "trailing", "leading", None}
        As for `GPEBO`.
    delay : {0, 1}
        The steps between a sample and the start of the duty computed from it.
    periods : int
        The switching periods to one step, up to 64.

    Returns
    -------
    Regulator
        Its `report` has the margins. Its controller and observer go into `simulate` and `sweep`.

    Raises
    ------
    DesignError
        If no gains keep the margins, or all that do are left oscillating by a step of the whole
        load. It names the corner to blame.
    """
    spec = Specification.of(
        converter,
        dt,
        reference,
        v_in=v_in,
        r_load=r_load,
        tolerances=tolerances,
        noise=noise,
        measure=measure,
        measure_v_in=measure_v_in,
        soft_start=soft_start,
        current_limit=current_limit,
        limits=limits,
        pwm=pwm,
        delay=delay,
        periods=periods,
    )
    current_limits(spec)  # to refuse a bad one before the search
    with Progress(patience=2) as progress:
        problem = Problem(spec)
        blueprint = _tuned(problem, progress)
    for doubt in _doubts(problem, blueprint):
        warn(doubt)
    return Regulator(DesignedController(blueprint), DesignedObserver(blueprint))


def _tuned(problem: Problem, progress: Progress) -> Blueprint:
    """Gains that a saturating duty leaves in a limit cycle are tuned anew, for half the jitter."""
    jitter = _JITTER
    for _ in range(_ATTEMPTS):
        outcome = tune(problem, progress, jitter)
        _require_margins(problem, outcome.distance)
        blueprint = Blueprint(problem.spec, assemble(problem, outcome.gains))
        order = outcome.distance[: len(problem.corners)].argsort(kind="stable").tolist()
        if (corner := oscillating_corner(problem, blueprint, order)) is None:
            return blueprint
        if not (jitter := min(jitter, blueprint.report.jitter) / 2) > 0:
            break
    raise DesignError(
        f"no gains were found that settle after a start and a step of the whole load at {corner}. "
        "Narrow the range of the load, or give the converter more capacitance or damping"
    )


def _require_margins(problem: Problem, distance: Array) -> None:
    count, names = len(problem.corners), problem.plants.names
    worst = int(distance[:count].argmin())
    if distance[worst] >= 1 / SENSITIVITY:
        worst = int(distance.argmin())
        if distance[worst] > 0:
            return
    found = "is unstable" if not distance[worst] > 0 else f"has {1 / distance[worst]:.2f}"
    raise DesignError(
        f"no gains were found that keep the sensitivity within {SENSITIVITY:g}: the best {found} "
        f"at {names[worst]}. Narrow the ranges or the tolerances, or give the converter the "
        "resistances that damp its resonances"
    )


def _doubts(problem: Problem, blueprint: Blueprint) -> list[str]:
    spec, doubts, out = problem.spec, [], problem.left_out
    if len(out) and out.reach.min() < 1:
        doubts.append(
            f"{(out.reach < 1).sum()} corners cannot reach {spec.reference:g} V, such as "
            f"{out.furthest}; the design leaves them out"
        )
    estimated = [name for name in spec.current_limit if name not in spec.measure]
    errors = current_errors(problem, blueprint.design, estimated) if estimated else {}
    for name, error in errors.items():
        if error.worst > _MEANINGLESS * spec.current_limit[name]:
            doubts.append(
                f"the limit of {spec.current_limit[name]:g} A on {name} means little: its estimate "
                f"may be {error.worst:.3g} A off, mostly through {error.cause}, and would then "
                f"starve the output or let too much through. Put {name!r} among measure"
            )
    return doubts
