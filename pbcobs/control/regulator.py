"""An observer and a controller, joined in one compiled step."""

import copy
import dataclasses
import math
from typing import Any

from pbcobs import _warning
from pbcobs._checks import Array
from pbcobs._extensible import Extensible, join, overrides, twin_of
from pbcobs._kernel import kernel
from pbcobs._kernel.records import PLACES, Wiring
from pbcobs._stored import State
from pbcobs.control.base import (
    Controller,
    Following,
    check_conduction,
    duty_limits,
    follow,
    guard_of,
    periods_of_delay,
    protect,
    report_of,
    traits_of,
)
from pbcobs.control.stage import law_stage
from pbcobs.control.supervision import Supervised
from pbcobs.converter.model import ends_of
from pbcobs.converter.operating_point import require_low_loss
from pbcobs.converter.references import Reference
from pbcobs.converter.topology import circuit_of
from pbcobs.observers.adaptive import AdaptiveGPEBO, reasons_of
from pbcobs.observers.base import Observer, design_of
from pbcobs.observers.stage import observer_stage
from pbcobs.protection.envelope import Envelope
from pbcobs.protection.guard import Guard
from pbcobs.protection.settings import Protection, checked_protection


class Regulator(Supervised, Extensible, kernel.Regulator):
    """Output feedback: each `step` takes a sample and returns the duty.

    `design` makes a tuned one. The regulator works on the controller and the observer that it is
    given, not on copies: set ``controller.reference`` or read ``observer.converged`` at any time.

    Parameters
    ----------
    controller : Controller
        The control law. A `PI` acts on the measured ``v_out``, and the observer only watches.
    observer : Observer
        Supplies the state. It must have the controller's period and states. The equilibrium
        of a `PIPBC` moves with its estimates of unknown parameters, and under its `pwm` is the
        one whose *mean* output is the reference.
    delay : {0, 1}, optional
        The periods between a sample and the start of the duty computed from it. With 1 the
        duty is computed for the predicted state. By default 0, or what a design was made for.
    protection : bool or Protection, optional
        Whether to put the controller under a supervisor, with a soft start and current limits;
        then obey `gates`. The controller keeps it, so `simulate` has it too. By default the
        controller stays as it is.
    """

    _KIND = "regulator"
    _OWN = ("_delay",)
    _STEPS = ("step",)

    def __init__(
        self,
        controller: Controller,
        observer: Observer,
        *,
        delay: int | None = None,
        protection: bool | Protection | None = None,
    ) -> None:
        traits = traits_of(controller)
        _require_matching(controller, observer)
        self._delay = traits.delay if delay is None else periods_of_delay(delay)
        stages = observer_stage(observer), law_stage(controller)
        if traits.is_designed and any(stages):
            raise TypeError(
                "a designed regulator is one compiled step, which cannot call the overrides of "
                f"{type(observer if stages[0] else controller).__name__}"
            )
        for name in [] if overrides(observer) else overrides(observer, "run", "estimate"):
            _warning.warn(
                f"{type(observer).__name__} overrides {name}, which a loop does not use; override "
                "update and predict for that"
            )
        guard = _guard(protection, controller, observer)
        follow(controller, following_of(observer, measured=guard is not None))
        if protection is not None:
            protect(controller, guard)
        check_conduction(controller)
        compiled = not (traits.is_designed or overrides(observer, "parameters"))
        followed = following_of(observer).unknown if compiled else ()
        channel = observer.measure.index("v_out") if traits.on_output else 0
        self._configure(controller, observer, Wiring(channel, self._delay, followed, *stages))
        join(self, controller, observer)

    @property
    def controller(self) -> Any:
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
        return float(self.controller.reference)

    @reference.setter
    def reference(self, reference: Reference) -> None:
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
    def report(self) -> Any:
        """The `DesignReport` or `PassivityReport` of a regulator from `design`."""
        report = report_of(self.controller)
        if (guard := guard_of(self.controller)) is None:
            return report
        report = copy.copy(report)
        report.protection = str(guard)
        return report

    @property
    def why_not_learned(self) -> dict[str, Any]:
        """Why the regulator that learns has no fast gains, by name; empty for any other.

        The reasons are as for `AdaptiveGPEBO`. ``"gains_given_up"`` counts the fallbacks to the
        cautious gains, up to three. It stays, since later fast gains are lower for it.
        """
        if not (traits_of(self.controller).plan and isinstance(self.observer, AdaptiveGPEBO)):
            return {}
        memory = kernel.live_memory(self.controller)
        reasons = {} if memory["trusted"] or memory["offered"] else reasons_of(self.observer)
        return reasons | ({"gains_given_up": int(memory["failures"])} if memory["failures"] else {})

    def _follow_input(self) -> None:
        follow(self.controller, following_of(self.observer, measured=True))

    def _report_light_load(self, conductance: float) -> None:
        check_conduction(self.controller, 1 / conductance if conductance > 0 else math.inf)

    def reset(self) -> None:
        """Return the observer and the controller to their start; the reference stays."""
        self.observer.reset()
        self.controller.reset()
        self._restart()
        self._reset_attributes()

    def __repr__(self) -> str:
        return f"Regulator({self.controller!r}, {self.observer!r})"

    def _members(self) -> tuple[Controller, Observer]:
        return self.controller, self.observer

    def _imitate(self, original: "Regulator") -> None:
        """Take copies of the parts too: a regulator that shared them could not be stepped."""
        parts = {name: twin_of(getattr(original, name)) for name in ("controller", "observer")}
        self._revive(original._store() | parts)

    def _store(self) -> State:
        parts = {name: getattr(self, name) for name in ("controller", "observer", "delay")}
        return parts | {"memory": kernel.memory(self)}

    def _revive(self, state: State) -> None:
        Regulator.__init__(self, state["controller"], state["observer"], delay=state["delay"])
        kernel.restore(self, state["memory"])


