"""The constants that the C sources refer to, taken from an observer and a controller."""

import math

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel.records import PLACES, Curve, DremTuning, Gains, TrackingTuning
from pbcobs.control.path import flat_terms, held_values, rule_of, shared_members, steady_curve
from pbcobs.control.pipbc import PIPBC, coupling_of
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.operating_point import operating_point
from pbcobs.export.precision import Precision, require_enough_digits
from pbcobs.export.writer import VECTORS, Constants, Rolled, Sources, Struct
from pbcobs.observers.base import Observer, setting_of, tuning_of
from pbcobs.observers.setting import Setting
from pbcobs.observers.tuning import study
from pbcobs.sampling.chebyshev import last_term
from pbcobs.sampling.maps import PORT, SCHEMES, SampledModel, sample
from pbcobs.sampling.sensor import sensor_terms


def observer_sources(observer: Observer, delay: int, precision: Precision) -> Sources:
    """Return the observer's files, each after the constants that it refers to."""
    setting, tuning, sampled = setting_of(observer), tuning_of(observer), _sampled(observer)
    rows = sensor_terms(setting.circuit, setting.measure, port=sampled.port is not None)
    circuit, switched = setting.circuit, int(rows[:, 1:].any())
    constants = {
        "NEGLIGIBLE": precision.negligible,
        "NOMINAL_INPUT": circuit.v_in,
        "PWM": SCHEMES.index(observer.pwm),
        "BLIND": switched + delay,
        "SHIFTS": circuit.shifts,
        "ROWS": rows.ravel(),
        "INITIAL": setting.initial,
    }
    sensor = {"p": len(rows), "m": circuit.m, "switched": switched, "rows": "ROWS"}
    own = _tracking if isinstance(tuning, TrackingTuning) else _finite_time
    shared = Struct("sensor_rows SENSOR", sensor), "observer/regression.h", "c/common.c"
    period = _polynomial(sampled, precision) if circuit.has_one_switch else _exponential(sampled)
    return [constants, *period, *shared, *own(setting, tuning, precision), "c/period.c"]


def controller_sources(controller: PIPBC, observer: Observer, precision: Precision) -> Sources:
    """Return the law's files, with the gains, the terms of G_N and the table of equilibria."""
    converter, sampled, gains = controller.converter, _sampled(observer), gains_of(controller)
    references, circuit = controller.references, sampled.circuit
    state, duty = operating_point(converter, references, controller.limits)
    coupling, Q = (columns[..., : circuit.n].ravel() for columns in coupling_of(circuit.model))
    limits = {"low": "PBC_DUTY_LOW", "high": "PBC_DUTY_HIGH"}
    kp, ki = gains.diagonals
    sources: Sources = [
        "law/pi_pbc.h",
        {"COUPLING": coupling, "Q": Q},
        Struct("pi_gains GAINS", {"kp": kp, "ki": ki, "dt": controller.dt} | limits),
    ]
    if (sharing := rule_of(converter, references, controller.limits)) or gains.is_coupled:
        sources += ["law/rule.h", "algebra/elimination.h", "law/steady.h"]
    if gains.is_coupled:
        sources += ["law/coupled.h", {"MATRICES": gains.matrices.ravel()}]
    if sharing is None:
        return sources + _curve(steady_curve(sampled, duty, controller.limits), circuit, precision)
    members = shared_members(sharing, sampled, int)
    rule, tables = with_tables(members["rule"])
    held = held_values(references, circuit.m)
    tables |= {"FIRST_STATE": state, "FIRST_DUTIES": duty, "FIRST_HELD": held}
    return [
        *sources,
        "law/shared_target.h",
        tables | {"STEADY_TERMS": members["terms"]},
        Struct("shared_steady SHARED", members | {"rule": rule, "terms": "STEADY_TERMS"}),
    ]


def gains_of(controller: PIPBC) -> Gains:
    """Return its gains as the kernel has them."""
    kp, ki = np.atleast_1d(controller.kp), np.atleast_1d(controller.ki)
    return Gains(controller.dt, kp, ki, controller.limits)


def with_tables(rule: Constants) -> tuple[Constants, Constants]:
    """Return a rule's members with names for its arrays and its limits, and those arrays."""
    names: Constants = {"rows": "RULE_ROWS", "table": "RULE_TABLE"}
    limits = {"low": "PBC_DUTY_LOW", "high": "PBC_DUTY_HIGH"}
    for ends, limit in (("least", "low"), ("most", "high")):
        names[ends] = [limits[limit] if x == rule[limit] else float(x) for x in rule[ends]]
    return rule | names | limits, {"RULE_ROWS": rule["rows"], "RULE_TABLE": rule["table"]}


