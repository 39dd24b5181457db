"""Some cases of a sweep, built as arrays and run side by side."""

import copy
import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from pbcobs._kernel import kernel
from pbcobs.control.base import retuned
from pbcobs.converter import conduction
from pbcobs.converter.topology import circuits_of
from pbcobs.sampling.maps import sample_together
from pbcobs.sampling.plant import Conditions
from pbcobs.simulation.events import Stage
from pbcobs.simulation.loop import Loop, enter
from pbcobs.simulation.study import OF_CONTROLLER, OF_SIMULATE, Study

FIGURES = ("settling_time", "overshoot", "steady_error", "estimation_error", "converged_at")
_OF_LOOP = "duration", "initial", "delay", "pwm", "resolution", "every", "measure_v_in", "periods"

Row = dict[str, Any]
Table = dict[str, list[Any]]


@dataclasses.dataclass(frozen=True)
class _Case:
    loop: Loop
    options: Row
    stages: list[Stage]


def run_cases(study: Study, cases: range) -> Table:
    """Return the columns of some cases."""
    drawn = [study.draw(case) for case in cases]
    with conduction.recorded():
        rows = [values | row for values, row in zip(drawn, _rows(study, drawn), strict=True)]
    return {name: [row[name] for row in rows] for name in rows[0]}


def _rows(study: Study, drawn: Sequence[Row]) -> list[Row]:
    """Run cases together. If one fails, or differs in size from the rest, halve them until alone."""
    try:
        return _run(_planned(study, drawn))
    except Exception as error:
        if len(drawn) > 1:
            return _rows(study, drawn[: len(drawn) // 2]) + _rows(study, drawn[len(drawn) // 2 :])
        failure = {"discontinuous": False, "error": f"{type(error).__name__}: {error}"}
        return [dict.fromkeys(FIGURES, math.nan) | failure]


def _planned(study: Study, drawn: Sequence[Row]) -> list[_Case]:
    """Deal each case's values out to its plant, its controller and its simulation."""
    of_simulate = {"seed", *OF_SIMULATE} - study.plant.parameters.keys()
    loops: dict[tuple[object, ...], Loop] = {}
    cases = []
    for values in map(dict, drawn):
        options = study.options | {name: values.pop(name) for name in of_simulate & values.keys()}
        gains = {name: values.pop(name) for name in OF_CONTROLLER if name in values}
        imperfect = (options["v_in_noise"], options["v_in_gain"]) != (0, 1)
        if (key := (imperfect, *gains.values())) not in loops:
            controller = retuned(study.controller, **gains) if gains else study.controller
            same = {name: options[name] for name in _OF_LOOP}
            loops[key] = Loop(study.plant, controller, study.observer, imperfect=imperfect, **same)
        plant = study.plant.replace(**values) if values else study.plant
        conditions = Conditions(options["i_load"], options["p_load"], options["dead_time"])
        stages = loops[key].stages(plant, conditions, options["events"])
        cases.append(_Case(loops[key], options, stages))
    return cases


def _build_models(loop: Loop, stages: Sequence[Stage]) -> None:
    """Sample every plant of these stages at once, for `Loop.plant` to find."""
    circuits = circuits_of([stage.plant for stage in stages])
    for port in (False, True):
        wanted = (x for x, s in zip(circuits, stages, strict=True) if s.conditions.draws == port)
        if unique := [x for x in dict.fromkeys(wanted) if not (port and x.r_load is None)]:
            sample_together(unique, loop.period, loop.pwm, port)


def _run(cases: Sequence[_Case]) -> list[Row]:
    timing = cases[0]  # the events are the same in all
    _build_models(timing.loop, [stage for case in cases for stage in case.stages])
    runs = [_started(case) for case in cases]
    together = kernel.Cases(runs, timing.loop.estimated_by)
    for k, stage in enumerate(timing.stages):
        for case, run in zip(cases, runs, strict=True) if k else ():
            enter(run, case.stages[k], case.loop.plant(case.stages[k]))
        for count in timing.loop.stretches(stage):
            together.run(count)
    return list(map(_row, cases, runs, map(together.figures, range(len(cases)))))


def _started(case: _Case) -> "kernel.ClosedLoop":
    loop, options = case.loop, case.options
    errors = loop.errors(
        *(options[name] for name in ("noise", "dropout", "v_in_noise", "v_in_gain", "seed"))
    )
    plant = loop.plant(case.stages[0])
    return kernel.ClosedLoop(copy.copy(loop.controller), loop.setup, errors, plant)


def _row(case: _Case, run: "kernel.ClosedLoop", scores: Sequence[float | None]) -> Row:
    loop, (settled, *errors) = case.loop, scores
    settling_time = None if settled is None else settled * loop.setup.every * loop.dt
    figures = zip(FIGURES, [settling_time, *errors, run.converged_at], strict=True)
    at_rest = loop.pwm is None and loop.first_discontinuous(case.stages) is not None
    return {name: math.nan if value is None else value for name, value in figures} | {
        "discontinuous": at_rest or run.first_blocked is not None,
        "error": "",
    }
