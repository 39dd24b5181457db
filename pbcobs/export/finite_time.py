"""The export of GPEBO or TrackingGPEBO, alone or with the PI-PBC."""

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
    accessors,
    observer_interface,
    regulator_sizes,
    when_applied,
)
from pbcobs.observers.base import Observer
from pbcobs.observers.gpebo import GPEBO
from pbcobs.observers.tracking import TrackingGPEBO


def parts_of(
    observer: GPEBO | TrackingGPEBO, controller: PIPBC | None, delay: int, precision: Precision
) -> Parts:
    """Choose the sources, and work out their constants."""
    converter, unknown = observer.converter, list(observer.parameters)
    if controller and controller.converter != converter:
        raise ValueError("the controller and the observer must be built on the same converter")
    circuit = circuit_of(converter)
    if isinstance(observer, TrackingGPEBO):
        tuning = f"window = {observer.window:g} s"
    else:
        tuning = f"gamma = {observer.gamma:.4g}, lambda = {observer.lam:.4g}"
    parts = Parts(
        converter,
        observer.measure,
        observer.pwm,
        role=type(observer).__name__ + f", estimating {' and '.join(unknown)}" * bool(unknown),
        timing=f"{observer.dt:g} s",
        tuning=tuning,
        switches={
            "PBC_TRACKING": isinstance(observer, TrackingGPEBO),
            "PBC_FINDS_LOAD": "r_load" in unknown,
            "PBC_FINDS_INPUT": "v_in" in unknown,
            "PBC_TABULATED": circuit.has_one_switch,
        }
        | dict.fromkeys(("PBC_STANDS_IN", "PBC_BY_RULE", "PBC_COUPLED", "PBC_HAS_OTHERS"), False),
        sizes={"PBC_PERIOD": observer.dt, "PBC_THETA": circuit.n + len(unknown)},
        source=tables.observer_sources(observer, delay, precision),
    )
    if controller:
        _add_law(parts, controller, observer, delay, precision)
    else:
        parts.source += observer_interface(circuit)
    return parts


def _add_law(
    parts: Parts, controller: PIPBC, observer: Observer, delay: int, precision: Precision
) -> None:
    references, protected = controller.references, guard_of(controller) is not None
    by_rule = bool(rule_of(parts.converter, references, controller.limits))
    stands_in = list(observer.parameters) == ["r_load"] and not by_rule
    parts.source += tables.controller_sources(controller, observer, precision)
    if protected:
        parts.source += [*protection.sources_of(controller, precision), "protection/shaping.h"]
        parts.sizes |= protection.sizes_of(controller)
    parts.source += ["observer/stand_in.h"] * stands_in
    parts.source += ["c/regulator.c", *accessors(references)]
    parts.sizes |= regulator_sizes(parts.converter, controller, delay, precision)
    parts.switches |= {
        "PBC_REGULATOR": True,
        "PBC_PROTECTED": protected,
        "PBC_MEASURES_INPUT": protected,
        "PBC_STANDS_IN": stands_in,
        "PBC_BY_RULE": by_rule,
        "PBC_COUPLED": tables.gains_of(controller).is_coupled,
        "PBC_HAS_OTHERS": bool(others_of(references)),
    }
    kp, ki = (" ".join(f"{x:.4g}" for x in np.ravel(K)) for K in (controller.kp, controller.ki))
    parts.role = f"PI-PBC to {described(references)} with {parts.role}"
    parts.timing += f". {when_applied(delay)}"
    parts.tuning += f"; K_P = {kp}, K_I = {ki}"
    parts.tuning += "; duty from {:g} to {:g}".format(*controller.limits)
