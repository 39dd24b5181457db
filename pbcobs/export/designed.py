"""The export of a designed regulator: the kernel's own sources, with its design as a constant."""

from typing import Any

import numpy as np

from pbcobs._kernel.records import SCHEDULE
from pbcobs.control.base import Controller, guard_of
from pbcobs.export import protection
from pbcobs.export.precision import Precision
from pbcobs.export.writer import Parts, Struct, regulator_sizes, when_applied
from pbcobs.protection.guard import Guard
from pbcobs.synthesis.blueprint import Blueprint
from pbcobs.synthesis.designed import DesignedController, blueprint_of
from pbcobs.synthesis.specification import Specification

_STEP = ["work.h", "model.h", "observer.h", "compensator.h", "light_load.h"]
_STEP += ["plausibility.h", "current_limit.h", "step.h"]
_RESOLUTION = 1e-3  # the share of the reference at which an integrator or the ramp may stall


def parts_of(controller: DesignedController, delay: int, precision: Precision) -> Parts:
    """Choose the sources, and lay out the design."""
    blueprint, reference = blueprint_of(controller), controller.reference
    protected = guard_of(controller) is not None
    spec, design = blueprint.spec, blueprint.design
    require_enough_digits(design.ramp.ease, spec.turn, precision)
    sizes = sizes_of(controller, spec, blueprint.references, delay, precision)
    design = design.replace(low=sizes["PBC_DUTY_LOW"], high=sizes["PBC_DUTY_HIGH"])
    members = _members(Blueprint(spec, design))
    shape = {
        "DEGREE": design.map.shape[2] - 1,
        "DIODES": max(len(design.diodes), 1),
        "LIMITS": max(len(design.limits), 1),
        "SCHEDULE": SCHEDULE,
    }
    return Parts(
        spec.converter,
        spec.measure,
        spec.pwm,
        role=f"A designed regulator to {reference:g} V",
        timing=timing_of(spec, delay),
        tuning=ranges_of(spec, sizes),
        switches={
            "PBC_DESIGNED": True,
            "PBC_PROTECTED": protected,
            "PBC_MEASURES_INPUT": bool(spec.measure_v_in),
        },
        sizes=sizes,
        header="designed.h",
        source=[
            shape,
            *protection.sources_of(controller, precision),
            *["protection/memory.h", "protection/supervisor.h"] * (not protected),
            "frame/constants.h",
            "frame/back_off.h",
            "designed/constants.h",
            Struct("design DESIGN", members),
            *(f"designed/{name}" for name in _STEP),
            "frame/step.h",
            "c/designed.c",
        ],
        instances=instances_of(members, guard_of(controller), delay),
    )


def instances_of(
    members: dict[str, Any], guard: Guard | None, delay: int, **more: Any
) -> dict[str, Any]:
    """Return what the step of a design with these `members` finds constant, by its type."""
    frame, sizes = members["frame"], more.get("s", {"m": 1})
    own = {"d": members, "k": frame, "p": guard.members() if guard else 0, "delay": delay}
    parts = {"framing": frame, "weak_source": frame.get("source"), "shape": sizes}
    return parts | {"regulator": own | more | {"m": sizes["m"]}}


def require_enough_digits(ease: float, turn: float, precision: Precision) -> None:
    """Refuse a design whose ramp, or whose slowest mode, moves too little in a step."""
    if precision.epsilon > _RESOLUTION * min(ease, turn / 30) * 4:
        raise ValueError(
            f"{precision.dtype.__name__} has too few digits for this design: its soft start or its "
            "transients span too many steps. Shorten the one, raise periods, or export float64"
        )


def sizes_of(
    controller: Controller, spec: Specification, references: Any, delay: int, precision: Precision
) -> dict[str, Any]:
    """Return the macros that the header of a design has, by either method."""
    sizes = regulator_sizes(spec.nominal, controller, delay, precision)
    ends = np.clip(references, sizes["PBC_LOWEST"], sizes["PBC_HIGHEST"])
    sizes["PBC_LOWEST"], sizes["PBC_HIGHEST"] = precision.inward(*ends)
    sizes |= {"PBC_PERIOD": spec.step, "PBC_PERIODS": spec.periods}
    return sizes | protection.sizes_of(controller)


def timing_of(spec: Specification, delay: int) -> str:
    """Describe the period and the delay."""
    return f"{spec.dt:g} s, and {spec.periods} to a step. {when_applied(delay)}"


def ranges_of(spec: Specification, sizes: dict[str, Any]) -> str:
    """Describe what a design is for."""
    return (
        "v_in from {:g} to {:g} V".format(*spec.v_in)
        + f", {spec.sensing}; r_load from {spec.r_load[0]:g} ohm"
        + f", or up to {spec.i_back:g} A pushed back" * bool(spec.i_back)
        + "; duty from {PBC_DUTY_LOW:.4g} to {PBC_DUTY_HIGH:.4g}".format(**sizes)
        + "".join(f"; {name} up to {x:g} A" for name, x in spec.current_limit.items())
    )


def _members(blueprint: Blueprint) -> dict[str, Any]:
    design, members = blueprint.design, blueprint.members()
    members["first_duty"] = min(max(design.first_duty, design.low), design.high)
    for name in ("diodes", "limits"):
        if found := list(members.pop(name)):  # C has no empty initialiser
            members[name] = found
    return members
