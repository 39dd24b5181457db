"""The constants that the C sources refer to, taken from an observer and a controller."""

import math
from typing import Any

import numpy as np

from pbcobs import sampling
from pbcobs._checks import Array
from pbcobs.control.curve import steady_curve
from pbcobs.control.pipbc import PIPBC, operating_point
from pbcobs.export.precision import Precision, require_enough_digits
from pbcobs.observers import tuning
from pbcobs.observers.base import Observer
from pbcobs.observers.tracking import TrackingGPEBO

Constants = dict[str, Any]  # integers, floats and arrays, by their names in C


def observer_constants(observer: Observer, delay: int, precision: Precision) -> Constants:
    """Return the map, the sensor and the tuning."""
    setting, settings = observer._setting, observer._tuning
    model = setting.sampled.model
    sampled = _sampled(observer.converter, observer)
    rows = np.zeros((len(setting.measure), 2, model.n + 1))
    for row, name in zip(rows, setting.measure, strict=True):
        row[:, :-1] = model._row(name)
        row[:, -1] = sampled.port.through.get(name, 0) if sampled.port else 0
    table, switched = _map(sampled, "v_in" in observer.parameters, precision), rows[:, 1].any()
    constants = {
        "EPSILON": precision.epsilon,
        "TINY": precision.tiny,
        "NEGLIGIBLE": precision.negligible,
        "FLOOR": max(settings["floor"], precision.least_floor),
        "AVERAGED": sampling.SCHEMES.index(None),
        "LEADING": sampling.SCHEMES.index("leading"),
        "PWM": sampling.SCHEMES.index(observer.pwm),
        "BLIND": int(switched) + delay,
        "SENSOR_SWITCHED": int(switched),
        "MAP_SIZE": len(table),
        "MAP_DEGREE": table.shape[1] - 1,
        "MAP": table,
        "SENSOR": rows,
        "INITIAL": setting.initial,
        "SCALE": np.array(settings["scale"][: model.n]),
    }
    if isinstance(observer, TrackingGPEBO):
        return constants | _tracking(observer, precision)
    return constants | _finite_time(observer, precision)


def controller_constants(controller: PIPBC, observer: Observer, precision: Precision) -> Constants:
    """Return the gains, the terms of G_N and the table of equilibria."""
    converter, model, n = (
        controller.converter,
        controller.converter._model,
        observer.converter._model.n,
    )
    sampled = _sampled(converter, observer)
    duty = operating_point(converter, controller.reference, controller.limits)[1]
    curve = steady_curve(sampled, duty, controller.limits)
    states = curve.table[:, :-4].reshape(len(curve.table), 3, -1)[..., :n]
    table = _shortened(np.hstack([states.reshape(-1, 3 * n), curve.table[:, -4:]]), precision, [
        *(np.abs(states / model._unit).max(axis=2).T), *np.abs(curve.table[:, -4:]).T
    ])  # fmt: skip
    return {
        "KP": controller.kp,
        "KI_DT": controller.ki * controller.dt,
        "NOMINAL_INPUT": float(model.E[0]),
        "NOMINAL_LOAD": curve.constants["conductance"],
        "MIDDLE": curve.constants["centre"][0],
        "HALF": curve.constants["half"],
        "RISING": curve.constants["sign"],
        "FIRST_POSITION": curve.start,
        "CURVE_DEGREE": table.shape[1] - 1,
        "CURVE": table,
        "COUPLING": (model.J[1] - model.R[1]).ravel(),
        "SOURCES": np.array([model.G[1, :, 1:] @ model.E[1:], model.G[1, :, 0]]),
        "PERIOD_Q": controller.dt * model.Q.ravel(),
    }


def _sampled(converter: Any, observer: Observer) -> sampling.SampledModel:
    if "r_load" in observer.parameters:
        return sampling.with_load_port(converter, observer.dt, observer.pwm)
    return sampling.sample(converter._model, observer.dt, observer.pwm)


def _map(sampled: sampling.SampledModel, finds_input: bool, precision: Precision) -> Array:
    """Return a polynomial for each entry of the flat map in basics.c."""
    if not len(sampled.table):
        raise ValueError(
            f"at dt = {sampled.dt:g} s the converter is too stiff for the polynomial map that the "
            "C code uses; shorten dt, or leave its fastest parasitic out of the model"
        )
    model, n = sampled.model, sampled.model.n
    step, mean = sampled.split(sampled.table)
    fixed, line, port = (step[..., n + k] for k in range(3))
    parts = [step[..., :n].reshape(-1, n * n), fixed + model.E[0] * line, *[line] * finds_input]
    if sampled.port:
        mean = mean.copy()
        mean[:, n] += model.E[0] * mean[:, n + 1]
        parts += [port, mean]
    step = np.abs(step / model._unit[:, None])
    sizes = [(step[..., :n] * model._unit).max(axis=(1, 2)), *step[..., n:].max(axis=1).T]
    return _shortened(np.hstack(parts), precision, sizes)


def _shortened(table: Array, precision: Precision, sizes: list[Array]) -> Array:
    """Drop the powers that the type cannot resolve, and give each polynomial a row."""
    degree = sampling.last_term(*(size[::-1] for size in sizes), tolerance=precision.epsilon / 4)
    return table[-degree - 1 :].T


def _finite_time(observer: Observer, precision: Precision) -> Constants:
    settings, dt, n = observer._tuning, observer.dt, observer.converter._model.n
    require_enough_digits(
        observer, round(tuning.study(observer._setting, None, None).horizon / dt), precision
    )
    short = precision.least_floor > 0
    if short and settings["mu"] < 1e-20:
        raise ValueError(f"mu = {settings['mu']:g} is too small for float32; use 1e-20 or more")
    return {
        "GAIN": min(settings["gamma"] * dt, 1e12 if short else math.inf),
        "LEAK": -math.expm1(-settings["lam"] * dt),
        "MU": settings["mu"],
        "FADED": max(settings["faded"], short * 2 ** (-30 / n)),
        "LARGEST_DELTA": precision.largest_delta,
    }


def _tracking(observer: TrackingGPEBO, precision: Precision) -> Constants:
    windows, periods = observer._tuning["windows"], round(observer.window / observer.dt)
    require_enough_digits(observer, periods, precision)
    if periods >= 2**31:
        raise ValueError(f"a window of {periods} periods is too long for the C code")
    constants = {
        "LOAD": 0,
        "LINE": 1,
        "WINDOW": periods,
        "FEWEST": math.ceil(windows["fewest"]),
        "FIRST_DOUBT": windows["first_doubt"],
        "EARLY_FLOOR": max(windows["early_floor"], precision.least_floor),
        "JOINT_FLOOR": max(windows["joint_floor"], precision.least_floor),
        "QUIETEST": max(precision.tiny, 1e-30),
        "PRIOR": np.array(windows["prior"][: observer.converter._model.n]),
        "NOMINAL": np.array(windows["nominal"]),
        "UNIT": np.array(windows["unit"]),
    }
    if observer.parameters:
        constants |= {name.upper(): windows[name] for name in ("precision", "credence", "fading")}
        constants |= {
            "OUTPUT_CHANNEL": windows["channel"],
            "PER_UNIT": np.array(windows["per_unit"]),
        }
    return constants
