"""The classical PI on the output voltage."""

import numpy as np

from pbcobs import _checks
from pbcobs._kernel import kernel
from pbcobs._kernel.records import Target
from pbcobs._stored import State
from pbcobs.control.base import GainedController, Traits, duty_limits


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
    _OWN = ("_gains",)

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

    @property
    def _traits(self) -> Traits:
        return Traits(on_output=True)

    def _retarget(self, reference: float) -> None:
        self._aim(Target(reference, np.empty(0), np.array(self.limits[:1])), None)

    def __repr__(self) -> str:
        return f"PI({self.dt!r}, {self.reference!r}, kp={self.kp!r}, ki={self.ki!r})"

    def _imitate(self, original: "PI") -> None:
        self._gains = original._gains
        self._copy_law(original)

    def _store(self) -> State:
        return {"arguments": self._arguments, "memory": kernel.memory(self)}

    def _revive(self, state: State) -> None:
        PI.__init__(self, **state["arguments"])
        kernel.restore(self, state["memory"])
