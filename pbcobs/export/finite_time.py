"""The export of GPEBO or TrackingGPEBO, alone or with the PI-PBC."""

from typing import Any

import numpy as np

from pbcobs.control.base import guard_of
from pbcobs.control.path import rule_of
from pbcobs.control.pipbc import PIPBC
from pbcobs.converter.references import described, others_of
from pbcobs.converter.topology import circuit_of
from pbcobs.export import protection, tables
from pbcobs.export.precision import Precision
from pbcobs.export.writer import (
    Parts,
    given_duties,
    other_references,
    regulator_sizes,
    when_applied,
)
from pbcobs.observers.gpebo import GPEBO
from pbcobs.observers.tracking import TrackingGPEBO


def parts_of(
    observer: GPEBO | TrackingGPEBO, controller: PIPBC | None, delay: int, precision: Precision
) -> Parts:
    """Choose the sources, and work out their constants."""
    converter, unknown = observer.converter, list(observer.parameters)
    if controller and controller.converter != converter:
        raise ValueError("the controller and the observer must be built on the same converter")
    references = controller.references if controller else {}
    by_rule = bool(controller and rule_of(converter, references, controller.limits))
    stands_in = bool(controller) and unknown == ["r_load"] and not by_rule
    protected = bool(controller and guard_of(controller))
    source = tables.observer_sources(observer, delay, precision)
    sizes: dict[str, Any] = {
        "PBC_PERIOD": observer.dt,
        "PBC_THETA": circuit_of(converter).n + len(unknown),
    }
    role = type(observer).__name__ + f", estimating {' and '.join(unknown)}" * bool(unknown)
    timing = f"{observer.dt:g} s"
    if controller:
        source += tables.controller_sources(controller, observer, precision)
    if controller and protected:
        source += [*protection.sources_of(controller, precision), "protection/shaping.h"]
        sizes |= protection.sizes_of(controller)
    if controller:
        sizes |= regulator_sizes(converter, controller, delay, precision)
        role, timing = (
            f"PI-PBC to {described(references)} with {role}",
            f"{timing}. {when_applied(delay)}",
        )
        source += [*["observer/stand_in.h"] * stands_in, "c/regulator.c"]
        source += other_references(references)
    else:
        source += [*given_duties(circuit_of(converter)), "c/observer.c"]
    switches = {
        "PBC_DESIGNED": False,
        "PBC_PROTECTED": protected,
        "PBC_REGULATOR": controller is not None,
        "PBC_TRACKING": isinstance(observer, TrackingGPEBO),
        "PBC_FINDS_LOAD": "r_load" in unknown,
        "PBC_FINDS_INPUT": "v_in" in unknown,
        "PBC_STANDS_IN": stands_in,
        "PBC_TABULATED": circuit_of(converter).has_one_switch,
        "PBC_BY_RULE": by_rule,
        "PBC_COUPLED": bool(controller and tables.gains_of(controller).is_coupled),
        "PBC_HAS_OTHERS": bool(others_of(references)),
    }
    return Parts(
        converter, observer.measure, observer.pwm, role, timing, _tuning(observer, controller),
        switches, sizes, "pbc.h", source,
    )  # fmt: skip


def _tuning(observer: GPEBO | TrackingGPEBO, controller: PIPBC | None) -> str:
    if isinstance(observer, TrackingGPEBO):
        text = f"window = {observer.window:g} s"
    else:
        text = f"gamma = {observer.gamma:.4g}, lambda = {observer.lam:.4g}"
    if controller:
        kp, ki = (" ".join(f"{x:.4g}" for x in np.ravel(K)) for K in (controller.kp, controller.ki))
        text += f"; K_P = {kp}, K_I = {ki}"
        text += "; duty from {:g} to {:g}".format(*controller.limits)
    return text
