"""Converters and regulators as python-control systems. It is imported when one is made."""

import copy
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pbcobs import _checks, sampling
from pbcobs._checks import Array
from pbcobs.control.pipbc import PIPBC, operating_point
from pbcobs.control.regulator import Regulator
from pbcobs.model import PortHamiltonian, at_duty
from pbcobs.topology import Topology, model_of


def as_nlsys(converter: Topology, dt: float | None = None, *, pwm: str | None = None) -> Any:
    """Return a converter as a ``control.NonlinearIOSystem`` named ``"converter"``.

    Its input is ``duty`` (``duty_1`` … if there are several), which saturates at 0 and 1. Its
    outputs are the model's outputs and states, and its ``params`` are the component values.

    Parameters
    ----------
    converter : Topology
        The converter.
    dt : float, optional
        The period of an exact discrete-time system, in s, as is needed in a loop with
        `as_block`; that has the last duty as further states. By default, continuous time.
    pwm : {None, "trailing", "leading", "center"}
        For the discrete-time system, as for `GPEBO`.
    """
    model = model_of(converter)
    n, duties = model.n, _duty_names(model)
    names = list(dict.fromkeys([*model.outputs, *model.states]))
    if dt is not None:
        sampling.sample(model, dt, pwm)
    elif pwm is not None:
        raise ValueError("pwm needs dt, the switching period")

    @functools.lru_cache(4)
    def variant(*values: Any) -> PortHamiltonian:
        return converter.replace(**dict(zip(converter.parameters, values, strict=True)))._model

    def model_at(params: dict[str, Any]) -> PortHamiltonian:
        return variant(*(params[name] for name in converter.parameters))

    def update(_t: float, x: Array, u: Array, params: dict[str, Any]) -> Array:
        model, u = model_at(params), np.clip(u, 0.0, 1.0)
        if dt is None:
            return at_duty(model._Lambda, u) @ x + at_duty(model._drive, u)
        sampled = sampling.sample(model, dt, pwm)
        step = sampled.split(sampled.compiled.exact(u[None]))[0][0]
        return np.r_[x[:n] + step @ np.r_[x[:n], 1, model.E[0], 0], u]

    def output(_t: float, x: Array, u: Array, params: dict[str, Any]) -> Array:
        model = model_at(params)
        if dt is None:
            return np.array([at_duty(model._row(name), np.clip(u, 0, 1)) @ x for name in names])
        x, period = np.array(x, float), sampling.sample(model, dt, pwm).compiled
        return sampling.sensor(model, names).read(period, x[None, :n], x[None, n:])[0]

    states = [*model.states, *(f"last_{name}" for name in duties if dt is not None)]
    signals = {"inputs": duties, "outputs": names, "states": states, "name": "converter"}
    return _control().nlsys(update, output, params=converter.parameters, dt=dt or 0, **signals)


def as_statespace(
    converter: Topology,
    reference: float,
    *,
    inputs: str | Sequence[str] | None = None,
    outputs: str | Sequence[str] = "v_out",
) -> Any:
    """Return the averaged converter, linearised at a reference, as a ``control.StateSpace``.

    Parameters
    ----------
    converter : Topology
        The converter.
    reference : float
        The output voltage of the operating point, in V.
    inputs : str or sequence of str, optional
        Among ``"duty"`` (or ``"duty_1"`` …) and ``"v_in"``; by default the duties.
    outputs : str or sequence of str
        Among the model's outputs and states.
    """
    model = model_of(converter)
    state, duty = operating_point(converter, _checks.finite("reference", reference), (0, 1))
    known = [*_duty_names(model), "v_in"]
    inputs = known[:-1] if inputs is None else _checks.names("inputs", inputs)
    for name in set(inputs) - set(known):
        raise ValueError(_checks.not_among("input", name, known))
    outputs = _checks.names("outputs", outputs)
    rows = np.array([model._row(name) for name in outputs])
    line = model.Q @ at_duty(model.G, duty)[:, 0]
    B = np.vstack([model._Lambda[1:] @ state + model._drive[1:], line]).T
    D = np.pad(rows[:, 1:] @ state, ((0, 0), (0, 1)))
    chosen = [known.index(name) for name in inputs]
    A, C = at_duty(model._Lambda, duty), at_duty(rows.swapaxes(0, 1), duty)
    signals = {"inputs": list(inputs), "outputs": list(outputs), "states": list(model.states)}
    return _control().ss(A, B[:, chosen], C, D[:, chosen], name="converter", **signals)


