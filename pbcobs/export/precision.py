"""The two floating-point types, and whether a design can live with the shorter one."""

import dataclasses
import math

import numpy as np

from pbcobs.observers import tuning
from pbcobs.observers.setting import Setting


@dataclasses.dataclass(frozen=True)
class Precision:
    """A C type, and the thresholds that the kernel's algorithm needs in it."""

    dtype: type[np.floating]
    c_type: str
    suffix: str
    largest: float  # sample
    tiny: float  # pivot
    negligible: float  # square of an entry of Φ
    least_floor: float  # pivot over trace
    largest_delta: float

    @property
    def epsilon(self) -> float:
        """The spacing of numbers near one."""
        return float(np.finfo(self.dtype).eps)

    @property
    def thresholds(self) -> dict[str, float]:
        """The macros that the kernel's own platform.h has for doubles."""
        least = max(self.tiny, 1e-30)
        return {"EPSILON": self.epsilon, "TINY": self.tiny, "LEAST_VARIANCE": least}

    def literal(self, value: float) -> str:
        """Write a number with just the digits that give it back; one too small becomes zero."""
        limits = np.finfo(self.dtype)
        if not abs(value) <= float(limits.max):
            raise ValueError(
                f"the design needs the number {value:g}, which a {self.c_type} cannot hold"
            )
        return str(self.dtype(value if abs(value) >= float(limits.tiny) else 0)) + self.suffix

    def inward(self, low: float, high: float) -> tuple[float, float]:
        """Round a range so that it lies within the given one."""
        first, last = self.dtype(low), self.dtype(high)
        first = np.nextafter(first, last) if float(first) < low else first
        last = np.nextafter(last, first) if float(last) > high else last
        return float(first), float(last)


PRECISIONS = {
    "float32": Precision(np.float32, "float", "f", 1e6, 1e-25, 1e-24, 2e-5, 1e12),
    "float64": Precision(np.float64, "double", "", 1e12, 1e-60, 1e-142, 0.0, 1e60),
}

_ALLOWED_ERROR = 2e-3


def require_enough_digits(setting: Setting, periods: int, precision: Precision) -> None:
    """Refuse a design in which rounding alone would spoil the estimate.

    `periods` is how many samples one regression must determine the state from.
    """
    epsilon = precision.epsilon
    turn = setting.circuit.natural_rates[0] * setting.sampled.dt
    found = tuning.excitation(setting, periods, 0.0)
    if epsilon * max(1 / turn, periods) > _ALLOWED_ERROR:
        cause = "its transients or its window span too many periods; sample more slowly"
    elif precision.least_floor > (found.conditioning / 2 if found else math.inf):
        cause = "one of its states shows too faintly in the samples; measure more"
    else:
        return
    raise ValueError(
        f"{precision.dtype.__name__} has too few digits for this design: {cause}, or export float64"
    )
