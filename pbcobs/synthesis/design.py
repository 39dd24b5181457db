"""The one call that makes a regulator."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._progress import Progress
from pbcobs._units import prefixed
from pbcobs._warning import warn
from pbcobs.control.base import traits_of
from pbcobs.control.regulator import Regulator
from pbcobs.converter.references import Reference
from pbcobs.converter.tolerances import Tolerances
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.observers.setting import Measure
from pbcobs.protection.guard import Guard
from pbcobs.protection.settings import Protection, checked_protection
from pbcobs.synthesis import cost
from pbcobs.synthesis.accuracy import current_errors
from pbcobs.synthesis.blueprint import Blueprint
from pbcobs.synthesis.compensator import Gains
from pbcobs.synthesis.constants import assemble
from pbcobs.synthesis.designed import regulator_from
from pbcobs.synthesis.margins import Margins, margins
from pbcobs.synthesis.modes import at_rest
from pbcobs.synthesis.passivity.controller import regulator_of
from pbcobs.synthesis.passivity.report import require_learning
from pbcobs.synthesis.passivity.tuning import lowered, plan_for
from pbcobs.synthesis.problem import DesignError, Problem
from pbcobs.synthesis.rehearsal import deepest_dip, first_that_holds
from pbcobs.synthesis.search import search
from pbcobs.synthesis.specification import Specification
from pbcobs.synthesis.verification import oscillating_corner

_METHODS = "linear", "passivity"
_MOST_ERROR = 0.25  # of a current limit: with its estimate further off, the limit means little
_LEAST_BANDWIDTH = 0.01  # of the slowest resonance: a slower loop is of little use
_ADVICE = "Damp its resonances, by resistances or a least load; or ask for less constant power"


def design(
    converter: Topology,
    dt: float,
    reference: Reference,
    *,
    v_in: tuple[float, float] | None = None,
    r_load: tuple[float, float] | None = None,
    tolerances: Tolerances | None = None,
    noise: ArrayLike | None = None,
    measure: Measure = "v_out",
    measure_v_in: bool | str = True,
    soft_start: float | None = None,
    current_limit: Mapping[str, float] | None = None,
    limits: tuple[float, float] | None = None,
    pwm: str | None = "center",
    delay: int = 1,
    periods: int | None = None,
    references: tuple[float, float] | None = None,
    p_load: float = 0.0,
    method: str | None = None,
    protection: bool | Protection | None = None,
    clock: float | None = None,
    i_back: float = 0.0,
) -> Regulator:
    """Tune a regulator for a converter's ranges and tolerances, with soft start and limits.

    It has the least error after load and line steps that the search finds. The linear method keeps
    the peak sensitivity under 2 at every corner; the fast gains of ``"passivity"`` aim for 3.
    Nearly the same arguments give nearly the same regulator, on any machine.

    Parameters
    ----------
    converter : Topology
        It must have a load port, which is a field ``r_load``.
    dt : float
        The switching period, in s.
    reference : float or mapping of str to float
        The output voltage, in V; several duties then share the work by the topology's rule. Or
        ``v_out`` and a state or an output for each further duty: ``{"v_out": 800, "i_q": 0}``.
    v_in : (float, float), optional
        The lowest and the highest input, in V; by default ±10 %.
    r_load : (float, float), optional
        The heaviest and the lightest load, in Ω; by default from the converter's own to open.
    tolerances : mapping of str to float or (float, float), optional
        The fraction by which each value may be off; for ``v_in``, the error of its measurement.
        By default 15 % on each L, 20 % on each C, 30 % on resistances and 2 % on ``v_in``.
        ``{}`` is exact. A pair is the least and the most factor, as in ``{"C": (0.5, 10)}``.
    noise : float or array_like, optional
        The RMS noise of every measurement, or of each, in V or A; by default a 12-bit ADC's step.
    measure : str or sequence of str
        What is sampled: ``"v_out"``, and perhaps currents, for the estimates and the limits.
    measure_v_in : bool or str
        Whether `Regulator.step` will be given the input voltage. True stands for the source's.
        If it is sensed after a filter, name that state or output, such as ``"v_Cf"``: the
        feed-forward is then a part of the loop.
    soft_start : float, optional
        The time that the ramp would take from zero to the reference, in s; it eases off over the
        last fifth. By default the loop can follow it, and charging takes at most the full load.
    current_limit : mapping of str to float, optional
        The largest mean current, in A, such as ``{"i_L": 10.0}``. A limit acts on the estimate
        unless that current is measured, and only ever takes power away.
    limits : (float, float), optional
        The lowest and the highest duty; by default 0 and 0.9, or the range that the model declares.
    pwm : {"center", "trailing", "leading", None}
        As for `GPEBO`.
    delay : {0, 1}
        The steps between a sample and the start of the duty computed from it.
    periods : int, optional
        The switching periods to one step, up to 64; by default 1, or the fewest that `clock` needs.
    references : (float, float), optional
        The lowest and the highest reference that will be set, in V. The margins then hold over
        them, and others are refused. By default any that the converter can give is accepted.
    p_load : float
        The largest constant-power load, in W. The margins then hold with that much beside the
        lightest resistor, where it takes the most damping away. If it draws more than the heaviest
        resistor does, the heaviest `r_load` is lowered to match.
    method : {"linear", "passivity"}, optional
        ``"passivity"`` learns the board while it starts, and then has less error. It is not the
        paper's method: it is a gain-scheduled LQR on a Kalman filter, whose tables are rebuilt
        after each least-squares fit (`AdaptiveGPEBO`). Only its linearised law is proved stable.
        ``"linear"`` has fixed gains and the cheapest step. It is the default for one duty from 0
        to 1, and takes no others.
    protection : bool or Protection, optional
        Whether a supervisor guards against broken wires, shorts and a bad input; then obey the
        regulator's `gates`. Its current limits may be two-sided, and can be set at run time. By
        default it is on for ``"passivity"``, and off for ``"linear"``.
    clock : float, optional
        The clock of the Cortex-M4F that runs the exported C, in Hz. The worst step must then fit in
        80 % of its time, at 1.7 cycles an instruction. The report states the step's cost, and its
        ``learning_time`` includes the fit, which runs in the cycles that the steps leave.
    i_back : float
        The largest current that the load may push back, in A. The margins and the protection's
        thresholds then allow for steps between that and the heaviest load. No diode may block it.

    Returns
    -------
    Regulator
        Its `report` has the margins. Its controller and observer go into `simulate` and `sweep`.

    Raises
    ------
    DesignError
        If the reference leaves no duty to regulate with; or if the converter is lossless or
        unstable at a corner, which it names, and no gains damp it there; or if, with the
        `periods` that `clock` needs, ``"passivity"`` would never learn the board.
    ValueError
        If the step does not fit the `clock` in the `periods` that were given.

    Warns
    -----
    UserWarning
        If the loop is too slow to be of use, a corner is left out, or a current limit acts on an
        estimate that may be far off.
    DesignWarning
        If the nominal board trips or does not settle, in a start and steps of its load, and lower
        gains do not mend that. It names the cause.
    """
    method = chosen_method(converter, method)
    asked = checked_protection(method == "passivity" if protection is None else protection)
    if soft_start is None and asked is not None:
        soft_start = asked.soft_start
    specified = functools.partial(
        Specification.of,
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
        references=references,
        p_load=p_load,
        protected=asked is not None,
        clock=clock,
        i_back=i_back,
    )
    spec = cost.fitted(lambda count: specified(periods=count), periods, method)
    spec.envelope.check_limits(spec.current_limit)
    guard = asked and Guard.of(asked, spec.envelope, spec.current_limit)
    regulators = _linear(spec) if method == "linear" else _passivity(spec, periods is not None)
    if asked and guard:
        regulators = (_protected(spec, x, asked, guard, current_limit) for x in regulators)
    return first_that_holds(spec, regulators)


def _protected(
    spec: Specification,
    regulator: Regulator,
    asked: Protection,
    guard: Guard,
    current_limit: Mapping[str, float] | None,
) -> Regulator:
    """Add the supervisor. By default its under-voltage trip is just below the loop's own dip."""
    if not asked.under_voltage:
        trip = guard.trip_below(deepest_dip(spec, regulator))
        if plan := traits_of(regulator.controller).plan:  # only its fast gains dip so little
            regulator = regulator_of(dataclasses.replace(plan, dip=trip))
        else:
            asked = dataclasses.replace(asked, under_voltage=trip)
    regulator = Regulator(regulator.controller, regulator.observer, protection=asked)
    regulator.current_limit = current_limit
    return regulator


