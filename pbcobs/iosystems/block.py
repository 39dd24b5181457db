"""A regulator as a python-control system."""

import copy
import functools
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs._extras import python_control
from pbcobs.control.regulator import Regulator
from pbcobs.control.state_vector import StateVector
from pbcobs.converter.model import duty_names
from pbcobs.converter.topology import circuit_of


def as_block(
    regulator: Regulator, *, reference_input: bool = False, v_in_input: bool = False
) -> Any:
    """Return a regulator as a discrete-time ``control.NonlinearIOSystem`` named ``"regulator"``.

    Its inputs are the observer's measurements. Its outputs are the duty for the period that
    starts now, so any delay is included, and ``<state>_estimate``. All of its memory is in its
    state vector, so it may be evaluated any number of times a step. The zero state stands for
    the regulator as it is now; the regulator itself is left unchanged.

    Parameters
    ----------
    regulator : Regulator
        The regulator.
    reference_input : bool
        Whether to add the input ``reference``, in V. While that is zero, the reference stays.
    v_in_input : bool
        Whether to add the measured input voltage as the input ``v_in``, in V. While that is zero,
        the last one holds.
    """
    if not isinstance(regulator, Regulator):
        raise TypeError(f"regulator must be a Regulator, got {regulator!r}")
    memory, circuit = StateVector(copy.copy(regulator)), circuit_of(regulator.observer.converter)
    measure = regulator.observer.measure

    @functools.lru_cache(4)
    def step(x: bytes, inputs: tuple[float, ...]) -> tuple[Array, Array]:
        worker = memory.restore(np.frombuffer(x))
        if reference_input and inputs[-1] not in (0, worker.controller.reference):
            worker.controller.reference = inputs[-1]
        waiting = worker.duty
        duty = worker.step(
            inputs[: len(measure)], inputs[len(measure)] or None if v_in_input else None
        )
        return memory.save(), np.r_[waiting if worker.delay else duty, worker.estimate]

    def part(index: int) -> Any:
        return lambda _t, x, u, _params: step(np.array(x, float).tobytes(), tuple(u))[index].copy()

    return python_control().nlsys(
        part(0),
        part(1),
        inputs=[*measure, *["v_in"] * v_in_input, *["reference"] * reference_input],
        outputs=[*duty_names(circuit.m), *(f"{name}_estimate" for name in circuit.states)],
        states=len(memory.start),
        dt=regulator.observer.dt,
        name="regulator",
    )
