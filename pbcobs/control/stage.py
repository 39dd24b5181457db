"""A control law that is written in Python, as a stage of a loop."""

from collections.abc import Callable, Sequence

import numpy as np

from pbcobs._checks import Array
from pbcobs._extensible import overrides, returned
from pbcobs._kernel import kernel
from pbcobs.control.base import Controller, traits_of

Probes = Sequence[Callable[[], None]]


class LawStage:
    """Calls a controller's `step` between probes, and checks the duty; stages.pxi calls this."""

    def __init__(self, part: Controller, before: Probes, after: Probes) -> None:
        self.part, self._on_output = part, traits_of(part).on_output
        self._before, self._after = before, after

    def restart(self) -> None:
        """Start the law afresh after a fault. The supervisor is under way, and stays so."""
        if not overrides(self.part):  # the kernel restarts its own
            return
        memory = kernel.live_memory(self.part)
        kept = {x: memory[x].copy() for x in memory if x.startswith(("supervisor", "reference"))}
        self.part.reset()
        for name, x in kept.items():
            memory[name][...] = x

    def step(self, state: Array, v_out: float, m: int) -> Array:
        """Return the m duties, within the controller's limits."""
        for probe in self._before:
            probe()
        duty = self.part.step(v_out if self._on_output else state)
        for probe in self._after:
            probe()
        low, high = self.part.limits
        return np.minimum(np.maximum(returned(self.part, "step", "duty", duty, m), low), high)


def law_stage(controller: Controller, before: Probes = (), after: Probes = ()) -> LawStage | None:
    """Return a controller's stage; None if the kernel can run it alone."""
    return LawStage(controller, before, after) if overrides(controller) or before or after else None
