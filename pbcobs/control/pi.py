"""The classical PI on the output voltage."""

from typing import Any

import numpy as np

from pbcobs import _checks, _stored
from pbcobs.control.base import Controller, duty_limits
from pbcobs.model import MAX_DUTIES, MAX_STATES


class PI(Controller):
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
        self._set_gains(_checks.positive("dt", dt), *gains, duty_limits(limits))
        self._configure(self._gains, 0, np.empty((1, 0)), np.empty(0))
        self.reference = reference

    def step(self, v_out: float) -> float:
        """Return the duty for a sample of the output, in V; the last duty if it is NaN."""
        return self._step_output(v_out)

    def _retarget(self, reference: float) -> None:
        target = {
            **dict.fromkeys(["v_in", "conductance", "x", "lightest"], 0.0),
            **{"state": [0.0] * MAX_STATES, "duty": [self.limits[0]] * MAX_DUTIES},
            **{"reference": reference, "output": reference, "reachable": True},
        }
        self._aim(target, np.empty(0), {}, None)

    def __repr__(self) -> str:
        return f"PI({self.dt!r}, {self.reference!r}, kp={self.kp!r}, ki={self.ki!r})"

    def __getstate__(self) -> dict[str, Any]:
        return _stored.stamped({"arguments": self._arguments, "memory": self._memory})

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _stored.opened(state)
        PI.__init__(self, **state["arguments"])
        self._memory = state["memory"]
