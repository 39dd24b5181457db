"""What a regulator shows of its protection."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pbcobs._kernel import kernel
from pbcobs.control.base import Controller, enable, guard_of, set_current_limit, supervision_of
from pbcobs.protection.guard import UNLIMITED, Guard
from pbcobs.protection.settings import FAULTS, STATES, Protection


class Supervised:
    """The part of `Regulator` that tells and sets the supervisor's state."""

    _controller: Controller

    def _guard(self, name: str) -> Guard:
        if (guard := guard_of(self._controller)) is None:
            raise AttributeError(f"only a protected regulator has {name}; give protection=True")
        return guard

    @property
    def protection(self) -> Protection | None:
        """Its settings, with the defaults filled in; None without protection."""
        guard = guard_of(self._controller)
        return guard.settings if guard else None

    @property
    def gates(self) -> bool:
        """Whether to switch; if not, turn both switches off at once. True without protection."""
        return supervision_of(self._controller).gates

    @property
    def fault(self) -> str | None:
        """What keeps the gates off, by name; None if no fault does."""
        return FAULTS[supervision_of(self._controller).fault % len(FAULTS)]

    @property
    def state(self) -> str:
        """``"off"``, ``"starting"``, ``"running"`` or ``"fault"``.

        A current limit, or a new reference, takes it back to starting.
        """
        self._guard("a state")
        return STATES[supervision_of(self._controller).state % len(STATES)]

    @property
    def power_good(self) -> bool:
        """Whether the output has reached the reference, and stayed within its trips since."""
        return self.state == "running"

    @property
    def enable(self) -> Callable[[bool], None]:
        """``enable(False)`` stops, and clears a fault; ``enable(True)`` starts softly."""
        self._guard("enable")

        def switch(on: bool = True) -> None:
            if not isinstance(on, int | np.bool_ | np.integer):
                raise TypeError(f"enable takes True or False, got {on!r}")
            enable(self._controller, bool(on))

        return switch

    @property
    def current_limit(self) -> dict[str, tuple[float, float]]:
        """The least and the most of each limited current, in A. It can be set at any time.

        A lone number is the most, and a current that is left out is not limited. Each counts in the
        direction that the load draws it.
        """
        names = self._guard("current_limit").envelope.limited
        memory = kernel.memory(self._controller)
        pairs = np.column_stack([memory["supervisor.least"], memory["supervisor.most"]])
        pairs = np.where(np.abs(pairs) < UNLIMITED, pairs, np.copysign(math.inf, pairs)).tolist()
        return {
            x: (low, high)
            for x, (low, high) in zip(names, pairs, strict=False)
            if min(-low, high) < math.inf
        }

    @current_limit.setter
    def current_limit(self, limits: Mapping[str, Any] | None) -> None:
        self._guard("current_limit")
        set_current_limit(self._controller, limits)
