"""What both controllers share: gains, limits, and being stored."""

from typing import Any

from pbcobs import _checks, _stored, sampling
from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs.model import MAX_DUTIES

LARGEST_GAIN = 1e100


class Controller(kernel.Controller):
    """The base class of `PIPBC` and `PI`."""

    def _set_gains(self, dt: float, kp: Array, ki: Array, limits: tuple[float, float]) -> None:
        for name, gain in (("kp", max(kp)), ("ki", max(ki)), ("ki · dt", max(ki.tolist()) * dt)):
            if gain > LARGEST_GAIN:
                raise ValueError(f"{name} must be at most {LARGEST_GAIN:g}, got {gain:g}")
        self._gains = {
            "kp": sampling.slots(kp, MAX_DUTIES),
            "ki": sampling.slots(ki, MAX_DUTIES),
            "low": [limits[0]] * MAX_DUTIES,
            "high": [limits[1]] * MAX_DUTIES,
            "dt": dt,
        }
        self._dt, self._kp, self._ki, self._limits = dt, kp, ki, limits

    @property
    def dt(self) -> float:
        """The period, in s."""
        return self._dt

    @property
    def kp(self) -> Any:
        """The proportional gain; a vector if there are several duties."""
        return _lone(self._kp)

    @property
    def ki(self) -> Any:
        """The integral gain; a vector if there are several duties."""
        return _lone(self._ki)

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest duty."""
        return self._limits

    @property
    def reference(self) -> float:
        """The output voltage to regulate to, in V. It can be set at any time."""
        return float(self._target["reference"])

    @reference.setter
    def reference(self, value: float) -> None:
        self._retarget(_checks.finite("reference", value))

    def reset(self) -> None:
        """Clear the integral."""
        self._memory = {"integral": [0.0] * MAX_DUTIES, "duty": 0.0}

    def _retarget(self, reference: float) -> None:
        raise NotImplementedError

    @property
    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("dt", "reference", "kp", "ki", "limits")}

    def _with(self, **changes: Any) -> Any:
        """Return a new controller with other arguments."""
        return type(self)(**{**self._arguments, **changes})

    def __reduce__(self) -> tuple[Any, ...]:
        return _stored.blank, (type(self),), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        raise NotImplementedError


def duty_limits(limits: object) -> tuple[float, float]:
    """Check a pair of duty limits."""
    low, high = _checks.vector("limits", limits, 2).tolist()
    if not 0 <= low < high <= 1:
        raise ValueError(f"limits must be (low, high) with 0 ≤ low < high ≤ 1, got {limits!r}")
    return low, high


def _lone(values: Array) -> Any:
    return float(values[0]) if len(values) == 1 else values.copy()
