"""An observer and a controller, joined in one compiled step."""

import copy
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs._kernel.records import Wiring
from pbcobs._stored import State, Storable
from pbcobs.control.pi import PI
from pbcobs.control.pipbc import PIPBC, Following, check_conduction, follow
from pbcobs.converter.topology import circuit_of
from pbcobs.observers.base import Observer


class Regulator(Storable, kernel.Regulator):
    """Output feedback: each `step` takes a sample and returns the duty.

    The regulator works on the controller and the observer that it is given, not on copies: set
    ``controller.reference`` or read ``observer.converged`` at any time.

    Parameters
    ----------
    controller : PIPBC or PI
        The control law. A `PI` acts on the measured ``v_out``, and the observer only watches.
    observer : Observer
        Supplies the state. It must have the controller's period and states. The equilibrium
        of a `PIPBC` moves with its estimates of unknown parameters, and under its `pwm` is the
        one whose *mean* output is the reference.
    delay : {0, 1}
        The periods between a sample and the start of the duty computed from it. With 1 the
        duty is computed for the predicted state.
    """

    _KIND = "regulator"
    _OWN = ("_delay",)

    def __init__(self, controller: PIPBC | PI, observer: Observer, *, delay: int = 0) -> None:
        if not isinstance(controller, PIPBC | PI):
            raise TypeError(f"controller must be a PIPBC or a PI, got {controller!r}")
        if not isinstance(observer, Observer):
            raise TypeError(f"observer must be an observer, such as GPEBO, got {observer!r}")
        if abs(controller.dt - observer.dt) > 1e-9 * observer.dt:
            raise ValueError(
                f"the controller's dt, {controller.dt!r}, must be the observer's, {observer.dt!r}"
            )
        theirs, channel = circuit_of(observer.converter).model, 0
        if isinstance(controller, PIPBC):
            ours = circuit_of(controller.converter).model
            if (ours.states, ours.m) != (theirs.states, theirs.m):
                raise ValueError(
                    f"the controller's converter, {ours!r}, must have the states and duties of "
                    f"the observer's, {theirs!r}"
                )
        elif theirs.m != 1 or "v_out" not in observer.measure:
            raise ValueError("a PI needs a converter with one duty, and 'v_out' among measure")
        else:
            channel = observer.measure.index("v_out")
        self._delay, unknown = periods_of_delay(delay), tuple(observer.parameters)
        if isinstance(controller, PIPBC):
            follow(controller, Following(observer.pwm, unknown))
            check_conduction(controller)
        self._configure(controller, observer, Wiring(channel, self._delay, unknown))

    @property
    def controller(self) -> PIPBC | PI:
        """The controller in use."""
        return self._controller

    @property
    def observer(self) -> Observer:
        """The observer in use."""
        return self._observer

    @property
    def estimate(self) -> Array:
        """The state at the last sample, in A and V."""
        return self._estimate

    @property
    def delay(self) -> int:
        """The computation delay, in periods."""
        return self._delay

    @property
    def duty(self) -> Any:
        """The last duty returned; before the first step, the one to start the PWM with."""
        return self._duty

    @property
    def reference(self) -> float:
        """The controller's reference, in V; it can be set."""
        return self.controller.reference

    @reference.setter
    def reference(self, reference: float) -> None:
        self.controller.reference = reference

    @property
    def reachable(self) -> bool:
        """Whether the reference can be reached with the load and input as now estimated."""
        return self._aimed_at[1]

    @property
    def setpoint(self) -> float:
        """The output that is aimed at, in V: the reference, or the nearest reachable one."""
        return self.reference if self.reachable else self._aimed_at[0]

    def _report_light_load(self) -> None:
        if isinstance(self.controller, PIPBC):
            check_conduction(self.controller, self.observer.parameters["r_load"])

    def reset(self) -> None:
        """Return the observer and the controller to their start; the reference stays."""
        self.observer.reset()
        self.controller.reset()
        self._restart()

    def __repr__(self) -> str:
        return f"Regulator({self.controller!r}, {self.observer!r})"

    def _imitate(self, original: "Regulator") -> None:
        """Take copies of the parts too: a regulator that shared them could not be stepped."""
        parts = {name: copy.copy(getattr(original, name)) for name in ("controller", "observer")}
        self._revive(original._store() | parts)

    def _store(self) -> State:
        parts = {name: getattr(self, name) for name in ("controller", "observer", "delay")}
        return parts | {"memory": kernel.memory(self)}

    def _revive(self, state: State) -> None:
        Regulator.__init__(self, state["controller"], state["observer"], delay=state["delay"])
        kernel.restore(self, state["memory"])


def periods_of_delay(delay: object) -> int:
    """Check a computation delay."""
    if not (isinstance(delay, int | np.integer) and delay in (0, 1)):
        raise ValueError(f"delay must be 0 or 1 periods, got {delay!r}")
    return int(delay)
