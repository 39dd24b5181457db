"""The export of a designed regulator: the kernel's own sources, with its design as a constant."""

from typing import Any

import numpy as np

from pbcobs._kernel.records import SCHEDULE
from pbcobs.control.base import Controller, guard_of
from pbcobs.export import protection
from pbcobs.export.precision import Precision
from pbcobs.export.writer import Constants, Parts, Struct, accessors, regulator_sizes, when_applied
from pbcobs.synthesis.blueprint import Blueprint
from pbcobs.synthesis.designed import DesignedController, blueprint_of
from pbcobs.synthesis.specification import Specification

_FRAME = "frame/constants.h", "frame/back_off.h"
_STAGES = "work", "model", "observer", "compensator", "light_load", "plausibility"
_STEP = [f"designed/{name}.h" for name in (*_STAGES, "current_limit", "step")]
_RESOLUTION = 1e-3  # the share of the reference at which an integrator or the ramp may stall


def parts_of(controller: DesignedController, delay: int, precision: Precision) -> Parts:
    """Choose the sources of the linear regulator, and lay out its design."""
    blueprint = blueprint_of(controller)
    spec, design = blueprint.spec, blueprint.design
    parts = frame_parts(controller, spec, blueprint.references, design.ramp.ease, delay, precision)
    low, high = parts.sizes["PBC_DUTY_LOW"], parts.sizes["PBC_DUTY_HIGH"]
    members = Blueprint(spec, design.replace(low=low, high=high)).members()
    members["first_duty"] = min(max(design.first_duty, low), high)
    for name in ("diodes", "limits"):
        if found := list(members.pop(name)):  # C has no empty initialiser
            members[name] = found
    shape = {
        "DEGREE": design.map.shape[2] - 1,
        "DIODES": max(len(design.diodes), 1),
        "LIMITS": max(len(design.limits), 1),
        "SCHEDULE": SCHEDULE,
    }
    parts.role = f"A designed regulator to {controller.reference:g} V"
    parts.switches["PBC_FINDS_LOAD"] = True
    parts.source += [shape, "designed/constants.h", Struct("design DESIGN", members)]
    parts.source += [*_STEP, "frame/step.h", "c/designed.c", *accessors(controller.references)]
    parts.instances = instances_of(controller, members, delay, m=1)
    return parts


def frame_parts(
    controller: Controller,
    spec: Specification,
    references: Any,
    ease: float,
    delay: int,
    precision: Precision,
) -> Parts:
    """Return what both methods export. `ease` is the ramp's, and `references` are its ends."""
    if precision.epsilon > _RESOLUTION * min(ease, spec.turn / 30) * 4:
        raise ValueError(
            f"{precision.dtype.__name__} has too few digits for this design: its soft start or its "
            "transients span too many steps. Shorten the one, raise periods, or export float64"
        )
    sizes = regulator_sizes(spec.nominal, controller, delay, precision)
    ends = np.clip(references, sizes["PBC_LOWEST"], sizes["PBC_HIGHEST"])
    sizes["PBC_LOWEST"], sizes["PBC_HIGHEST"] = precision.inward(*ends)
    sizes |= {"PBC_PERIOD": spec.step, "PBC_PERIODS": spec.periods}
    switches = {
        "PBC_DESIGNED": True,
        "PBC_REGULATOR": True,
        "PBC_PROTECTED": guard_of(controller) is not None,
        "PBC_MEASURES_INPUT": bool(spec.measure_v_in),
    }
    return Parts(
        spec.converter,
        spec.measure,
        spec.pwm,
        role="",
        timing=f"{spec.dt:g} s, and {spec.periods} to a step. {when_applied(delay)}",
        tuning=_ranges_of(spec, sizes),
        switches=switches,
        sizes=sizes | protection.sizes_of(controller),
        source=[*protection.sources_of(controller, precision), *_FRAME],
    )


def instances_of(controller: Controller, members: Constants, delay: int, **more: Any) -> Constants:
    """Return what the step of a design with these `members` finds constant, by its type."""
    frame, guard = members["frame"], guard_of(controller)
    regulator = {"d": members, "k": frame, "p": guard.members() if guard else 0, "delay": delay}
    return {"framing": frame, "weak_source": frame.get("source"), "regulator": regulator | more}


def _ranges_of(spec: Specification, sizes: Constants) -> str:
    return (
        "v_in from {:g} to {:g} V".format(*spec.v_in)
        + f", {spec.sensing}; r_load from {spec.r_load[0]:g} ohm"
        + f", or up to {spec.i_back:g} A pushed back" * bool(spec.i_back)
        + "; duty from {PBC_DUTY_LOW:.4g} to {PBC_DUTY_HIGH:.4g}".format(**sizes)
        + "".join(f"; {name} up to {x:g} A" for name, x in spec.current_limit.items())
    )
