"""What a replay puts a designed regulator through, beside a start from rest.

No plant answers a port's duties, so its rounding errors can grow. Each scene is therefore short,
and begins afresh, with the converter at its operating point.
"""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pbcobs._checks import Array
from pbcobs.control.base import guard_of
from pbcobs.control.regulator import Regulator
from pbcobs.protection.guard import patience_of
from pbcobs.synthesis.specification import Specification

_STAGE = 4  # between two events, in √(LC)
_STAGE_STEPS = 16, 80  # at least two rounds of the slow work, and no more than the flash can spare
_LINE = 0.8  # of the way to each end of the input's range, which may be a trip's threshold
_LIGHT = 50  # times the heaviest load's resistance
_LOWERED = 0.9  # of the reference
_LIMITED = 0.7  # of the full load's current
_LONGEST_WAIT = 200_000  # steps; a longer one is cut short by a command, as a latch is


class Scene(NamedTuple):
    """A run of so many steps, with the changes of an `Event` by their step."""

    steps: int
    changes: dict[int, dict[str, Any]]
    initial: Array | None = None


def scenes_of(regulator: Regulator, spec: Specification) -> Iterator[Scene]:
    """Yield line steps, a light load, a fault with its retry, commands, and an open wire."""
    stage = int(np.clip(_STAGE / spec.turn, *_STAGE_STEPS))
    heaviest, lightest = spec.r_load

    def scene(*changes: dict[str, Any]) -> Scene:
        timed = {stage * k: change for k, change in enumerate(changes, 1)}
        return Scene(stage * (len(changes) + 1), timed, spec.envelope.point[0])

    nominal = spec.circuit.v_in
    yield scene(*({"v_in": nominal + _LINE * (end - nominal)} for end in spec.v_in))
    yield scene({"r_load": min(_LIGHT * heaviest, lightest)}, {"r_load": heaviest})
    yield _fault(regulator, spec, stage)
    if commands := list(_commands(regulator)):
        yield scene(*commands)
    if regulator.protection:
        yield scene({}, {"open_wire": "v_out"})


def _fault(regulator: Regulator, spec: Specification, stage: int) -> Scene:
    """Lose the samples. That trips by a count of steps, which no rounding can move."""
    repaired = stage + patience_of(spec.turn) + stage
    changes: dict[int, dict[str, Any]] = {
        stage: {"missing": "v_out"},
        repaired: {"repaired": "v_out"},
    }
    guard = guard_of(regulator.controller)
    wait = int(guard.compiled.record["wait"]) if guard else 0
    if guard and not 0 < wait <= _LONGEST_WAIT:
        wait = stage + 2
        changes |= {repaired + stage: {"enabled": False}, repaired + wait: {"enabled": True}}
    return Scene(repaired + wait + stage, changes, spec.envelope.point[0])


def _commands(regulator: Regulator) -> Iterator[dict[str, Any]]:
    with contextlib.suppress(ValueError):  # a design may allow no lower reference
        copy.copy(regulator).reference = lower = _LOWERED * regulator.reference
        yield {"reference": lower}
    if guard := guard_of(regulator.controller):
        for name in guard.envelope.limited[:1]:
            most = _LIMITED * guard.envelope.full_current(name)
            yield {"current_limit": regulator.current_limit | {name: (-most, most)}}
        yield {"enabled": False}
        yield {"enabled": True}
