"""Converters as python-control systems."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._extras import python_control
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.model import at_duty, duty_names, ends_of
from pbcobs.converter.operating_point import operating_point
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.sampling.maps import sample
from pbcobs.sampling.sensor import sensor


class _Default(float):
    """A converter's own value. An interconnection hands it to every other converter too."""


def as_nlsys(
    converter: Topology, dt: float | None = None, *, pwm: str | None = None, name: str = "converter"
) -> Any:
    """Return a converter as a ``control.NonlinearIOSystem``.

    Its input is ``duty`` (``duty_1`` … if there are several), which saturates at its ends. Its
    outputs are the model's outputs and states, and its ``params`` are the component values.
    Interconnected converters keep their own; ``params={"v_in": 30}`` sets that of all, and
    ``params={"converter.v_in": 30}`` that of the one with this `name`. A copy that is renamed
    answers to its new name.

    Parameters
    ----------
    converter : Topology
        The converter.
    dt : float, optional
        The period of an exact discrete-time system, in s, as is needed in a loop with
        `as_block`; that has the last duty as further states. By default, continuous time.
    pwm : {None, "trailing", "leading", "center"}
        For the discrete-time system, as for `GPEBO`.
    name : str
        The system's name.
    """
    circuit = circuit_of(converter)
    n, duties, ends = circuit.n, duty_names(circuit.m), ends_of(circuit.model)
    names = list(dict.fromkeys([*circuit.model.outputs, *circuit.states]))
    if dt is not None:
        sample(circuit, dt, pwm)
    elif pwm is not None:
        raise ValueError("pwm needs dt, the switching period")

    own = converter.parameters

    @functools.lru_cache(4)
    def variant(*values: Any) -> Circuit:
        return circuit_of(converter.replace(**dict(zip(converter.parameters, values, strict=True))))

    def circuit_at(system: Any, params: dict[str, Any]) -> Circuit:
        prefix = f"{system.name}."
        named = {k.removeprefix(prefix): x for k, x in params.items() if str(k).startswith(prefix)}
        for key in named.keys() - own.keys():
            raise ValueError(_checks.not_among(f"parameter of {system.name}", key, own))
        shared = {k: params[k] for k in own if not isinstance(params[k], _Default)}
        given = system.params | shared | named
        return variant(*(own[k] if isinstance(given[k], _Default) else given[k] for k in own))

    def update(system: Any, _t: float, x: Array, u: Array, params: dict[str, Any]) -> Array:
        circuit, u = circuit_at(system, params), np.clip(u, *ends)
        if dt is None:
            return at_duty(circuit.Lambda, u) @ x + at_duty(circuit.drive, u)
        step = sample(circuit, dt, pwm).maps(u[None])[0][0]
        return np.r_[x[:n] + step @ np.r_[x[:n], 1, circuit.v_in, 0], u]

    def output(system: Any, _t: float, x: Array, u: Array, params: dict[str, Any]) -> Array:
        circuit = circuit_at(system, params)
        if dt is None:
            return np.array([at_duty(circuit.row(key), np.clip(u, *ends)) @ x for key in names])
        x, period = np.array(x, float), sample(circuit, dt, pwm).compiled
        return sensor(circuit, names).read(period, x[None, :n], x[None, n:])[0]

    states = [*circuit.states, *(f"last_{duty}" for duty in duties if dt is not None)]
    signals = {"inputs": duties, "outputs": names, "states": states, "name": name}
    defaults = {k: _Default(x) if type(x) in (int, float) else x for k, x in own.items()}
    system = python_control().nlsys(update, output, params=defaults, dt=dt or 0, **signals)
    # A deep copy rebinds a partial's arguments, so each copy reads its own name.
    system.updfcn, system.outfcn = (functools.partial(f, system) for f in (update, output))
    return system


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
    circuit = circuit_of(converter)
    state, duty = operating_point(converter, reference, circuit.duty_range)
    known = [*duty_names(circuit.m), "v_in"]
    inputs = known[:-1] if inputs is None else _checks.names("inputs", inputs)
    for name in set(inputs) - set(known):
        raise ValueError(_checks.not_among("input", name, known))
    outputs = _checks.names("outputs", outputs)
    rows = np.array([circuit.row(name) for name in outputs])
    line = circuit.model.Q @ at_duty(circuit.model.G, duty)[:, 0]
    B = np.vstack([circuit.duty_jacobian(state), line]).T
    D = np.pad(rows[:, 1:] @ state, ((0, 0), (0, 1)))
    chosen = [known.index(name) for name in inputs]
    A, C = at_duty(circuit.Lambda, duty), at_duty(rows.swapaxes(0, 1), duty)
    signals = {"inputs": list(inputs), "outputs": list(outputs), "states": list(circuit.states)}
    return python_control().ss(A, B[:, chosen], C, D[:, chosen], name="converter", **signals)
