"""What the controllers share: a period, a reference, gains and limits."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._extensible import Extensible, assignable, copies, overrides
from pbcobs._kernel import kernel
from pbcobs._kernel.records import Gains, Target
from pbcobs._stored import State, adopt, attributes_of, blank
from pbcobs.converter.model import MAX_DUTIES, WIDEST_DUTY
from pbcobs.converter.references import Reference, changed, is_output_alone
from pbcobs.converter.topology import Topology
from pbcobs.protection.envelope import Envelope
from pbcobs.protection.guard import UNLIMITED, Guard
from pbcobs.protection.settings import current_range

LARGEST_GAIN = 1e100

Self = TypeVar("Self", bound="Controller")


@dataclasses.dataclass(frozen=True)
class Traits:
    """What a controller says of itself to the loop that it runs in."""

    converter: Topology | None = None  # the model that it acts on the state of, if it has one
    on_output: bool = False  # whether it acts on the sample of v_out, with one duty
    design: Any = None  # what it shares with the only observer that it works with
    plan: Any = None  # the design of a law on a learned model, which needs an AdaptiveGPEBO
    delay: int = 0  # this and the rest are the loop's defaults
    periods: int = 1
    measure_v_in: bool | str = False
    envelope: Envelope | None = None  # what it was designed for
    current_limit: dict[str, float] = dataclasses.field(default_factory=dict)

    @property
    def is_designed(self) -> bool:
        """Whether it comes from `design`, and so makes one compiled step with its observer."""
        return bool(self.design or self.plan)


@dataclasses.dataclass(frozen=True)
class Following:
    """What a loop asks of the target: to suit a PWM scheme, and to move with estimates."""

    pwm: str | None = None
    unknown: tuple[str, ...] = ()
    measured: bool = False  # whether v_in is given; it stays so


class Supervision(NamedTuple):
    """How a supervisor stands; its state and its fault are the kernel's numbers."""

    state: int
    fault: int
    gates: bool


