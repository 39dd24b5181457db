"""The passivity-based PI."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks, _stored, conduction, sampling
from pbcobs._checks import Array
from pbcobs.control.base import Controller, duty_limits
from pbcobs.control.curve import Curve, steady_curve
from pbcobs.control.gains import default_gains
from pbcobs.equilibrium import UnreachableError
from pbcobs.model import MAX_DUTIES, MAX_STATES, PortHamiltonian, at_duty
from pbcobs.topology import Topology, model_of


@dataclasses.dataclass(frozen=True)
class Following:
    """What a loop asks of the target: to suit a PWM scheme, and to move with estimates."""

    pwm: str | None = None
    unknown: tuple[str, ...] = ()


class PIPBC(Controller):
    """The PI passivity-based controller: a PI on the passive output ``ỹ = G_N(z*)ᵀ (z − z*)``.

    It acts on the passive output predicted for the next sample, so gains that would make a
    sampled PI oscillate are safe. It starts at the equilibrium duty and does not wind up.

    Parameters
    ----------
    converter : Topology
        The converter to control.
    dt : float
        The period, in s.
    reference : float
        The output voltage, in V.
    kp, ki : float or array_like, optional
        The paper's K_P in 1/W and K_I in 1/J, for all duties or for each. By default they
        follow from the converter's natural frequencies at this first reference.
    limits : (float, float)
        The lowest and the highest duty.

    Raises
    ------
    UnreachableError
        If no duty within the limits gives the reference.
    """

    def __init__(
        self,
        converter: Topology,
        dt: float,
        reference: float,
        *,
        kp: ArrayLike | None = None,
        ki: ArrayLike | None = None,
        limits: tuple[float, float] = (0, 1),
    ) -> None:
        model = model_of(converter)
        dt = _checks.step("dt", dt, model._rate)
        reference, limits = _checks.finite("reference", reference), duty_limits(limits)
        state, duty = operating_point(converter, reference, limits)
        gains = default_gains(
            model,
            state,
            duty,
            None if kp is None else _checks.each("kp", kp, model.m),
            None if ki is None else _checks.each("ki", ki, model.m),
        )
        self._start(converter, dt, *gains, limits)
        self._point(reference, state, duty)

    def _start(
        self, converter: Topology, dt: float, kp: Array, ki: Array, limits: tuple[float, float]
    ) -> None:
        model = converter._model
        self._set_gains(dt, kp, ki, limits)
        matrices = sampling.remember(model, "coupling", lambda: _coupling(model))
        self._configure(self._gains, model.n, *matrices)
        self._converter, self._following, self._warned = converter, Following(), False

    @property
    def converter(self) -> Topology:
        """The converter that the controller believes in."""
        return self._converter

    def step(self, state: ArrayLike) -> Any:
        """Compute the duty for the coming period.

        Parameters
        ----------
        state : array_like
            The present currents and voltages, in A and V.

        Returns
        -------
        float or numpy.ndarray
            The duty, within the limits.
        """
        duty = self._step_state(state)
        if self._unwarned:
            self._check_conduction()
        return duty

    @property
    def _arguments(self) -> dict[str, Any]:
        return {"converter": self.converter, **super()._arguments}

    def _retarget(self, reference: float) -> None:
        self._point(reference, *operating_point(self.converter, reference, self.limits))
        self._check_conduction()

    def _follow(self, following: Following) -> None:
        """Aim as a loop needs it. If that fails, nothing changes."""
        if following != self._following:
            point = operating_point(self.converter, self.reference, self.limits)
            self._point(self.reference, *point, following)

    def _check_conduction(self) -> None:
        if self._unwarned:
            self._warn(f"the reference {self.reference:g} V")

    @property
    def _unwarned(self) -> bool:
        return self._ripple > 1 and not self._warned

    def _warn(self, point: str) -> None:
        if not self._warned:
            self._warned = True
            conduction.warn(point, self.dt)

    def _point(
        self, reference: float, state: Array, duty: Array, following: Following | None = None
    ) -> None:
        converter, model = self.converter, self.converter._model
        following = following or self._following
        sampled, curve = sampling.sample(model, self.dt, following.pwm), None
        if "r_load" in following.unknown:
            sampled = sampling.with_load_port(converter, self.dt, following.pwm)
        if following != Following():
            key = ("curve", self.dt, following, self.limits, duty.tobytes())
            curve = sampling.remember(model, key, lambda: steady_curve(sampled, duty, self.limits))
        ripple = conduction.ripple_share(model, state, duty, self.dt)
        conductance = 0.0 if sampled.port is None else sampled.port.conductance
        target: dict[str, Any] = {
            "state": sampling.slots(state, MAX_STATES),
            "duty": sampling.slots(duty, MAX_DUTIES),
            "v_in": float(model.E[0]),
            "reference": reference,
            "output": reference,
            "x": 0.0 if curve is None else curve.start,
            "lightest": conductance * min(ripple, 1),  # mean currents go with the load
            "conductance": conductance,
            "reachable": True,
        }
        if following == self._following and following.unknown:  # keep to the latest estimates
            target.update({name: self._target[name] for name in ("conductance", "v_in")})
        if curve is not None:
            self._load(target, np.eye(model.n), curve)
            self._settle(target["conductance"], target["v_in"])
            target = self._target
        self._load(target, sampled.transitions(np.array([target["duty"][: model.m]]))[0], curve)
        self._following, self._ripple = following, ripple

    def _load(self, target: dict[str, Any], ahead: Array, curve: Curve | None) -> None:
        moving = ({}, None) if curve is None else (curve.constants, curve.table)
        self._aim(target, sampling.columns_of(ahead), *moving)
        self._ahead, self._curve = ahead, curve

    def reset(self) -> None:
        """Clear the integral, and return to the equilibrium of the converter's own values."""
        super().reset()
        following, self._following = self._following, Following()
        self._follow(following)

    def __repr__(self) -> str:
        return f"<PIPBC to {self.reference!r} V of {self.converter!r}, dt={self.dt!r}>"

    def __getstate__(self) -> dict[str, Any]:
        return _stored.stamped(
            {
                "arguments": (self.converter, self.dt, self._kp, self._ki, self.limits),
                "target": self._target,
                "ahead": self._ahead,
                "curve": None if self._curve is None else vars(self._curve),
                "following": vars(self._following),
                "conduction": (self._ripple, self._warned),
                "memory": self._memory,
            }
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _stored.opened(state)
        self._start(*state["arguments"])
        self._load(state["target"], state["ahead"], state["curve"] and Curve(**state["curve"]))
        self._following = Following(**state["following"])
        self._ripple, self._warned = state["conduction"]
        self._memory = state["memory"]


def _coupling(model: PortHamiltonian) -> tuple[Array, Array]:
    """Return the terms of G_N, and Q, as control.pxd holds them."""
    sources = (model.G[..., 1:] @ model.E[1:])[..., None], model.G[..., :1]
    terms = np.concatenate([model.J - model.R, *sources], axis=2)[1:]
    return sampling.columns_of(terms), sampling.columns_of(model.Q)


def operating_point(
    converter: Topology, reference: float, limits: tuple[float, float]
) -> tuple[Array, Array]:
    """Return the state and duty from the topology's solver, having checked them."""
    model, solver = converter._model, f"{type(converter).__name__}.equilibrium"
    point = converter.equilibrium(reference)
    state = _checks.state(f"the state from {solver}", point.state, model.n)
    duty = _checks.vector(f"the duty from {solver}", point.duty, model.m)
    if not (limits[0] <= duty.min() and duty.max() <= limits[1]):
        if model.m == 1 and np.isfinite(duty[0]):
            raise UnreachableError(reference, *converter._branch.reach(*limits))
        raise ValueError(
            f"the reference {reference:g} V needs the duty {duty}, outside the limits {limits}"
        )
    Lambda, b = at_duty(model._Lambda, duty), at_duty(model._drive, duty)
    drift = np.abs((Lambda @ state + b) / model._unit).max()
    miss = abs(at_duty(model._row("v_out"), duty) @ state - reference)
    size = np.abs(state) + 1e-6 * abs(model.E[0])  # at 0 V the state itself is only rounding
    if drift > 1e-4 * model._rate * (size / model._unit).max() or miss > 1e-4 * size.max():
        raise ValueError(
            f"{solver}({reference:g}) is not a steady state of its own model with that v_out; "
            "correct it, or remove it to use the general solver"
        )
    return state, duty
