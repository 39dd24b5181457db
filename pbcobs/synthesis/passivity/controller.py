"""The law of the regulator that learns."""

import importlib
from typing import Any

import numpy as np

from pbcobs import _checks
from pbcobs._kernel import kernel
from pbcobs._stored import State
from pbcobs.control.base import Following, Traits, guard_of
from pbcobs.control.gains import authority
from pbcobs.control.path import held_values
from pbcobs.control.pipbc import PIPBC
from pbcobs.control.regulator import Regulator
from pbcobs.converter.references import described
from pbcobs.synthesis.passivity.plan import Plan, nodes_of
from pbcobs.synthesis.specification import Specification
from pbcobs.synthesis.status import conditions_in, traits_for


class LearningPIPBC(PIPBC):
    """A passivity-based law on the model that an `AdaptiveGPEBO` learns, with a soft start.

    It comes from ``design(..., method="passivity")``, and steps within its `Regulator`. It is not
    the paper's `PIPBC`: its storage function comes from a Riccati equation, and its gains are
    tables. `kp` is only the K_P that would give a `PIPBC` about its bandwidth. `ki` is zero, since
    the filter's estimates of the load and of the duty's offset are the integral action.
    """

    _KIND = "passivity"
    _OWN = ("_gains", "_converter", "_plan")

    def __init__(self, plan: Plan) -> None:
        if not isinstance(plan, Plan):
            raise TypeError('a LearningPIPBC comes from pbcobs.design(..., method="passivity")')
        spec = plan.spec
        kp = plan.fast.speed / spec.radian / authority(spec.circuit, spec.point[0])
        self._set_gains(spec.step, kp, np.zeros(spec.circuit.m), spec.limits)
        self._plan, self._converter = plan, spec.nominal
        first = held_values(spec.references_at(spec.reference), spec.circuit.m)
        self._install(plan.compiled, spec.circuit.n, spec.circuit.m, first, learns=True)

    def step(self, state: Any) -> Any:
        """Refuse: it needs its observer's model, so it steps only within its `Regulator`."""
        raise NotImplementedError("a LearningPIPBC steps only within its Regulator")

    @property
    def references(self) -> dict[str, float]:
        """What is regulated to, by name, in V or A."""
        held = kernel.live_memory(self)["held"][1:].tolist()
        return {"v_out": self._reference, **dict(zip(self._plan.spec.others, held, strict=False))}

    def __repr__(self) -> str:
        aim = described(self.references)
        return f"<learning PIPBC to {aim} of {self.converter!r}, dt={self.dt!r}>"

    @property
    def status(self) -> frozenset[str]:
        """What held at the last step.

        ``"learned"``: it had its fast gains; ``"cautious"``: it had those that are safe over the
        tolerances, since it has not learned the board, or that no longer fits; ``"probing"``. The
        rest are as for `DesignedController`.
        """
        return conditions_in(self._conditions)

    @property
    def signals(self) -> dict[str, Any]:
        """What the last step left, which `simulate` can record.

        ``u_star`` is the equilibrium duty u*, and ``probe`` the excitation that is added to it.
        ``ramp`` is the soft start's output, in V. ``fast_tables`` is 1 under the fast gains and 0
        under the cautious ones. Within those tables, ``ratio_node`` and ``load_node`` number the
        law's gains, and ``rung`` the filter's, which climbs after a jump of the load.
        """
        memory, spec = kernel.live_memory(self), self._plan.spec
        places = {"fast_tables": "set", "ratio_node": "ratio", "load_node": "load", "rung": "rung"}
        return {
            "u_star": _checks.lone(memory["centre"][: spec.circuit.m].copy()),
            "probe": _checks.lone(memory["probe"][: spec.circuit.m].copy()),
            "ramp": float(np.copysign(memory["ramp"], spec.reference)),
            **{name: int(memory[member]) for name, member in places.items()},
        }

    @property
    def _traits(self) -> Traits:
        return traits_for(self._plan.spec, plan=self._plan)

    def _report(self) -> Any:
        report = importlib.import_module(f"{__package__}.report")  # which simulates this class
        return report.report_of(self._plan, guard_of(self))

    def _retarget(self, references: dict[str, float]) -> None:
        spec = self._plan.spec
        spec.check_reference(references, self.limits)
        self._set_references(held_values(spec.references_at(0) | references, spec.circuit.m))

    def _follow(self, following: Following) -> None:
        """Its equilibrium always follows the observer."""

    def _check_conduction(self, light_load: float | None = None) -> None:
        """It follows diodes that block."""

    def _mute(self) -> None:
        """It never warns."""

    def reset(self) -> None:
        """Return to before the start."""
        super(PIPBC, self).reset()

    def _store(self) -> State:
        return {"plan": self._plan.stored(), "memory": kernel.memory(self)}

    def _revive(self, state: State) -> None:
        stored = state["plan"]
        if "fast" in stored:
            LearningPIPBC.__init__(self, Plan.revived(stored))
        else:  # in a format whose gains had another form
            tuning = importlib.import_module(f"{__package__}.tuning")  # which simulates this class
            LearningPIPBC.__init__(self, tuning.plan_for(Specification(**stored["arguments"])))
            state["memory"] = self._under_way(state["memory"])
        kernel.restore(self, state["memory"])

    def _under_way(self, known: State) -> State:
        """Complete the memory of an earlier release, as a step at its ramp would have left it."""
        spec, v_in = self._plan.spec, max(float(known["v_in"]), self._plan.spec.v_in[0])
        found = {
            "ratio": nodes_of(spec).nearest(known["ramp"] / v_in),
            "load": len(nodes_of(spec).loads) - 1,
            "rung": len(nodes_of(spec).dwells),
            "least_v_in": v_in,
            "steepest": self._plan.compiled.record["frame"]["ramp"]["rate"],
            "spread": 2 * spec.least_noise[spec.output] ** 2,
            "probing": self._plan.compiled.record["probing"],
            "mode": known["status"],
        }
        return kernel.memory(self) | found | known


def regulator_of(plan: Plan) -> Regulator:
    """Return the law, joined to a fresh observer."""
    return Regulator(LearningPIPBC(plan), plan.observer())
