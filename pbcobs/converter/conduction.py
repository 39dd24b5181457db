"""Whether a diode's current stays positive, as the averaged model takes for granted."""

import contextlib
import contextvars
import math
from collections.abc import Iterator

import numpy as np

from pbcobs import _warning
from pbcobs._checks import Array
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.model import at_duty

LEADS = {None: 0.5, "trailing": 0.0, "leading": 1.0, "center": 0.5}

_record: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("record", default=None)


class DiscontinuousConductionWarning(UserWarning):
    """A diode's current would fall to zero within a period, which the model does not cover."""


def ripple_share(
    circuit: Circuit, state: Array, duty: Array, period: float, lead: float = 0.5
) -> float:
    """Return half the ripple over the mean, for the worst diode; past 1 it stops conducting.

    The state is sampled the share `lead` of the off-time before the switch turns on.
    """
    worst = 0.0
    for terms in circuit.model.diodes.values():
        row = at_duty(terms, duty)
        ripple = np.abs(circuit.duty_jacobian(state) @ row) @ (duty * (1 - duty)) * period
        mean = row @ state + (0.5 - lead) * ripple
        worst = max(worst, float(ripple / 2 / mean) if mean > 0 else math.inf)
    return worst


_ADVICE = (
    "The estimates will be wrong: only a designed regulator, and a TrackingGPEBO with a pwm that "
    "drives no PIPBC, follow a diode that blocks"
)


def warn(point: str, period: float, advice: str = _ADVICE) -> None:
    """Say that the operating point described is outside the model."""
    if (record := _record.get()) is not None:
        return record.append(point)
    _warning.warn(
        f"{point} implies discontinuous conduction if the switching period is {period:g} s. "
        + advice,
        DiscontinuousConductionWarning,
    )


@contextlib.contextmanager
def recorded() -> Iterator[list[str]]:
    """Collect this thread's warnings in a list; `warnings.catch_warnings` is not thread-safe."""
    points: list[str] = []
    token = _record.set(points)
    try:
        yield points
    finally:
        _record.reset(token)
