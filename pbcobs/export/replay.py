"""The record that c/replay.c checks an export against: a simulated start, and Python's results."""

import copy
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs.control.base import guard_of, traits_of
from pbcobs.control.pipbc import PIPBC
from pbcobs.control.regulator import Regulator
from pbcobs.converter.references import Reference
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.export.precision import Precision
from pbcobs.observers.adaptive import AdaptiveGPEBO
from pbcobs.observers.base import Observer
from pbcobs.simulation.simulate import simulate

_STEPS = 1000  # which take 8 kB of flash
_LONGEST = 20_000  # steps that are waited for a window to be kept
_AFTER = 50  # steps on the learned model; with no plant to answer them, its gains let errors grow
_TOLERANCE = {"float": 1e-3, "double": 1e-6}  # of a duty, or of a state's largest size


def record_of(subject: Regulator | Observer, precision: Precision) -> dict[str, Any]:
    """Return the constants of the program."""
    subject = copy.copy(subject)
    subject.reset()
    observer = subject.observer if isinstance(subject, Regulator) else subject
    rows, learned = [], 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about a run that nobody asked for
        for row in _rows(subject, observer):
            rows.append(row)
            learned += isinstance(observer, AdaptiveGPEBO) and observer.identified
            if learned == _AFTER:
                break
    inputs, results = map(np.array, zip(*rows, strict=True))
    sizes = (
        np.ones(results.shape[1]) if isinstance(subject, Regulator) else np.abs(results).max(axis=0)
    )
    return {
        "STEPS": len(rows),
        "INPUTS": inputs.shape[1],
        "RESULTS": results.shape[1],
        "SAMPLES(row)": "(row)[0]" if len(observer.measure) == 1 else "(row)",
        "INPUT_VOLTAGE": circuit_of(observer.converter).v_in,
        "TOLERANCE": _TOLERANCE[precision.c_type] * np.where(sizes > 0, sizes, 1),
        "RECORD": np.hstack([inputs, results]),
    }


def takes_input(subject: Regulator | Observer) -> bool:
    """Tell whether the exported step is given v_in."""
    if not isinstance(subject, Regulator):
        return False
    traits = traits_of(subject.controller)
    designed = traits.design or traits.plan
    return bool(traits.measure_v_in if designed else guard_of(subject.controller))


def _midway(converter: Topology) -> Reference:
    circuit = circuit_of(converter)
    if circuit.has_one_switch:
        return circuit.branch.output(float(np.mean(circuit.branch.duties)))
    state = converter.steady_state(duty := circuit.probes[1]).state
    names = ["v_out", *circuit.states[: circuit.m - 1]]
    return {name: float(circuit.model.output(name, duty) @ state) for name in names}


def _rows(subject: Regulator | Observer, observer: Observer) -> Iterator[tuple[Array, Array]]:
    """Step the subject through a start from rest, and yield what it takes and what it gives."""
    converter, circuit = observer.converter, circuit_of(observer.converter)
    if isinstance(subject, Regulator):
        controller, delay = subject.controller, subject.delay
    else:  # any law will do, to move the converter
        controller, delay = PIPBC(converter, observer.dt, _midway(converter)), 0
    run = simulate(
        converter,
        controller,
        observer,
        duration=(_LONGEST if isinstance(observer, AdaptiveGPEBO) else _STEPS) * observer.dt,
        delay=delay,
        pwm=observer.pwm,
        measure_v_in=takes_input(subject),
    )
    v_in = [circuit.v_in] * takes_input(subject)
    for y, duty in zip(run.measurement.reshape(len(run.duty), -1), run.duty, strict=True):
        if isinstance(subject, Regulator):
            yield y, np.atleast_1d(subject.step(y, *v_in))
        else:
            estimate = subject.update(y)
            subject.predict(duty)
            yield np.append(y, duty), estimate
