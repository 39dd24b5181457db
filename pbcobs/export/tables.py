"""The constants that the C sources refer to, taken from an observer and a controller."""

import math
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel.records import DremTuning, TrackingTuning
from pbcobs.control.curve import steady_curve
from pbcobs.control.pipbc import PIPBC
from pbcobs.converter.operating_point import operating_point
from pbcobs.export.precision import Precision, require_enough_digits
from pbcobs.observers.base import Observer, setting_of, tuning_of
from pbcobs.observers.setting import Setting
from pbcobs.observers.tuning import study
from pbcobs.sampling.chebyshev import last_term
from pbcobs.sampling.maps import SCHEMES, SampledModel, sample
from pbcobs.sampling.sensor import sensor_terms

Constants = dict[str, Any]  # integers, floats and arrays, by their names in C


def observer_constants(
    observer: Observer, delay: int, moves_input: bool, precision: Precision
) -> Constants:
    """Return the map, the sensor and the tuning."""
    setting, tuning, sampled = setting_of(observer), tuning_of(observer), _sampled(observer)
    rows = sensor_terms(setting.circuit, setting.measure, port=sampled.port is not None)
    table, switched = _map(sampled, moves_input, precision), rows[:, 1].any()
    constants = {
        "EPSILON": precision.epsilon,
        "TINY": precision.tiny,
        "NEGLIGIBLE": precision.negligible,
        "FLOOR": max(tuning.floor, precision.least_floor),
        "AVERAGED": SCHEMES.index(None),
        "LEADING": SCHEMES.index("leading"),
        "PWM": SCHEMES.index(observer.pwm),
        "BLIND": int(switched) + delay,
        "SENSOR_SWITCHED": int(switched),
        "MAP_SIZE": len(table),
        "MAP_DEGREE": table.shape[1] - 1,
        "MAP": table,
        "SENSOR": rows,
        "INITIAL": setting.initial,
        "SCALE": tuning.scale,
    }
    if isinstance(tuning, TrackingTuning):
        return constants | _tracking(setting, tuning, precision)
    return constants | _finite_time(setting, tuning, precision)


def controller_constants(controller: PIPBC, observer: Observer, precision: Precision) -> Constants:
    """Return the gains, the terms of G_N and the table of equilibria."""
    converter, sampled = controller.converter, _sampled(observer)
    circuit, model, n = sampled.circuit, sampled.circuit.model, sampled.circuit.n
    duty = operating_point(converter, controller.reference, controller.limits)[1]
    curve = steady_curve(sampled, duty, controller.limits)
    states = curve.table[:, :-4].reshape(len(curve.table), 3, -1)[..., :n]
    table = _shortened(np.hstack([states.reshape(-1, 3 * n), curve.table[:, -4:]]), precision, [
        *(np.abs(states / circuit.unit).max(axis=2).T), *np.abs(curve.table[:, -4:]).T
    ])  # fmt: skip
    return {
        "KP": controller.kp,
        "KI_DT": controller.ki * controller.dt,
        "NOMINAL_INPUT": circuit.v_in,
        "NOMINAL_LOAD": curve.conductance,
        "MIDDLE": curve.centre[0],
        "HALF": curve.half,
        "RISING": curve.sign,
        "FIRST_POSITION": curve.start,
        "CURVE_DEGREE": table.shape[1] - 1,
        "CURVE": table,
        "COUPLING": (model.J[1] - model.R[1]).ravel(),
        "SOURCES": np.array([model.G[1, :, 1:] @ model.E[1:], model.G[1, :, 0]]),
        "PERIOD_Q": controller.dt * model.Q.ravel(),
    }


def _sampled(observer: Observer) -> SampledModel:
    port = "r_load" in observer.parameters
    return sample(setting_of(observer).circuit, observer.dt, observer.pwm, port=port)


def _map(sampled: SampledModel, moves_input: bool, precision: Precision) -> Array:
    """Return a polynomial for each entry of the flat map in basics.c."""
    if not len(sampled.table):
        raise ValueError(
            f"at dt = {sampled.dt:g} s the converter is too stiff for the polynomial map that the "
            "C code uses; shorten dt, or leave its fastest parasitic out of the model"
        )
    circuit, n = sampled.circuit, sampled.circuit.n
    step, mean = sampled.split(sampled.table)
    fixed, line, port = (step[..., n + k] for k in range(3))
    parts = [step[..., :n].reshape(-1, n * n), fixed + circuit.v_in * line, *[line] * moves_input]
    if sampled.port:
        mean = mean.copy()
        mean[:, n] += circuit.v_in * mean[:, n + 1]
        parts += [port, mean]
    step = np.abs(step / circuit.unit[:, None])
    sizes = [(step[..., :n] * circuit.unit).max(axis=(1, 2)), *step[..., n:].max(axis=1).T]
    return _shortened(np.hstack(parts), precision, sizes)


def _shortened(table: Array, precision: Precision, sizes: list[Array]) -> Array:
    """Drop the powers that the type cannot resolve, and give each polynomial a row."""
    degree = last_term(*(size[::-1] for size in sizes), tolerance=precision.epsilon / 4)
    return table[-degree - 1 :].T


def _finite_time(setting: Setting, tuning: DremTuning, precision: Precision) -> Constants:
    dt, short = setting.sampled.dt, precision.least_floor > 0
    require_enough_digits(setting, round(study(setting, None, None).horizon / dt), precision)
    if short and tuning.mu < 1e-20:
        raise ValueError(f"mu = {tuning.mu:g} is too small for float32; use 1e-20 or more")
    return {
        "GAIN": min(tuning.gamma * dt, 1e12 if short else math.inf),
        "LEAK": -math.expm1(-tuning.lam * dt),
        "MU": tuning.mu,
        "FADED": max(tuning.faded, short * 2 ** (-30 / setting.circuit.n)),
        "LARGEST_DELTA": precision.largest_delta,
    }


def _tracking(setting: Setting, tuning: TrackingTuning, precision: Precision) -> Constants:
    periods = math.ceil(tuning.window / setting.sampled.dt)
    require_enough_digits(setting, periods, precision)
    if periods >= 2**31:
        raise ValueError(f"a window of {periods} periods is too long for the C code")
    constants = {
        "LOAD": 0,
        "LINE": 1,
        "WINDOW": periods,
        "FEWEST": math.ceil(tuning.fewest),
        "INITIAL_VARIANCE": tuning.initial_variance,
        "EARLY_FLOOR": max(tuning.early_floor, precision.least_floor),
        "JOINT_FLOOR": max(tuning.joint_floor, precision.least_floor),
        "LEAST_VARIANCE": max(precision.tiny, 1e-30),
        "PRIOR": tuning.prior,
        "NOMINAL": tuning.nominal,
        "UNIT": tuning.unit,
    }
    if tuning.unknown:
        constants |= {
            "IDENTIFIED_VARIANCE": tuning.identified_variance,
            "PER_CHI2": 1 / tuning.chi2,
            "INFLATION": tuning.inflation,
            "OUTPUT_CHANNEL": tuning.channel,
            "PER_UNIT": 1 / tuning.unit,
        }
    return constants
