"""What a user can ask of the protection."""

import dataclasses
import math
from collections.abc import Mapping

from pbcobs import _checks

STATES = ("off", "starting", "running", "fault")
FAULTS = (
    None,
    "input_under_voltage",
    "input_over_voltage",
    "over_voltage",
    "under_voltage",
    "unexplained_duty",
    "frozen_reading",
    "missing_reading",
    "over_current",
)  # as the kernel's protection/faults.h numbers them


@dataclasses.dataclass(frozen=True, kw_only=True)
class Protection:
    """The settings of a regulator's supervisor. What is left out follows from the converter.

    The supervisor turns the gates off on a fault, waits, and starts softly again. It does not take
    the place of a hardware trip.

    Attributes
    ----------
    v_in : (float, float), optional
        The inputs outside which the gates go off, in V; by default 20 % beyond the design's range.
    hysteresis : float
        The share by which the input must come back inside that before a start.
    under_voltage, over_voltage : float, optional
        How far the output may fall and rise, as shares of the first reference. By default a
        little more than a step of the whole load moves it, at the worst corner and without any
        control. A design puts the lower trip just below its own deepest dip.
    over_current : mapping of str to float, optional
        The size at which each measured current trips, in A. By default twice its first limit, or
        six times what the full load needs.
    retry : float, optional
        The wait after a fault, in s; by default four soft starts, or longer if the current of a
        retry into a short needs that to die away. With ``math.inf`` a fault latches, until the
        regulator is disabled or reset.
    soft_start : float, optional
        The time that the ramp takes from zero to the reference, in s. A design has its own.
    least_on_time : float
        Shorter pulses are skipped, in s.
    """

    v_in: tuple[float, float] | None = None
    hysteresis: float = 0.1
    under_voltage: float | None = None
    over_voltage: float | None = None
    over_current: Mapping[str, float] | None = None
    retry: float | None = None
    soft_start: float | None = None
    least_on_time: float = 0.0

    def __post_init__(self) -> None:
        checked: dict[str, object] = {
            name: _checks.finite(name, _checks.non_negative(name, getattr(self, name)))
            for name in ("hysteresis", "least_on_time")
        }
        for name in ("under_voltage", "over_voltage", "retry", "soft_start"):
            if (value := getattr(self, name)) is not None:
                latches = name == "retry" and _checks.real(name, value) == math.inf
                checked[name] = math.inf if latches else _checks.positive(name, value)
        if self.under_voltage is not None and self.under_voltage >= 1:
            raise ValueError(f"under_voltage must be a share below 1, got {self.under_voltage!r}")
        if self.v_in is not None:
            low, high = checked["v_in"] = tuple(_checks.vector("v_in", self.v_in, 2).tolist())
            if not 0 < low < high:
                raise ValueError(
                    f"v_in must be (lowest, highest), both positive, got {self.v_in!r}"
                )
        if self.over_current is not None:
            if not isinstance(self.over_current, Mapping):
                raise TypeError(
                    f"over_current must map currents to amperes, got {self.over_current!r}"
                )
            trips = self.over_current.items()
            checked["over_current"] = {x: _checks.positive(f"the trip of {x}", i) for x, i in trips}
        vars(self).update(checked)


def checked_protection(protection: object) -> Protection | None:
    """Return the settings that True, False or a `Protection` stands for."""
    if isinstance(protection, Protection):
        return protection
    if not isinstance(protection, bool):
        raise TypeError(
            f"protection must be True, False or a pbcobs.Protection, got {protection!r}"
        )
    return Protection() if protection else None


def current_range(name: str, limit: object) -> tuple[float, float]:
    """Return the least and the most current, in A; a lone number is the most."""
    pair = limit if isinstance(limit, tuple | list) else (-math.inf, limit)
    least, most = _checks.vector(f"the limit of {name}", pair, 2).tolist()
    if not (least < most and least <= 0 <= most):
        raise ValueError(
            f"the limit of {name} must be a positive number, or (least, most) on either side of "
            f"zero, in the direction that the load draws it; got {limit!r}"
        )
    return least, most
