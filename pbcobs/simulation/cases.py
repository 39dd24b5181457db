"""Some cases of a sweep, built as arrays and run side by side."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from pbcobs._extensible import copies
from pbcobs._kernel import kernel
from pbcobs.control.base import retuned
from pbcobs.control.stage import law_stage
from pbcobs.converter import conduction
from pbcobs.converter.topology import circuits_of
from pbcobs.observers.stage import observer_stage
from pbcobs.sampling.maps import sample_together
from pbcobs.sampling.plant import PLAIN, Conditions
from pbcobs.sampling.sensor import sense_together
from pbcobs.simulation.events import Stage
from pbcobs.simulation.loop import Loop
from pbcobs.simulation.sensing import streams_of
from pbcobs.simulation.study import OF_CONTROLLER, OF_SIMULATE, Study

FIGURES = ("settling_time", "overshoot", "steady_error", "estimation_error", "converged_at")

Row = dict[str, Any]
Table = dict[str, list[Any]]
Turn = contextlib.AbstractContextManager[Any]


class _Case(NamedTuple):
    loop: Loop
    stages: list[Stage]
    seed: int


def run_cases(study: Study, cases: range, turn: Turn | None = None) -> Table:
    """Return the columns of some cases.

    Threads that share a lock as their `turn` build one at a time. They would share the GIL anyway,
    and would then all reach the kernel together, instead of one building while the rest run.
    """
    turn = turn or contextlib.nullcontext()
    with turn:
        drawn = [study.draw(case) for case in cases]
    with conduction.recorded():
        rows = [values | row for values, row in zip(drawn, _rows(study, drawn, turn), strict=True)]
    return {name: [row[name] for row in rows] for name in rows[0]}


def _rows(study: Study, drawn: Sequence[Row], turn: Turn) -> list[Row]:
    """Run cases together. If one fails, or differs in size, halve them until it is alone."""
    try:
        with turn:
            cases = _planned(study, drawn)
            runs = _built(cases)
        return _run(cases, runs)
    except Exception as error:
        if half := len(drawn) // 2:
            return _rows(study, drawn[:half], turn) + _rows(study, drawn[half:], turn)
        failure = {"discontinuous": False, "error": f"{type(error).__name__}: {error}"}
        return [dict.fromkeys(FIGURES, math.nan) | failure]


def _planned(study: Study, drawn: Sequence[Row]) -> list[_Case]:
    """Deal each case's values out to its plant, and to a loop that it shares if it can."""
    of_loop = {*OF_CONTROLLER, *OF_SIMULATE} - study.plant.parameters.keys()
    varied = [name for name in study.names if name in of_loop]
    loops: dict[tuple[float, ...], tuple[Loop, Conditions]] = {}
    cases = []
    for values in map(dict, drawn):
        seed, key = values.pop("seed"), tuple(values.pop(name) for name in varied)
        if key not in loops:
            loops[key] = _loop(study, dict(zip(varied, key, strict=True)))
        loop, conditions = loops[key]
        plant = study.plant.replace(**values) if values else study.plant
        cases.append(_Case(loop, loop.stages(plant, conditions, study.options["events"]), seed))
    return cases


def _loop(study: Study, changes: Row) -> tuple[Loop, Conditions]:
    gains = {name: changes.pop(name) for name in OF_CONTROLLER if name in changes}
    controller, observer = study.controller, study.observer
    if gains:
        controller, observer = retuned(controller, observer, **gains)
    options = {name: x for name, x in study.options.items() if name not in ("events", "seed")}
    options |= changes
    conditions = Conditions(**{name: options.pop(name) for name in vars(PLAIN)})
    return Loop(study.plant, controller, observer, **options), conditions


def _built(cases: Sequence[_Case]) -> list["kernel.ClosedLoop"]:
    """Sample the plants of every stage at once, and start each case on its first."""
    stages, first = [stage for case in cases for stage in case.stages], cases[0].loop
    circuits = circuits_of([stage.plant for stage in stages])
    for port in (False, True):
        wanted = (x for x, s in zip(circuits, stages, strict=True) if s.conditions.draws == port)
        if unique := [x for x in dict.fromkeys(wanted) if not (port and x.r_load is None)]:
            sample_together(unique, first.period, first.pwm, port)
            for names in {first.measured, first.outputs}:
                sense_together(unique, names, port)
    return list(map(_started, cases))


def _started(case: _Case) -> "kernel.ClosedLoop":
    loop, stages = case.loop, case.stages
    streams, plant = streams_of(loop.setup.errors, case.seed), loop.plant(stages[0])
    if loop.compiled and not any(stage.commands for stage in stages):
        bare = kernel.bare_copy(loop.controller)
        return kernel.ClosedLoop(bare, loop.setup, streams, plant, None, None)
    controller, live = copies(loop.controller, loop.observer if loop.observer_in_python else None)
    observer = None if live is None else observer_stage(live, live=True)
    return kernel.ClosedLoop(
        controller, loop.setup, streams, plant, observer, law_stage(controller)
    )


def _run(cases: Sequence[_Case], runs: Sequence["kernel.ClosedLoop"]) -> list[Row]:
    timing = cases[0]  # the events are the same in all
    together = kernel.Cases(runs, timing.loop.estimated_by)
    for k, stage in enumerate(timing.stages):
        for case, run in zip(cases, runs, strict=True) if k else ():
            case.loop.enter(run, case.stages[k], case.loop.plant(case.stages[k]))
        for steps in timing.loop.stretches(stage):
            together.run(len(steps))
    return list(map(_row, cases, runs, map(together.figures, range(len(cases)))))


def _row(case: _Case, run: "kernel.ClosedLoop", scores: Sequence[float | None]) -> Row:
    loop, (settled, *errors) = case.loop, scores
    settling_time = None if settled is None else settled * loop.setup.every * loop.dt
    figures = zip(FIGURES, [settling_time, *errors, run.converged_at], strict=True)
    at_rest = loop.pwm is None and loop.first_discontinuous(case.stages) is not None
    return {name: math.nan if value is None else value for name, value in figures} | {
        "discontinuous": at_rest or run.first_blocked is not None,
        "error": "",
    }
