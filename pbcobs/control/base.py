"""What the controllers share: a period, a reference, gains and limits."""

import copy
from typing import Any

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs._kernel.records import Gains
from pbcobs._stored import Storable

LARGEST_GAIN = 1e100


class Controller(Storable, kernel.Controller):
    """The base class of every controller."""

    @property
    def dt(self) -> float:
        """The period, in s."""
        raise NotImplementedError

    @property
    def reference(self) -> float:
        """The output voltage to regulate to, in V. It can be set at any time."""
        return self._reference

    @reference.setter
    def reference(self, value: float) -> None:
        self._retarget(_checks.finite("reference", value))

    def reset(self) -> None:
        """Clear the integral, and whatever else it has learned."""
        self._clear()

    def _retarget(self, reference: float) -> None:
        raise NotImplementedError


class GainedController(Controller):
    """The base class of `PIPBC` and `PI`, whose gains can be chosen."""

    def _set_gains(self, dt: float, kp: Array, ki: Array, limits: tuple[float, float]) -> None:
        for name, gain in (("kp", max(kp)), ("ki", max(ki)), ("ki · dt", max(ki.tolist()) * dt)):
            if gain > LARGEST_GAIN:
                raise ValueError(f"{name} must be at most {LARGEST_GAIN:g}, got {gain:g}")
        self._gains = Gains(dt, kp, ki, limits)

    @property
    def dt(self) -> float:
        """The period, in s."""
        return self._gains.dt

    @property
    def kp(self) -> Any:
        """The proportional gain; a vector if there are several duties."""
        return _lone(self._gains.kp)

    @property
    def ki(self) -> Any:
        """The integral gain; a vector if there are several duties."""
        return _lone(self._gains.ki)

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest duty."""
        return self._gains.limits

    @property
    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("dt", "reference", "kp", "ki", "limits")}


def retuned(controller: Controller, **changes: Any) -> Any:
    """Return a new controller with other gains, or another reference."""
    if isinstance(controller, GainedController):
        return type(controller)(**{**controller._arguments, **changes})
    twin = copy.copy(controller)
    twin.reference = changes["reference"]
    return twin


def duty_limits(limits: object) -> tuple[float, float]:
    """Check a pair of duty limits."""
    low, high = _checks.vector("limits", limits, 2).tolist()
    if not 0 <= low < high <= 1:
        raise ValueError(f"limits must be (low, high) with 0 ≤ low < high ≤ 1, got {limits!r}")
    return low, high


def periods_of_delay(delay: object) -> int:
    """Check a computation delay."""
    if not (isinstance(delay, int | np.integer) and delay in (0, 1)):
        raise ValueError(f"delay must be 0 or 1 periods, got {delay!r}")
    return int(delay)


def _lone(values: Array) -> Any:
    return float(values[0]) if len(values) == 1 else values.copy()