def chosen_method(converter: Topology, method: str | None) -> str:
    """Check a method, or pick the default."""
    if method not in (None, *_METHODS):
        raise ValueError(_checks.not_among("method", method, _METHODS))
    circuit = circuit_of(converter)
    if circuit.has_one_switch:
        return method or "linear"
    if method == "linear":
        raise ValueError(
            f"the linear method needs one duty from 0 to 1, and {circuit.name} has {circuit.m} "
            'from {:g} to {:g}; use method="passivity"'.format(*circuit.duty_range)
        )
    return "passivity"


def _linear(spec: Specification) -> Iterator[Regulator]:
    """Yield the best regulator, and then ever slower ones."""
    problem = Problem(spec)
    blueprint, path = _tuned(problem)
    _warn_of_weaknesses(problem, blueprint)
    yield regulator_from(blueprint)
    while path := path[: len(path) // 2]:  # each is half as far from the search's slow start
        if problem.plants.are_held(problem.plants.under(path[-1]).peak[1]):
            yield regulator_from(Blueprint(spec, assemble(problem, path[-1])))


def _passivity(spec: Specification, periods_given: bool) -> Iterator[Regulator]:
    """Yield the best regulator, and then ever slower ones."""
    if spec.current_limit and not spec.protected:
        raise ValueError(
            'with method="passivity" a current_limit is a part of the protection; leave that on'
        )
    for name in spec.current_limit:
        if name not in spec.measure:
            warn(
                f'the limit on {name} means little: with method="passivity" its estimate does not '
                f"follow a short, even with exact values. Put {name!r} among measure"
            )
    plan = plan_for(spec)
    if spec.periods > 1 and not periods_given:
        require_learning(plan)
    yield regulator_of(plan)
    yield from map(regulator_of, lowered(plan))


def _tuned(problem: Problem) -> tuple[Blueprint, list[Gains]]:
    """Return the search's last design that keeps the margins and settles; and its whole path."""
    with Progress(patience=2) as progress:
        path = search(problem, progress)
    plants, untried, best, skipped = problem.plants, path.copy(), None, 0
    while untried:
        gains = untried.pop()
        if plants.are_held(peaks := plants.under(gains).peak[1]):
            blueprint = Blueprint(problem.spec, assemble(problem, gains))
            if (corner := oscillating_corner(problem, blueprint, peaks)) is None:
                return blueprint, path
            best, skipped = best or blueprint, 2 * skipped + 1  # the last steps differ little
            del untried[max(len(untried) - skipped, 1) :]
    if best is None:
        raise DesignError(
            f"no gains were found that keep the margins at {plants.worst_under(path[-1])}. Where "
            f"a converter is lossless or unstable, not even a slow loop does. {_ADVICE}"
        )
    warn(f"whatever the gains, a step of the whole load rings on at {corner}. {_ADVICE}")
    return best, path


def _warn_of_weaknesses(problem: Problem, blueprint: Blueprint) -> None:
    spec, out = problem.spec, problem.left_out
    if len(out) and out.reach.min() < 1:
        warn(
            f"{(out.reach < 1).sum()} corners cannot reach {out.furthest.reference:g} V, such as "
            f"{out.furthest}; the design leaves them out"
        )
    loops = at_rest(problem, blueprint.design)[0].loops
    hertz = Margins(*margins(loops[:1], spec.step)[0]).bandwidth
    if hertz < _LEAST_BANDWIDTH * (resonance := 1 / (2 * np.pi * spec.radian)):
        warn(
            f"the loop is too slow to be of much use: its bandwidth is {prefixed(hertz, 'Hz')}, "
            f"and the converter resonates at {prefixed(resonance, 'Hz')}. {_ADVICE}"
        )
    estimated = [name for name in spec.current_limit if name not in spec.measure]
    errors = current_errors(problem, blueprint.design, estimated) if estimated else {}
    for name, error in errors.items():
        if error.worst > _MOST_ERROR * spec.current_limit[name]:
            warn(
                f"the limit of {spec.current_limit[name]:g} A on {name} means little: its estimate "
                f"may be {error.worst:.3g} A off, mostly through {error.cause}, and would then "
                f"hold the output down or let too much through. Put {name!r} among measure"
            )
