"""An observer and a controller, joined in one compiled step."""

import copy
from typing import Any

from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs._kernel.records import Wiring
from pbcobs._stored import State, Storable
from pbcobs.control.base import periods_of_delay
from pbcobs.control.designed import DesignedController, blueprint_of
from pbcobs.control.pi import PI
from pbcobs.control.pipbc import PIPBC, Following, check_conduction, follow
from pbcobs.converter.topology import circuit_of
from pbcobs.observers.base import Observer, tuning_of
from pbcobs.observers.designed import DesignedObserver
from pbcobs.synthesis.report import DesignReport

AnyController = PIPBC | PI | DesignedController


class Regulator(Storable, kernel.Regulator):
    """Output feedback: each `step` takes a sample and returns the duty.

    `design` makes a tuned one. The regulator works on the controller and the observer that it is
    given, not on copies: set ``controller.reference`` or read ``observer.converged`` at any time.

    Parameters
    ----------
    controller : PIPBC, PI or DesignedController
        The control law. A `PI` acts on the measured ``v_out``, and the observer only watches.
    observer : Observer
        Supplies the state. It must have the controller's period and states. The equilibrium
        of a `PIPBC` moves with its estimates of unknown parameters, and under its `pwm` is the
        one whose *mean* output is the reference.
    delay : {0, 1}, optional
        The periods between a sample and the start of the duty computed from it. With 1 the
        duty is computed for the predicted state. By default 0, or what a design was made for.
    """

    _KIND = "regulator"
    _OWN = ("_delay",)

    def __init__(
        self, controller: AnyController, observer: Observer, *, delay: int | None = None
    ) -> None:
        require_controller(controller)
        if not isinstance(observer, Observer):
            raise TypeError(f"observer must be an observer, such as GPEBO, got {observer!r}")
        _require_one_design(controller, observer)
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
        self._delay, unknown = delay_for(controller, delay), tuple(observer.parameters)
        if isinstance(controller, PIPBC):
            follow(controller, Following(observer.pwm, unknown))
            check_conduction(controller)
        followed = () if isinstance(controller, DesignedController) else unknown
        self._configure(controller, observer, Wiring(channel, self._delay, followed))

    @property
    def controller(self) -> AnyController:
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

    @property
    def report(self) -> DesignReport:
        """The margins, transients and accuracy of a regulator from `design`; print it."""
        if not isinstance(self.controller, DesignedController):
            raise AttributeError("only a regulator from pbcobs.design has a report")
        return blueprint_of(self.controller).report

    def _follow_input(self) -> None:
        if isinstance(self.controller, PIPBC):
            follow(self.controller, Following(self.observer.pwm, measured=True))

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


def require_controller(controller: object) -> None:
    """Refuse what is no controller."""
    if not isinstance(controller, AnyController):
        raise TypeError(
            f"controller must be a PIPBC or a PI, or a designed one, got {controller!r}"
        )


def delay_for(controller: AnyController, delay: object) -> int:
    """Check a computation delay; None stands for the controller's own."""
    if delay is None:
        return (
            blueprint_of(controller).spec.delay if isinstance(controller, DesignedController) else 0
        )
    return periods_of_delay(delay)


def _require_one_design(controller: AnyController, observer: Observer) -> None:
    if isinstance(controller, DesignedController) and isinstance(observer, DesignedObserver):
        if blueprint_of(controller).is_like(tuning_of(observer)):
            return
    elif not (isinstance(controller, DesignedController) or isinstance(observer, DesignedObserver)):
        return
    raise ValueError(
        "a designed controller and observer work only with each other: take both from one regulator"
    )
