"""What a designed regulator's exported step costs on a Cortex-M4F."""

import dataclasses

from pbcobs.control.base import guard_of, traits_of
from pbcobs.control.regulator import Regulator
from pbcobs.synthesis.cost import learning_step, linear_step
from pbcobs.synthesis.designed import DesignedController, blueprint_of
from pbcobs.synthesis.specification import Specification


def specification_of(regulator: Regulator) -> Specification:
    """Return that of a design by either method, with the protection that it now has."""
    controller = regulator.controller
    linear = isinstance(controller, DesignedController)
    spec = blueprint_of(controller).spec if linear else traits_of(controller).plan.spec
    return dataclasses.replace(spec, protected=guard_of(controller) is not None)


def of(regulator: Regulator) -> int:
    """Return an estimate of its worst step, in instructions."""
    controller, spec = regulator.controller, specification_of(regulator)
    if isinstance(controller, DesignedController):
        return linear_step(blueprint_of(controller).design, spec.protected)
    return learning_step(spec)