class Controller(Extensible, kernel.Controller):
    """The base class of every controller. For a law of your own, subclass it and define `step`.

    An `Event` or a sweep sets `reference`. Under protection the law sees the soft start's ramp as
    its `reference`, and is `reset` at each start. Its integral is not held while a current is
    limited, so it can overshoot afterwards.

    It may hold its observer in an attribute, and read the live estimates from that: a loop copies
    the two together.

    Parameters
    ----------
    dt : float
        The period, in s.
    reference : float
        The output voltage, in V.
    limits : (float, float)
        The lowest and the highest duty. A loop keeps what `step` returns within them.
    """

    _KIND = "controller"
    _OWN: ClassVar[tuple[str, ...]] = ("_gains",)
    _STEPS = ("step",)
    _guard: Guard | None = None

    def __init__(
        self, dt: float, reference: float, *, limits: tuple[float, float] = (0, 1)
    ) -> None:
        if not overrides(self):
            raise TypeError(
                f"{type(self).__name__} must define step(state), which returns the duty"
            )
        unused = np.zeros(MAX_DUTIES)  # the loop will tell how many duties there are
        self._start_without_model(
            dt, reference, unused, unused, limits, (-WIDEST_DUTY, WIDEST_DUTY)
        )

    def _start_without_model(
        self,
        dt: float,
        reference: float,
        kp: Array,
        ki: Array,
        limits: tuple[float, float],
        ends: tuple[float, float] = (0, 1),
    ) -> None:
        self._set_gains(_checks.positive("dt", dt), kp, ki, duty_limits(limits, ends))
        self._configure(self._gains, 0, np.empty((len(kp), 0)), np.empty(0))
        Controller._retarget(self, {"v_out": _checks.finite("reference", reference)})

    def _set_gains(self, dt: float, kp: Array, ki: Array, limits: tuple[float, float]) -> None:
        for name, gain in (("kp", kp.max()), ("ki", ki.max()), ("ki · dt", float(ki.max()) * dt)):
            if gain > LARGEST_GAIN:
                raise ValueError(f"{name} must be at most {LARGEST_GAIN:g}, got {gain:g}")
        self._gains = Gains(dt, kp, ki, limits)

    @functools.cached_property
    def _gains(self) -> Gains:
        raise RuntimeError(
            f"{type(self).__name__} was never initialised; call super().__init__(dt, reference)"
        )

    def step(self, state: Any, /) -> Any:
        """Return the duty for the coming period, given the currents and voltages in A and V."""
        raise NotImplementedError(f"a {type(self).__name__} steps only within its Regulator")

    @property
    def dt(self) -> float:
        """The period, in s."""
        return self._gains.dt

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest duty."""
        return self._gains.limits

    @property
    def reference(self) -> float:
        """The output voltage to regulate to, in V.

        It can be set at any time. A `PIPBC` also takes a mapping such as ``{"i_q": 5}``; one that
        names only some of its `references` keeps the others.
        """
        return self._reference

    @reference.setter
    def reference(self, value: Reference) -> None:
        references = changed(self.references, value)
        if self._guard and "v_out" not in references:
            raise ValueError(f"under protection the references must include v_out, got {value!r}")
        reference = references.get("v_out", 0.0)
        if self._guard and reference * (first := self._guard.envelope.reference) < 0:
            raise ValueError(f"the reference must have the sign of {first:g} V, got {reference:g}")
        under_way = self._guard and supervision_of(self).gates
        memory = kernel.memory(self) if under_way else {}
        self._retarget(references)
        if under_way:  # the target stays on the ramp
            now = kernel.memory(self)
            kernel.restore(self, memory | {x: now[x] for x in ("reference", "held") if x in now})

    @property
    def references(self) -> dict[str, float]:
        """What is regulated to, by name, in V or A."""
        return {"v_out": self._reference}

    @assignable
    def signals(self) -> dict[str, Any]:
        """The law's inner signals by name, as numbers or arrays, which `simulate` can record.

        In a law of your own, assign or fill it in `step`, or override it. It is read after `step`.
        """
        return {}

    def reset(self) -> None:
        """Clear the integral, and whatever else it has learned."""
        self._clear()
        self._reset_attributes()
        if overrides(self, "reference"):  # whatever the user derives from it was put back too
            self.reference = self.reference

    def __repr__(self) -> str:
        return f"<{type(self).__name__} to {self.reference!r} V, dt={self.dt!r}>"

    @property
    def _arguments(self) -> dict[str, Any]:
        return {"dt": self.dt, "reference": self._reference, "limits": self.limits}

    def _construct(self, **arguments: Any) -> None:
        """Run the constructor that takes `_arguments`, which a subclass's own need not."""
        Controller.__init__(self, **arguments)

    def _imitate(self, original: Any) -> None:
        vars(self).update({name: getattr(original, name) for name in self._OWN})
        self._copy_law(original)

    def _store(self) -> State:
        return {"arguments": self._arguments, "memory": kernel.memory(self)}

    def _revive(self, state: State) -> None:
        self._construct(**state["arguments"])
        kernel.restore(self, state["memory"])

    def _attributes(self) -> State:
        return {name: x for name, x in super()._attributes().items() if name != "_guard"}

    def _twin(self: Self) -> Self:
        twin = super()._twin()
        twin._guard = self._guard
        return twin

    def __getstate__(self) -> State:
        return super().__getstate__() | ({"guard": self._guard.stored()} if self._guard else {})

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        if "guard" in state:
            own = kernel.memory(self)  # which may have been migrated
            protect(self, Guard.revived(state["guard"]))
            kernel.restore(self, state["memory"] | own)

    def _put_under(self, guard: Guard | None) -> None:
        self._protect(guard and guard.compiled)
        self._guard = guard
        if guard:
            set_current_limit(self, self._traits.current_limit)

    @property
    def _traits(self) -> Traits:
        return Traits()

    def _report(self) -> Any:
        raise AttributeError("only a regulator from pbcobs.design has a report")

    def _retarget(self, references: dict[str, float]) -> None:
        if not is_output_alone(references):
            raise ValueError(
                f"a {type(self).__name__} takes only v_out as its reference, got "
                f"{', '.join(references) or 'none'}"
            )
        lowest = np.full(len(self._gains.kp), self.limits[0])
        self._aim(Target(references["v_out"], np.empty(0), lowest), None)

    def _follow(self, following: Following) -> None:
        """Only a law about an equilibrium has a target to move."""

    def _check_conduction(self, light_load: float | None = None) -> None:
        """Only a law about an equilibrium needs continuous conduction."""

    def _mute(self) -> None:
        """Only such a law warns."""


