"""The record that c/replay.c checks an export against: simulated samples, and Python's results."""

import copy
import dataclasses
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs.control.base import guard_of, supervision_of, traits_of
from pbcobs.control.pipbc import PIPBC
from pbcobs.control.regulator import Regulator
from pbcobs.converter.references import Reference
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.export.cost import specification_of
from pbcobs.export.precision import Precision
from pbcobs.export.scenes import Scene, scenes_of
from pbcobs.observers.adaptive import AdaptiveGPEBO
from pbcobs.observers.base import Observer
from pbcobs.simulation.events import COMMANDS, Event, command
from pbcobs.simulation.simulate import simulate
from pbcobs.simulation.trajectory import Trajectory

_STEPS = 1000  # of a start, which take 8 kB of flash; half as many if other scenes follow
_LONGEST = 20_000  # steps that are waited for a window to be kept
_AFTER = 50  # steps on the learned model; with no plant to answer them, its gains let errors grow
_WAITING = 32  # steps of a fault that get a row each; one more row stands for the rest
_MISSING = 2e12  # beyond PBC_LARGEST in either precision
_TOLERANCE = {"float": 1e-3, "double": 1e-6}  # of a duty, or of a state's largest size
_CUES = "INIT", "REPEAT", "INPUT", "REFERENCE", "ENABLE", "LIMIT", "EXPECT"

Cues = dict[str, float]


@dataclasses.dataclass
class Row:
    """What a step takes and gives, and the cues that come before it."""

    inputs: Array
    results: Array
    cues: Cues


def record_of(subject: Regulator | Observer, precision: Precision) -> dict[str, Any]:
    """Return the constants of the program."""
    subject = copy.copy(subject)
    subject.reset()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about runs that nobody asked for
        rows = [row for scene in _scenes(subject) for row in _play(subject, scene, precision)]
    inputs, results = np.array([x.inputs for x in rows]), np.array([x.results for x in rows])
    regulates = isinstance(subject, Regulator)
    sizes = np.ones(results.shape[1]) if regulates else np.abs(results).max(axis=0)
    cues = [(k, _CUES.index(name), x) for k, row in enumerate(rows) for name, x in row.cues.items()]
    return {
        "STEPS": len(rows),
        "INPUTS": inputs.shape[1],
        "RESULTS": results.shape[1],
        "SAMPLES(row)": "(row)[0]" if len(_observer_of(subject).measure) == 1 else "(row)",
        **{f"CUE_{name}": k for k, name in enumerate(_CUES)},
        "TOLERANCE": _TOLERANCE[precision.c_type] * np.where(sizes > 0, sizes, 1),
        "CUES": np.array([*cues, (len(rows), 0, 0)], float),
        "RECORD": np.hstack([np.nan_to_num(inputs, nan=_MISSING), results]),
    }


def takes_input(subject: Regulator | Observer) -> bool:
    """Tell whether the exported step is given v_in."""
    if not isinstance(subject, Regulator):
        return False
    traits = traits_of(subject.controller)
    return bool(traits.measure_v_in if traits.is_designed else guard_of(subject.controller))


def _midway(converter: Topology) -> Reference:
    circuit = circuit_of(converter)
    if circuit.has_one_switch:
        return circuit.branch.output(float(np.mean(circuit.branch.duties)))
    state = converter.steady_state(duty := circuit.probes[1]).state
    names = ["v_out", *circuit.states[: circuit.m - 1]]
    return {name: float(circuit.model.output(name, duty) @ state) for name in names}


def _observer_of(subject: Regulator | Observer) -> Observer:
    return subject.observer if isinstance(subject, Regulator) else subject


