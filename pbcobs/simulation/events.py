"""Changes that happen during a simulation."""

import copy
import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pbcobs import _checks
from pbcobs.control.base import Controller, enable, guard_of, set_current_limit
from pbcobs.converter.references import by_name, changed, is_output_alone
from pbcobs.converter.topology import Topology
from pbcobs.sampling.plant import Conditions
from pbcobs.simulation.faults import KEYWORDS, Faults, sensor_faults

COMMANDS = ("reference", "enabled", "current_limit")  # what the controller is told


class Event:
    """A command, a change of the plant or a fault, at the first sample from `time` on.

    The observer and the controller are told only of commands. Currents and voltages carry over.

    Parameters
    ----------
    time : float
        When, in s from the start.
    **changes
        The commands are ``reference``, in V or by name as ``{"i_q": 5}``, and a protected
        regulator's ``enabled`` and ``current_limit``, in A.

        The plant takes any of its parameters, such as ``r_load=30.0``; ``i_load``, ``p_load`` or
        ``dead_time``, as for `simulate`; and ``gates=False``, which turns the gate driver off.

        A sensor is named as in ``measure``, or ``"v_in"``. ``open_wire="v_out"`` reads zero and
        noise, and ``open_wire={"v_out": 1e-4}`` decays to that with a time constant in s.
        ``frozen="v_out"`` keeps the value that it has, and ``frozen={"v_out": 4.9}`` a given one,
        in V or A. ``missing="v_out"`` reads NaN. Each lasts until ``repaired="v_out"``.
    """

    def __init__(self, time: float, **changes: Any) -> None:
        self.time = _checks.non_negative("time", time)
        if not changes:
            raise ValueError("an Event needs a change, such as reference=-5.0 or r_load=30.0")
        self.changes = changes

    def __repr__(self) -> str:
        changes = ", ".join(f"{name}={value!r}" for name, value in self.changes.items())
        return f"Event({self.time!r}, {changes})"


@dataclasses.dataclass(frozen=True)
class Stage:
    """What holds from one step of the loop until before another."""

    start: int
    end: int
    plant: Topology
    reference: float
    conditions: Conditions
    driven: bool = True  # whether the gate driver works
    commands: dict[str, Any] = dataclasses.field(default_factory=dict)  # given at its start
    faults: Faults = dataclasses.field(default_factory=dict)  # that begin or end then

    def resistive(self) -> Topology:
        """Return the plant with a resistor that draws all of its load, at the reference."""
        if not (self.conditions.draws and (volts := abs(self.reference))):
            return self.plant
        extra = (self.conditions.i_load + self.conditions.p_load / volts) / volts
        drawn = 1 / self.plant.parameters["r_load"] + extra
        return self.plant.replace(r_load=1 / drawn if drawn > 0 else math.inf)


def command(controller: Controller, commands: dict[str, Any]) -> None:
    """Give a controller some of `COMMANDS`."""
    if "reference" in commands:
        before = controller.references
        if changed(before, commands["reference"]) != before:
            controller.reference = commands["reference"]
    if "current_limit" in commands:
        set_current_limit(controller, commands["current_limit"])
    if "enabled" in commands:
        if guard_of(controller) is None:
            raise ValueError(
                "enabled needs a regulator with protection=True; gates=False turns any driver off"
            )
        enable(controller, _flag("enabled", commands["enabled"]))


def stages_of(
    first: Stage, controller: Controller, events: Iterable[Event], sensors: tuple[str, ...]
) -> list[Stage]:
    """Apply the events on paper, so that a bad one is refused before anything runs.

    They cut up the `first` stage, which lasts the whole run, and may break the named `sensors`.
    """
    given = [events] if isinstance(events, Event) else list(events)
    if not all(isinstance(event, Event) for event in given):
        raise TypeError(f"events must be a sequence of Event, got {events!r}")
    stages, values = [first], first.plant.parameters
    for event in sorted(given, key=lambda event: event.time):
        last, changes = stages[-1], dict(event.changes)
        others = {x: changes.pop(x) for x in event.changes if x not in values or x == "reference"}
        if commands := {name: others.pop(name) for name in COMMANDS if name in others}:
            if "reference" in commands:
                named = by_name(commands["reference"])
                commands["reference"] = named["v_out"] if is_output_alone(named) else named
            command(controller := copy.copy(controller), commands)
        reference = controller.reference if "reference" in commands else last.reference
        broken = {name: others.pop(name) for name in KEYWORDS if name in others}
        faults = sensor_faults(broken, sensors, controller.dt)
        driven = _flag("gates", others.pop("gates", last.driven))
        for name in others.keys() - vars(last.conditions).keys():
            known = [*COMMANDS, *values, *vars(last.conditions), "gates", *KEYWORDS]
            raise ValueError(f"{event!r}: {_checks.not_among('parameter', name, known)}")
        plant = last.plant.replace(**changes) if changes else last.plant
        start = math.ceil(min(event.time / controller.dt * (1 - 1e-12), 1e18))
        conditions = dataclasses.replace(last.conditions, **others)
        stages[-1] = dataclasses.replace(last, end=min(start, first.end))
        stages.append(
            Stage(start, first.end, plant, reference, conditions, driven, commands, faults)
        )
    return [stage for stage in stages if stage.start < first.end]


def _flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)
