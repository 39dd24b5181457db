"""An observer and a controller, joined in one compiled step."""

import copy
from typing import Any

import numpy as np

from pbcobs import _stored
from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs.control.pi import PI
from pbcobs.control.pipbc import PIPBC, Following
from pbcobs.observers.base import Observer


class Regulator(kernel.Regulator):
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

    def __init__(self, controller: PIPBC | PI, observer: Observer, *, delay: int = 0) -> None:
        if not isinstance(controller, PIPBC | PI):
            raise TypeError(f"controller must be a PIPBC or a PI, got {controller!r}")
        if not isinstance(observer, Observer):
            raise TypeError(f"observer must be an observer, such as GPEBO, got {observer!r}")
        if abs(controller.dt - observer.dt) > 1e-9 * observer.dt:
            raise ValueError(
                f"the controller's dt, {controller.dt!r}, must be the observer's, {observer.dt!r}"
            )
        theirs, channel = observer.converter._model, 0
        if isinstance(controller, PIPBC):
            ours = controller.converter._model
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
            controller._follow(Following(observer.pwm, unknown))
            controller._check_conduction()
        follows = ["r_load" in unknown, "v_in" in unknown]
        self._configure(
            controller, observer, {"channel": channel, "delay": delay, "follows": follows}
        )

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
        return np.array(self._loop["estimate"][: self.observer.converter._model.n])

    @property
    def delay(self) -> int:
        """The computation delay, in periods."""
        return self._delay

    @property
    def duty(self) -> Any:
        """The last duty returned; before the first step, the one to start the PWM with."""
        duty = self._loop["duty"][: self.observer.converter._model.m]
        return duty[0] if len(duty) == 1 else np.array(duty)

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
        return bool(self.controller._target["reachable"])

    @property
    def setpoint(self) -> float:
        """The output that is aimed at, in V: the reference, or the nearest reachable one."""
        return self.reference if self.reachable else self.controller._target["output"]

    def _report_light_load(self) -> None:
        if isinstance(self.controller, PIPBC):
            self.controller._warn(
                f"the estimated load, {self.observer.parameters['r_load']:.3g} Ω,"
            )

    def reset(self) -> None:
        """Return the observer and the controller to their start; the reference stays."""
        self.observer.reset()
        self.controller.reset()
        self._restart()

    def __repr__(self) -> str:
        return f"Regulator({self.controller!r}, {self.observer!r})"

    def __copy__(self) -> "Regulator":
        """Return an independent regulator: one that shared its parts could not be stepped."""
        twin = Regulator(copy.copy(self.controller), copy.copy(self.observer), delay=self.delay)
        twin._loop = self._loop
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        state = {
            "controller": self.controller,
            "observer": self.observer,
            "loop": self._loop,
            "delay": self.delay,
        }
        return _stored.blank, (type(self),), _stored.stamped(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _stored.opened(state)
        Regulator.__init__(self, state["controller"], state["observer"], delay=state["delay"])
        self._loop = state["loop"]


def periods_of_delay(delay: object) -> int:
    """Check a computation delay."""
    if not (isinstance(delay, int | np.integer) and delay in (0, 1)):
        raise ValueError(f"delay must be 0 or 1 periods, got {delay!r}")
    return int(delay)