def _scenes(subject: Regulator | Observer) -> list[Scene]:
    """Return a start from rest, which lasts until a board is learned, and a design's scenes."""
    learns = isinstance(_observer_of(subject), AdaptiveGPEBO)
    if not (isinstance(subject, Regulator) and traits_of(subject.controller).is_designed):
        return [Scene(_LONGEST if learns else _STEPS, {})]
    start, spec = Scene(_STEPS // 2, {}), specification_of(subject)
    identified = _simulated(subject, Scene(_LONGEST, {})).identified if learns else None
    if identified is not None and (learned := int(identified.argmax())):
        load_step = {learned + _AFTER // 2: {"r_load": 2 * spec.r_load[0]}}  # on the fast gains
        start = Scene(learned + _AFTER, load_step)
    return [start, *scenes_of(subject, spec)]


def _simulated(subject: Regulator | Observer, scene: Scene) -> Trajectory:
    observer = _observer_of(subject)
    if isinstance(subject, Regulator):
        controller, delay = subject.controller, subject.delay
    else:  # any law will do, to move the converter
        controller, delay = PIPBC(observer.converter, observer.dt, _midway(observer.converter)), 0
    return simulate(
        observer.converter,
        controller,
        observer,
        duration=scene.steps * observer.dt,
        initial=scene.initial,
        events=[Event(k * observer.dt, **change) for k, change in scene.changes.items() if change],
        delay=delay,
        pwm=observer.pwm,
        measure_v_in=takes_input(subject),
    )


def _play(fresh: Regulator | Observer, scene: Scene, precision: Precision) -> Iterator[Row]:
    """Step a copy through the samples of a scene, rounded as the C will have them."""
    run, subject = _simulated(fresh, scene), copy.copy(fresh)
    samples = run.measurement.reshape(len(run.duty), -1).astype(precision.dtype).astype(float)
    observer = _observer_of(subject)
    if isinstance(subject, Regulator):
        rows = _regulated(subject, scene, samples, _repeats(run, scene))
    else:
        rows = _observed(subject, samples, run.duty)
    learned = 0
    for k, row in enumerate(rows):
        yield row if k else dataclasses.replace(row, cues={"INIT": 0} | row.cues)
        learned += isinstance(observer, AdaptiveGPEBO) and observer.identified
        if learned == _AFTER:
            break


def _repeats(run: Trajectory, scene: Scene) -> Iterator[tuple[int, int]]:
    """Yield the steps that get a row, each with the number of steps that it stands for."""
    faults = [None] * len(run.duty) if run.fault is None else run.fault
    stages = np.searchsorted(sorted(scene.changes), range(len(faults)), side="right")
    alike = itertools.groupby(range(len(faults)), lambda k: (faults[k], stages[k]))
    for (fault, _), group in alike:
        steps = list(group)
        times = [1] * len(steps)
        if fault and (skipped := steps[_WAITING:-2]):  # the last two show when the wait ends
            steps[_WAITING:-2], times[_WAITING:-2] = skipped[-1:], [len(skipped)]
        yield from zip(steps, times, strict=True)


def _observed(observer: Observer, samples: Array, duties: Array) -> Iterator[Row]:
    for y, duty in zip(samples, duties, strict=True):
        estimate = observer.update(y)
        observer.predict(duty)
        yield Row(np.append(y, duty), estimate, {})


def _regulated(
    regulator: Regulator, scene: Scene, samples: Array, repeats: Iterator[tuple[int, int]]
) -> Iterator[Row]:
    v_in, measured = circuit_of(regulator.observer.converter).v_in, takes_input(regulator)
    held: Cues = {}
    for k, times in repeats:
        change = scene.changes.get(k, {})
        command(regulator.controller, {name: change[name] for name in COMMANDS if name in change})
        v_in = change.get("v_in", v_in)
        for _ in range(times):
            duty = regulator.step(samples[k], v_in if measured else None)
        cues = {"INPUT": v_in} if measured else {}
        if guard := guard_of(regulator.controller):
            fault = supervision_of(regulator.controller).fault
            cues["EXPECT"] = regulator.gates + 2 * regulator.power_good + 4 * fault
        cues, held = {name: x for name, x in cues.items() if x != held.get(name)}, cues
        if times > 1:
            cues["REPEAT"] = times
        if "reference" in change:
            cues["REFERENCE"] = change["reference"]
        if "enabled" in change:
            cues["ENABLE"] = change["enabled"]
        if guard and "current_limit" in change:
            cues["LIMIT"] = change["current_limit"][guard.envelope.limited[0]][1]
        yield Row(samples[k], np.atleast_1d(duty), cues)