class GainedController(Controller):
    """The base class of `PIPBC` and `PI`, whose gains can be chosen."""

    @property
    def kp(self) -> Any:
        """The proportional gain; with several duties a vector, or the matrix that was given."""
        return _checks.lone(self._gains.kp)

    @property
    def ki(self) -> Any:
        """The integral gain; with several duties a vector, or the matrix that was given."""
        return _checks.lone(self._gains.ki)

    @property
    def _arguments(self) -> dict[str, Any]:
        return {**super()._arguments, "kp": self.kp, "ki": self.ki}


def traits_of(controller: object) -> Traits:
    """Return what a controller says of itself; refuse what is no controller."""
    if not isinstance(controller, Controller):
        raise TypeError(
            "controller must be a PIPBC or a PI, a designed one, or of a subclass of "
            f"pbcobs.Controller, got {controller!r}"
        )
    return controller._traits


def follow(controller: Controller, following: Following) -> None:
    """Aim a controller as a loop needs it. If that fails, nothing changes."""
    controller._follow(following)


def check_conduction(controller: Controller, light_load: float | None = None) -> None:
    """Warn, once, if the reference or an estimated `light_load` in Ω would stop a diode."""
    controller._check_conduction(light_load)


def mute(controller: Controller) -> None:
    """Keep a controller from warning of discontinuous conduction."""
    controller._mute()


def report_of(controller: Controller) -> Any:
    """Return what a designed controller can be expected to do."""
    return controller._report()


def guard_of(controller: Controller) -> Guard | None:
    """Return the protection that a controller is under, if any."""
    return controller._guard


def protect(controller: Controller, guard: Guard | None) -> None:
    """Put a controller under a new supervisor, with its design's current limits; or under none."""
    controller._put_under(guard)


def supervision_of(controller: Controller) -> Supervision:
    """Return how a controller's supervisor stands."""
    return Supervision(*controller._supervision)


def enable(controller: Controller, on: bool) -> None:
    """Start a protected controller softly, or stop it."""
    controller._enable(on)


def set_current_limit(controller: Controller, limits: object) -> None:
    """Set those of a protected controller. If one is refused, none changes."""
    if (guard := guard_of(controller)) is None:
        raise ValueError("a current limit can be set only under protection; give protection=True")
    if not isinstance(limits := {} if limits is None else limits, Mapping):
        raise TypeError(f"current_limit must map currents to amperes, got {limits!r}")
    names = guard.envelope.limited
    for name in limits.keys() - set(names):
        raise ValueError(_checks.not_among("current that this regulator can limit", name, names))
    pairs = [current_range(name, limits.get(name, UNLIMITED)) for name in names]
    ends = np.clip(pairs, -UNLIMITED, UNLIMITED).reshape(-1, 2)
    memory = kernel.live_memory(controller)
    memory["supervisor.least"][: len(names)], memory["supervisor.most"][: len(names)] = ends.T


def retuned(controller: Controller, observer: Extensible | None, **changes: Any) -> list[Any]:
    """Return copies of a controller, with other gains or another reference, and of its observer."""
    if isinstance(controller, GainedController) and not traits_of(controller).plan:
        twin = blank(type(controller))
        if "reference" in changes:
            named = changed(controller.references, changes["reference"])
            changes["reference"] = named["v_out"] if is_output_alone(named) else named
        twin._construct(**controller._arguments | changes)
        adopt(twin, attributes_of(controller))
        if guard := guard_of(controller):
            protect(twin, guard)
            for name in ("supervisor.least", "supervisor.most"):
                kernel.live_memory(twin)[name][:] = kernel.memory(controller)[name]
        return copies(controller, observer, first=twin)
    pair = copies(controller, observer)
    for name, value in changes.items():
        setattr(pair[0], name, value)
    return pair


def duty_limits(limits: object, ends: tuple[float, float]) -> tuple[float, float]:
    """Check a pair of duty limits against the duty's range."""
    low, high = _checks.vector("limits", limits, 2).tolist()
    if not ends[0] <= low < high <= ends[1]:
        raise ValueError(
            f"limits must be (low, high) with {ends[0]:g} ≤ low < high ≤ {ends[1]:g}, "
            f"got {limits!r}"
        )
    return low, high


def periods_of_delay(delay: object) -> int:
    """Check a computation delay."""
    if not (isinstance(delay, int | np.integer) and delay in (0, 1)):
        raise ValueError(f"delay must be 0 or 1 periods, got {delay!r}")
    return int(delay)
