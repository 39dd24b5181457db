"""A source or references that vary in time."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._extensible import overrides
from pbcobs.control.base import Controller, traits_of
from pbcobs.control.path import held_values
from pbcobs.converter.model import MAX_DUTIES
from pbcobs.simulation.events import Stage

Profile = ArrayLike | Callable[[float], float]


class Profiles:
    """The `v_in` and `reference` of `simulate`, as functions from some steps to their values."""

    def __init__(self, v_in: object, reference: object, dt: float, steps: int) -> None:
        named = reference if isinstance(reference, Mapping) else {"v_out": reference}
        self.references: dict[str, Callable[[range], Array]] = {}
        for name, profile in () if reference is None else named.items():
            label = "reference" if name == "v_out" else f"the reference of {name}"
            self.references[name] = _sampler(label, profile, dt, steps)
        self.source = None if v_in is None else _sampler("v_in", v_in, dt, steps)

    def start(self, controller: Controller) -> None:
        """Give the controller its first references."""
        if not self.references:
            return
        if overrides(controller, "reference"):
            raise ValueError(
                f"{type(controller).__name__} overrides reference, which a profile would pass by; "
                "change it with events"
            )
        controller.reference = {name: x(range(1))[0] for name, x in self.references.items()}
        if "v_out" not in controller.references:
            raise ValueError("references that vary in time must include v_out")

    def require_no_events(self, stages: list[Stage]) -> None:
        """Refuse an event that changes what a profile gives."""
        lines = {stage.plant.parameters.get("v_in") for stage in stages if self.source}
        commanded = any("reference" in stage.commands for stage in stages)
        if len(lines) > 1 or (self.references and commanded):
            raise ValueError("an event cannot change a v_in or a reference that is given in time")

    def rows(
        self, controller: Controller, steps: range, m: int
    ) -> tuple[Array | None, Array | None]:
        """Return the source and the references for some steps, as the kernel takes them."""
        lines = self.source(steps) if self.source else None
        if not self.references:
            return lines, None
        given = {name: values(steps) for name, values in self.references.items()}
        for k in {end(x) for x in given.values() for end in (np.argmin, np.argmax)}:
            copy.copy(controller).reference = {name: x[k] for name, x in given.items()}  # or refuse
        if (traits := traits_of(controller)).converter is None and not traits.on_output:
            m = MAX_DUTIES  # a law without a model has room for them all
        rows = np.tile(held_values(controller.references, m), (len(steps), 1))
        for name, values in given.items():
            rows[:, list(controller.references).index(name)] = values
        return lines, rows


def _sampler(name: str, profile: Any, dt: float, steps: int) -> Callable[[range], Array]:
    if callable(profile):
        return lambda some: np.array(
            [_checks.finite(f"{name} at {k * dt:g} s", profile(k * dt)) for k in some]
        )
    values = _checks.array(name, profile)
    if values.shape not in ((), (steps,)):
        raise ValueError(
            f"{name} must be a function of the time, or have a value for each of the run's {steps} "
            f"periods; got shape {values.shape}"
        )
    _checks.finite(name, np.abs(values).max())
    return lambda some: np.array(np.broadcast_to(values, steps)[some.start : some.stop], float)
