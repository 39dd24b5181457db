"""An observer whose steps are written in Python, as a stage of a loop or of `run`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._extensible import overrides, restore_attributes, returned, saved_attributes
from pbcobs._kernel import kernel
from pbcobs.converter.model import ends_of
from pbcobs.converter.topology import circuit_of

PENDING = "_pending_duty"  # the attribute in which a duty waits for the next sample


class ObserverStage:
    """Calls an observer's methods, and checks what they return; stages.pxi calls this.

    An override of `step` takes a duty together with the sample after it, so there the duty waits.
    The `probes` are called after each update.
    """

    def __init__(self, part: Any, probes: Sequence[Callable[[], None]]) -> None:
        self.part, self._probes = part, probes
        self.reports = bool(overrides(part, "parameters"))
        self._whole_steps = bool(overrides(part, "step"))
        self._takes_v_in = "v_in" not in part.parameters or self.reports
        self._circuit = circuit_of(part.converter)

    def restart(self) -> None:
        """Start an observer of the user's afresh after a fault; the kernel restarts its own."""
        if overrides(self.part):
            self.part.reset()

    def update(self, y: Any) -> Array:
        """Return the estimate, given the sample."""
        if (u := vars(self.part).pop(PENDING, None)) is None:
            estimate = self._checked("update", self.part.update(y))
        else:
            estimate = self._checked("step", self.part.step(u, y))
        for probe in self._probes:
            probe()
        return estimate

    def predict(self, u: Any, dt: float | None, v_in: float | None) -> Array:
        """Return the estimate at the end of a period."""
        given = {"dt": dt, "v_in": v_in if self._takes_v_in else None}
        given = {name: value for name, value in given.items() if value is not None}
        if not self._whole_steps:
            return self._advance(u, **given)
        for name in given:
            raise ValueError(
                f"{type(self.part).__name__} overrides step, which cannot be given {name}; "
                "override predict and update instead"
            )
        memory = kernel.snapshot(self.part)
        attributes = saved_attributes(self.part) if overrides(self.part, "predict") else None
        estimate = self._advance(u)  # only a look ahead: `step` will take this period
        kernel.rewind(self.part, memory)
        if attributes is not None:
            restore_attributes(attributes, self.part)
        vars(self.part)[PENDING] = u
        return estimate

    def finish(self) -> None:
        """Take the period of a duty that is still waiting."""
        if (u := vars(self.part).pop(PENDING, None)) is not None:
            self._advance(u)

    def reported(self, conductance: float, v_in: float) -> tuple[float, float, float, float]:
        """Return the load's conductance and power, v_out and v_in, as far as `parameters` tells."""
        values, name = self.part.parameters, f"{type(self.part).__name__}.parameters"
        power = v_out = 0.0
        if "r_load" in values:
            conductance = 1 / _checks.load(f"r_load in {name}", values["r_load"])
        if "p_load" in values:
            v_out = self._circuit.row("v_out")[0] @ self.part.estimate
            power = _checks.finite(f"p_load in {name}", values["p_load"])
            conductance = conductance if "r_load" in values else self._circuit.port.conductance
        v_in = _checks.finite(f"v_in in {name}", values.get("v_in", v_in))
        return conductance, power, v_out, v_in

    def run(self, out: Array, u: Array, y: Array, t: Array | None, v_in: Array | None) -> int:
        """As `kernel.run`: fill the rows of `out`, and return how many were valid."""
        if v_in is not None and not self._takes_v_in:
            raise ValueError("v_in is being estimated; leave it out, or take it out of `unknown`")
        u, y = u.reshape(len(out), -1), y.reshape(len(out), -1)
        low, high = ends_of(self._circuit.model)
        valid = ((u >= low) & (u <= high)).all(axis=1) & ~(np.abs(y) > _checks.LARGEST).any(axis=1)
        if not valid.all():
            return int(valid.argmin())
        for k in range(len(out)):
            out[k] = self.update(_checks.lone(y[k]))
            dt = None if t is None else self._interval(t[k], t[k + 1])
            self.predict(_checks.lone(u[k]), dt, None if v_in is None else v_in[k].item())
        return len(out)

    def _advance(self, u: Any, **given: Any) -> Array:
        estimate = self.part.predict(u, **given)
        return self._checked("predict", self.part.estimate if estimate is None else estimate)

    def _checked(self, method: str, estimate: object) -> Array:
        return returned(self.part, method, "estimate", estimate, self._circuit.n)

    def _interval(self, start: float, end: float) -> float | None:
        """Return None for a step that differs from the nominal one by the times' rounding."""
        rounding = 2 * math.ulp(1.0) * max(abs(start), abs(end))
        return None if abs(end - start - self.part.dt) <= rounding else float(end - start)


def observer_stage(
    observer: Any, probes: Sequence[Callable[[], None]] = (), live: bool = False
) -> ObserverStage | None:
    """Return an observer's stage; None if the kernel can run it alone, unless it is read `live`."""
    in_python = overrides(observer) or overrides(observer, "parameters")
    return ObserverStage(observer, probes) if in_python or probes or live else None