def _curve(curve: Curve, circuit: Circuit, precision: Precision) -> Sources:
    n = circuit.n
    states = curve.table[:, :-4].reshape(len(curve.table), 3, -1)[..., :n]
    sizes = [*(np.abs(states / circuit.unit).max(axis=2).T), *np.abs(curve.table[:, -4:]).T]
    table = _shortened(
        np.hstack([states.reshape(-1, 3 * n), curve.table[:, -4:]]), precision, sizes
    )
    line = {name: getattr(curve, name) for name in ("centre", "half", "sign", "conductance")}
    shape = {"degree": len(table) - 1, "width": table.shape[1], "table": "STEADY"}
    return [
        "law/target.h",
        {"FIRST_POSITION": curve.start, "STEADY": table.ravel()},
        Struct("steady_curve CURVE", line | shape),
    ]


def _sampled(observer: Observer) -> SampledModel:
    port = "r_load" in observer.parameters
    return sample(setting_of(observer).circuit, observer.dt, observer.pwm, port=port)


def _exponential(sampled: SampledModel) -> Sources:
    """Several switches' edges cross, so their map is no polynomial, and is worked out each step."""
    circuit, terms = sampled.circuit, flat_terms(sampled, 1, int)
    flow = {"m": circuit.m, "pwm": "PWM", "stride": "MAP_SIZE", "rate": circuit.rate}
    return [
        Rolled([VECTORS, "sampling/exponential.h"]),
        {"MAP_SIZE": len(terms) // (circuit.m + 1), "TERMS": terms},
        Struct("flow FLOW", flow | {"terms": "TERMS", "shift": "SHIFTS"}),
    ]


def _polynomial(sampled: SampledModel, precision: Precision) -> Sources:
    """Return the polynomial of the flat map, without its padding."""
    if not len(sampled.table):
        raise ValueError(
            f"at dt = {sampled.dt:g} s the converter is too stiff for the polynomial map that the "
            "C code uses; shorten dt, or leave its fastest parasitic out of the model"
        )
    circuit, n = sampled.circuit, sampled.circuit.n
    step, mean = sampled.split(sampled.table)
    flat = np.hstack([step.swapaxes(1, 2).reshape(len(step), -1), mean])
    step = np.abs(step / circuit.unit[:, None])
    sizes = [(step[..., :n] * circuit.unit).max(axis=(1, 2)), *step[..., n:].max(axis=1).T]
    table = _shortened(flat if sampled.port else flat[:, : n * (n + PORT)], precision, sizes)
    return [{"MAP_SIZE": table.shape[1], "MAP_DEGREE": len(table) - 1, "MAP": table.ravel()}]


def _shortened(table: Array, precision: Precision, sizes: list[Array]) -> Array:
    """Drop the powers that the type cannot resolve."""
    degree = last_term(*(size[::-1] for size in sizes), tolerance=precision.epsilon / 4)
    return table[-degree - 1 :]


def _finite_time(setting: Setting, tuning: DremTuning, precision: Precision) -> Sources:
    dt, short = setting.sampled.dt, precision.least_floor > 0
    require_enough_digits(setting, round(study(setting, None, None).horizon / dt), precision)
    if short and tuning.mu < 1e-20:
        raise ValueError(f"mu = {tuning.mu:g} is too small for float32; use 1e-20 or more")
    constants = {
        "SCALE": tuning.scale,
        "FLOOR": max(tuning.floor, precision.least_floor),
        "GAIN": min(tuning.gamma * dt, 1e12 if short else math.inf),
        "LEAK": -math.expm1(-tuning.lam * dt),
        "MU": tuning.mu,
        "FADED": max(tuning.faded, short * 2 ** (-30 / setting.circuit.n)),
        "LARGEST_DELTA": precision.largest_delta,
    }
    return [constants, "c/gpebo.c"]


def _tracking(setting: Setting, tuning: TrackingTuning, precision: Precision) -> Sources:
    periods = math.ceil(tuning.window / setting.sampled.dt)
    require_enough_digits(setting, periods, precision)
    copied = "nominal", "unit", "initial_variance", "identified_variance", "inflation"
    unknown = {name: getattr(tuning, name) for name in copied} | {
        "count": len(tuning.unknown),
        "which": [PLACES[name] for name in tuning.unknown] or [0],
        "per_unit": 1 / tuning.unit,
        "per_chi2": 1 / tuning.chi2,
        "joint_floor": max(tuning.joint_floor, precision.least_floor),
    }
    windows = {name: getattr(tuning, name) for name in ("scale", "prior", "fewest", "channel")} | {
        "window": periods - 0.5,
        "floor": max(tuning.floor, precision.least_floor),
        "early_floor": max(tuning.early_floor, precision.least_floor),
        "unknown": unknown,
    }
    files = "observer/identification.h", "observer/windows.h"
    return [*files, Struct("windows WINDOWS", windows), "c/tracking.c"]
