"""The classical PI on the output voltage."""

from typing import Any

from pbcobs import _checks
from pbcobs.control.base import GainedController, Traits


class PI(GainedController):
    """The classical PI on the output voltage, starting from zero duty and without wind-up.

    A negative reference means an inverting converter: either way, the duty rises while the
    output is too small in size.

    Parameters
    ----------
    dt : float
        The period, in s.
    reference : float
        The output voltage, in V.
    kp, ki : float
        The gains, in 1/V and 1/(V s); not negative.
    limits : (float, float)
        The lowest and the highest duty.
    """

    _KIND = "PI"

    def __init__(
        self,
        dt: float,
        reference: float,
        *,
        kp: float,
        ki: float,
        limits: tuple[float, float] = (0, 1),
    ) -> None:
        gains = _checks.each("kp", kp, 1), _checks.each("ki", ki, 1)
        self._start_without_model(dt, reference, *gains, limits)

    def step(self, v_out: float) -> float:
        """Return the duty for a sample of the output, in V; the last duty if it is NaN."""
        return self._step_output(v_out)

    @property
    def _traits(self) -> Traits:
        return Traits(on_output=True)

    def __repr__(self) -> str:
        return f"PI({self.dt!r}, {self.reference!r}, kp={self.kp!r}, ki={self.ki!r})"

    def _construct(self, **arguments: Any) -> None:
        PI.__init__(self, **arguments)
