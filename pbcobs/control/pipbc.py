"""The passivity-based PI."""

import dataclasses
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._foreign import in_order
from pbcobs._kernel import kernel
from pbcobs._kernel.layout import columns_of
from pbcobs._kernel.records import Curve, Target
from pbcobs._stored import State
from pbcobs.control.base import Following, GainedController, Traits, duty_limits
from pbcobs.control.gains import checked_gain, default_gains
from pbcobs.control.path import held_values, path_of
from pbcobs.converter import conduction
from pbcobs.converter.model import PortHamiltonian, at_duty
from pbcobs.converter.operating_point import operating_point
from pbcobs.converter.references import Reference, described, is_output_alone, references_for
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.sampling.maps import sample


class PIPBC(GainedController):
    """The PI passivity-based controller: a PI on the passive output ``ỹ = G_N(z*)ᵀ (z − z*)``.

    It acts on the passive output predicted for the next sample, so gains that would make a
    sampled PI oscillate are safe. It starts at the equilibrium duty and does not wind up.

    Parameters
    ----------
    converter : Topology
        The converter to control.
    dt : float
        The period, in s.
    reference : float or mapping of str to float
        The output voltage, in V; several duties then share the work by the topology's rule. Or a
        state or an output for each duty, in V or A, such as ``{"v_out": 800, "i_q": 0}``.
    kp, ki : float or array_like, optional
        The paper's K_P in 1/W and K_I in 1/J, for all duties, for each, or as matrices. By
        default they follow from the converter's natural frequencies at this first reference.
    limits : (float, float), optional
        The lowest and the highest duty; by default all of its range.

    Raises
    ------
    UnreachableError
        If no duty within the limits gives the reference.
    """

    _KIND = "PIPBC"
    _OWN: ClassVar[tuple[str, ...]] = (
        "_gains",
        "_converter",
        "_following",
        "_warned",
        "_ripple",
        "_named",
    )

    def __init__(
        self,
        converter: Topology,
        dt: float,
        reference: Reference,
        *,
        kp: ArrayLike | None = None,
        ki: ArrayLike | None = None,
        limits: tuple[float, float] | None = None,
    ) -> None:
        circuit = circuit_of(converter)
        dt = _checks.step("dt", dt, circuit.rate)
        references = references_for(circuit, reference)
        limits = duty_limits(circuit.duty_range if limits is None else limits, circuit.duty_range)
        state, duty = operating_point(converter, references, limits)
        given = checked_gain("kp", kp, circuit.m), checked_gain("ki", ki, circuit.m)
        self._set_gains(dt, *default_gains(circuit, state, duty, *given), limits)
        matrices = circuit.remember("coupling", lambda: coupling_of(circuit.model))
        self._configure(self._gains, circuit.n, *matrices)
        self._converter, self._following, self._warned = converter, Following(), False
        self._set_target(references, state, duty, self._following)

    @property
    def converter(self) -> Topology:
        """The converter that the controller believes in."""
        return self._converter

    @property
    def references(self) -> dict[str, float]:
        """What is regulated to, by name, in V or A."""
        own = {"v_out": self._reference}
        return {name: own.get(name, x) for name, x in self._named.items()}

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
        if type(state) is not np.ndarray:
            state = in_order("state", state, circuit_of(self.converter).states)
        duty = self._step_state(state)
        if self._ripple > 1 and not self._warned:
            self._check_conduction()
        return duty

    @property
    def _arguments(self) -> dict[str, Any]:
        named = {} if is_output_alone(self._named) else {"reference": self.references}
        return {"converter": self.converter, **super()._arguments, **named}

    def _retarget(self, references: dict[str, float]) -> None:
        point = operating_point(self.converter, references, self.limits)
        self._set_target(references, *point, self._following)
        self._check_conduction()

    @property
    def _traits(self) -> Traits:
        return Traits(self._converter)

    def _follow(self, following: Following) -> None:
        if self._following.measured:
            following = dataclasses.replace(following, measured=True)
        if following != self._following:
            point = operating_point(self.converter, self._named, self.limits)  # not the ramp
            self._set_target(self._named, *point, following)

    def _check_conduction(self, light_load: float | None = None) -> None:
        if self._warned or (light_load is None and not self._ripple > 1):
            return
        self._warned = True
        if light_load is None:
            conduction.warn(f"the reference {self.reference:g} V", self.dt)
        else:
            conduction.warn(f"the estimated load, {light_load:.3g} Ω,", self.dt)

    def _mute(self) -> None:
        self._warned = True

    def _set_target(
        self, references: dict[str, float], state: Array, duty: Array, following: Following
    ) -> None:
        circuit = circuit_of(self.converter)
        loaded = not {"r_load", "p_load"}.isdisjoint(following.unknown)
        sampled = sample(circuit, self.dt, following.pwm, port=loaded)
        moves = following != Following()
        path = path_of(self.converter, sampled, references, duty, self.limits) if moves else None
        ripple = conduction.ripple_share(circuit, state, duty, self.dt)
        lightest = sampled.conductance * min(ripple, 1)  # mean currents go with the load
        x = path.start if isinstance(path, Curve) else 0.0
        v_out = references.get("v_out", float(at_duty(circuit.row("v_out"), duty) @ state))
        held = held_values(references, circuit.m)
        target = Target(v_out, state, duty, sampled.conductance, circuit.v_in, x, lightest, held)
        has_estimates = following == self._following and (following.unknown or following.measured)
        estimates = self._estimates if has_estimates else (sampled.conductance, circuit.v_in)
        self._aim(target, path)
        self._settle(*estimates)
        self._look_ahead(sampled.transitions(self._centre.clip(*self.limits)[None])[0])
        self._following, self._ripple, self._named = following, ripple, references

    def reset(self) -> None:
        """Clear the integral, and return to the equilibrium of the converter's own values."""
        super().reset()
        following, self._following = self._following, Following()
        self._follow(following)

    def __repr__(self) -> str:
        alone = is_output_alone(self._named)
        aim = f"{self.reference!r} V" if alone else described(self.references)
        return f"<PIPBC to {aim} of {self.converter!r}, dt={self.dt!r}>"

    def _construct(self, **arguments: Any) -> None:
        PIPBC.__init__(self, **arguments)

    def _store(self) -> State:
        return super()._store() | {"following": vars(self._following), "warned": self._warned}

    def _revive(self, state: State) -> None:
        self._construct(**state["arguments"])
        self._follow(Following(**state["following"]))
        self._warned = state["warned"]
        kernel.restore(self, state["memory"])


