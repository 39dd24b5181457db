"""Changes that happen during a simulation."""

import copy
import dataclasses
import math
from collections.abc import Iterable
from typing import Any

from pbcobs import _checks
from pbcobs.control.base import Controller
from pbcobs.converter.topology import Topology
from pbcobs.sampling.plant import Conditions


class Event:
    """A change of the reference, or of the plant, at the first sample from `time` on.

    Only the plant changes: its observer and controller are not told. Currents and voltages
    carry over.

    Parameters
    ----------
    time : float
        When, in s from the start.
    **changes
        ``reference`` in V; any parameter of the plant, such as ``r_load=30.0``; or ``i_load``,
        ``p_load`` or ``dead_time``, as for `simulate`.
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

    def resistive(self) -> Topology:
        """Return the plant with a resistor that draws all of its load, at the reference."""
        if not (self.conditions.draws and (volts := abs(self.reference))):
            return self.plant
        extra = (self.conditions.i_load + self.conditions.p_load / volts) / volts
        return self.plant.replace(r_load=1 / (1 / self.plant.parameters["r_load"] + extra))


def stages_of(first: Stage, controller: Controller, events: Iterable[Event]) -> list[Stage]:
    """Apply the events on paper, so that a bad one is refused before anything runs.

    They cut up the `first` stage, which lasts the whole run.
    """
    given = [events] if isinstance(events, Event) else list(events)
    if not all(isinstance(event, Event) for event in given):
        raise TypeError(f"events must be a sequence of Event, got {events!r}")
    stages, values = [first], first.plant.parameters
    for event in sorted(given, key=lambda event: event.time):
        last, changes = stages[-1], dict(event.changes)
        reference = changes.pop("reference", last.reference)
        if "reference" in event.changes:
            copy.copy(controller).reference = reference
        others = {name: changes.pop(name) for name in changes.keys() - values.keys()}
        for name in others.keys() - vars(last.conditions).keys():
            known = ["reference", *values, *vars(last.conditions)]
            raise ValueError(f"{event!r}: {_checks.not_among('parameter', name, known)}")
        plant = last.plant.replace(**changes) if changes else last.plant
        start = math.ceil(min(event.time / controller.dt * (1 - 1e-12), 1e18))
        conditions = dataclasses.replace(last.conditions, **others)
        stages[-1] = dataclasses.replace(last, end=min(start, first.end))
        stages.append(Stage(start, first.end, plant, float(reference), conditions))
    return [stage for stage in stages if stage.start < first.end]