def _guard(protection: object, controller: Controller, observer: Observer) -> Guard | None:
    """Return the protection that was asked for; None asks for what the controller has."""
    if protection is None:
        if (guard := guard_of(controller)) and guard.envelope.measure != observer.measure:
            raise ValueError(
                "the controller is protected for other measurements; give protection anew"
            )
        return guard
    if (asked := checked_protection(protection)) is None:
        return None
    traits, limits = traits_of(controller), controller.limits
    if traits.converter is not None:
        require_low_loss(traits.converter, controller.references, "the protection")
    if traits.envelope and asked.soft_start not in (None, own := traits.envelope.soft_start):
        _warning.warn(
            f"this design keeps its own ramp of {own:.3g} s; give soft_start to design instead"
        )
    envelope = traits.envelope or Envelope.usual(
        observer.converter, observer.dt, controller.references, observer.measure, limits
    )
    return Guard.of(asked, dataclasses.replace(envelope, limits=limits), traits.current_limit)


def following_of(observer: Observer, measured: bool = False) -> Following:
    """Return how a law's target must move beside an observer; `measured` is of v_in."""
    unknown = tuple(name for name in observer.parameters if name in PLACES)
    return Following(observer.pwm, unknown, measured)


def _require_matching(controller: Controller, observer: Observer) -> None:
    """Refuse a controller and an observer that cannot work together."""
    if not isinstance(observer, Observer):
        raise TypeError(f"observer must be an observer, such as GPEBO, got {observer!r}")
    traits = traits_of(controller)
    designs = traits.design, design_of(observer)
    if any(designs) and not (all(designs) and designs[0].is_like(designs[1])):
        raise ValueError(
            "a designed controller and observer work only with each other: take both from one "
            "regulator"
        )
    if abs(controller.dt - observer.dt) > 1e-9 * observer.dt:
        raise ValueError(
            f"the controller's dt, {controller.dt!r}, must be the observer's, {observer.dt!r}"
        )
    if traits.plan and not traits.plan.suits(observer):
        raise ValueError(
            "a designed PI-PBC needs an AdaptiveGPEBO with its converter's states and its own "
            "measurements, that estimates the load: take both from one regulator"
        )
    theirs = circuit_of(observer.converter).model
    ours = theirs if traits.converter is None else circuit_of(traits.converter).model
    if (ours.states, ours.m) != (theirs.states, theirs.m):
        raise ValueError(
            f"the controller's converter, {ours!r}, must have the states and duties of "
            f"the observer's, {theirs!r}"
        )
    drives_all = theirs.m == 1 or traits.plan
    if traits.on_output and not (drives_all and "v_out" in observer.measure):
        raise ValueError("a PI needs a converter with one duty, and 'v_out' among measure")
    duty_limits(controller.limits, ends_of(theirs))