def passivity(controller: PIPBC, z: Array, memory: dict[str, Array]) -> dict[str, Array]:
    """Return the passive output, in W, and the storage function, in J, at each row of z.

    They are ``ỹ = G_N(z*)ᵀ z̃`` and ``W = ½ z̃ᵀ Q⁻¹ z̃ + ½ x̃_cᵀ K_I x̃_c``, from rows of the law's
    memory: its target's ``state`` and ``v_in``, and the ``integral``, which is ``−K_I x̃_c``.
    """
    model, error = circuit_of(controller.converter).model, z - memory["state"]
    E = np.tile(model.E, (len(z), 1))
    E[:, 0] = memory["v_in"]
    G = (model.J - model.R)[1:] @ memory["state"].T + model.G[1:] @ E.T
    ki = np.atleast_1d(controller.ki)
    inverse = np.linalg.pinv(ki if ki.ndim == 2 else np.diag(ki))
    in_integral = memory["integral"] * (memory["integral"] @ inverse)
    in_circuit = error * np.linalg.solve(model.Q, error.T).T
    return {
        "passive_output": np.einsum("ink,kn->ki", G, error),
        "storage": (in_circuit.sum(axis=1) + in_integral.sum(axis=1)) / 2,
    }


def coupling_of(model: PortHamiltonian) -> tuple[Array, Array]:
    """Return the terms of G_N, and Q, as law/core.pxd holds them."""
    sources = (model.G[..., 1:] @ model.E[1:])[..., None], model.G[..., :1]
    terms = np.concatenate([model.J - model.R, *sources], axis=2)[1:]
    return columns_of(terms), columns_of(model.Q)
