"""Changes that happen during a simulation."""

from typing import Any

from pbcobs import _checks


class Event:
    """A change of the reference, or of the plant, at the first sample from `time` on.

    Only the plant changes: its observer and controller are not told. Currents and voltages
    carry over.

    Parameters
    ----------
    time : float
        When, in s from the start.
    **changes
        ``reference`` in V, or any parameter of the plant, such as ``r_load=30.0``.
    """

    def __init__(self, time: float, **changes: Any) -> None:
        self.time = _checks.non_negative("time", time)
        if not changes:
            raise ValueError("an Event needs a change, such as reference=-5.0 or r_load=30.0")
        self.changes = changes

    def __repr__(self) -> str:
        changes = ", ".join(f"{name}={value!r}" for name, value in self.changes.items())
        return f"Event({self.time!r}, {changes})"