def as_block(regulator: Regulator, *, reference_input: bool = False) -> Any:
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
    """
    if not isinstance(regulator, Regulator):
        raise TypeError(f"regulator must be a Regulator, got {regulator!r}")
    memory, model = _Memory(copy.copy(regulator)), regulator.observer.converter._model
    measure = regulator.observer.measure

    @functools.lru_cache(4)
    def step(x: bytes, inputs: tuple[float, ...]) -> tuple[Array, Array]:
        worker = memory.restore(np.frombuffer(x))
        if reference_input and inputs[-1] not in (0, worker.controller.reference):
            worker.controller.reference = inputs[-1]
        waiting = worker.duty
        duty = worker.step(inputs[: len(measure)])
        return memory.save(), np.r_[waiting if worker.delay else duty, worker.estimate]

    def part(index: int) -> Any:
        return lambda _t, x, u, _params: step(np.array(x, float).tobytes(), tuple(u))[index].copy()

    return _control().nlsys(
        part(0),
        part(1),
        inputs=[*measure, *["reference"] * reference_input],
        outputs=[*_duty_names(model), *(f"{name}_estimate" for name in model.states)],
        states=len(memory.start),
        dt=regulator.observer.dt,
        name="regulator",
    )


class _Memory:
    """All that a regulator's step changes, as a vector whose first entry says that it is set."""

    def __init__(self, regulator: Regulator) -> None:
        self._regulator, self._shape = regulator, self._parts(regulator)
        n = regulator.observer.converter._model.n
        columns = n + len(regulator.observer.parameters)
        pad = sampling.padded
        self._used = {
            "Phi": columns * pad(n),
            "Omega": columns * pad(columns),
            "covariance": n * pad(n),
        }
        self.start = self.save()

    @staticmethod
    def _parts(regulator: Regulator) -> dict[str, Any]:
        observer, controller = regulator.observer, regulator.controller
        parts = {
            "observer": observer._memory,
            "controller": controller._memory,
            "target": controller._target,
            "loop": regulator._loop,
        }
        if isinstance(controller, PIPBC):  # fixed by the estimates at the last change of reference
            parts["ahead"] = controller._ahead.tolist()
        return parts

    def save(self) -> Array:
        return np.array([1.0, *self._flatten("", self._parts(self._regulator))])

    def restore(self, x: Array) -> Regulator:
        parts = self._fill("", self._shape, iter((x if x[0] else self.start)[1:].tolist()))
        regulator, controller = self._regulator, self._regulator.controller
        if controller.reference != parts["target"]["reference"]:
            controller.reference = parts["target"]["reference"]
        if isinstance(controller, PIPBC):
            controller._load(parts["target"], np.array(parts["ahead"]), controller._curve)
        regulator.observer._memory, controller._memory = parts["observer"], parts["controller"]
        regulator._loop = parts["loop"]
        return regulator

    def _flatten(self, key: str, value: Any) -> list[float]:
        if isinstance(value, dict):
            return [x for name, item in value.items() for x in self._flatten(name, item)]
        if isinstance(value, list) and not isinstance(value[0], float):
            return [x for item in value for x in self._flatten("", item)]
        return value[: self._used.get(key)] if isinstance(value, list) else [value]

    def _fill(self, key: str, like: Any, numbers: Iterator[float]) -> Any:
        if isinstance(like, dict):
            return {name: self._fill(name, item, numbers) for name, item in like.items()}
        if isinstance(like, list):
            used = self._used.get(key, len(like))
            return [self._fill("", item, numbers) for item in like[:used]] + like[used:]
        return type(like)(next(numbers))


def _duty_names(model: PortHamiltonian) -> list[str]:
    return ["duty"] if model.m == 1 else [f"duty_{i + 1}" for i in range(model.m)]


def _control() -> Any:
    try:
        import control
    except ImportError as error:
        raise ImportError("this needs python-control: pip install control") from error
    return control
