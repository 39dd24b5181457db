"""A regulator as a python-control system."""

import copy
import functools
from typing import Any

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._extensible import warn_of_originals
from pbcobs._extras import python_control
from pbcobs.control.regulator import Regulator
from pbcobs.control.state_vector import StateVector
from pbcobs.converter.model import duty_names
from pbcobs.converter.topology import circuit_of


def as_block(
    regulator: Regulator,
    *,
    reference_input: bool = False,
    v_in_input: bool = False,
    missing: float | None = None,
) -> Any:
    """Return a regulator as a discrete-time ``control.NonlinearIOSystem`` named ``"regulator"``.

    Its inputs are the observer's measurements. Its outputs are the duty for the period that
    starts now, so any delay is included, and ``<state>_estimate``; under protection also ``gates``,
    which is 1 or 0. All of its memory is in its state vector, so it may be evaluated any number of
    times a step. The zero state stands for the regulator as it is now; the regulator
    itself is left unchanged.

    Parameters
    ----------
    regulator : Regulator
        The regulator.
    reference_input : bool
        Whether to add the input ``reference``, in V. While that is zero, the reference stays.
    v_in_input : bool
        Whether to add the measured input voltage as the input ``v_in``, in V. While that is zero,
        the last one holds.
    missing : float, optional
        A value that marks a missing sample, since an interconnection cannot carry a NaN.
    """
    if not isinstance(regulator, Regulator):
        raise TypeError(f"regulator must be a Regulator, got {regulator!r}")
    twin = copy.copy(regulator)
    warn_of_originals(*([x, x.controller, x.observer] for x in (regulator, twin)))
    memory, circuit = StateVector(twin), circuit_of(regulator.observer.converter)
    measure, protected = regulator.observer.measure, regulator.protection is not None

    marker = None if missing is None else _checks.finite("missing", missing)
    retries: list[float] = []  # the times at which the output was asked for with a NaN

    @functools.lru_cache(4)
    def step(x: bytes, inputs: tuple[float, ...]) -> tuple[Array, Array, ValueError | None]:
        worker, refusal = memory.restore(np.frombuffer(x)), None
        if reference_input and inputs[-1] not in (0, worker.controller.reference):
            try:
                worker.controller.reference = inputs[-1]
            except ValueError as error:
                refusal = error
        samples = [np.nan if y == marker else y for y in inputs]
        waiting, v_in = worker.duty, samples[len(measure)] or None if v_in_input else None
        duty = worker.step(samples[: len(measure)], v_in)
        outputs = np.r_[
            waiting if worker.delay else duty, worker.estimate, [worker.gates] * protected
        ]
        return memory.save(), outputs, refusal

    def update(_t: float, x: Array, u: Array, _params: object) -> Array:
        retries.clear()
        following, _, refusal = step(np.array(x, float).tobytes(), tuple(u))
        if refusal:  # only now is it sure that the reference was not just a trial value
            raise refusal
        return following.copy()

    def output(t: float, x: Array, u: Array, _params: object) -> Array:
        retries[:] = [*(earlier for earlier in retries if earlier == t), t] * int(np.isnan(u).any())
        if len(retries) > 2:
            retries.clear()
            raise ValueError(
                "python-control cannot pass a NaN through an interconnection. Mark a missing "
                "sample with a number, and give that to as_block as `missing`"
            )
        return step(np.array(x, float).tobytes(), tuple(u))[1].copy()

    return python_control().nlsys(
        update,
        output,
        inputs=[*measure, *["v_in"] * v_in_input, *["reference"] * reference_input],
        outputs=[
            *duty_names(circuit.m),
            *(f"{name}_estimate" for name in circuit.states),
            *["gates"] * protected,
        ],
        states=len(memory.start),
        dt=regulator.observer.dt,
        name="regulator",
    )
