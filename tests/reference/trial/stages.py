"""What happens to a board, and the closed loop that goes through it."""

from typing import NamedTuple

import numpy as np

import pbcobs
from reference.trial.boards import MAX_DUTY, NOMINAL
from reference.trial.compiled import Partial, jit
from reference.trial.plant import Plant
from reference.trial.protected import Protected
from reference.trial.rough import RoughPlant

WAVES = 3  # of a gliding load in a stage: five times slower than the slowest mode


class Trace(NamedTuple):
    """One stage, with an entry for each period."""

    error: np.ndarray  # of the mean output, as a share of the reference; positive is overshoot
    current: np.ndarray  # the mean of i_L1, in A
    peak: np.ndarray  # the largest |i_L1|, in A
    duty: np.ndarray
    trips: tuple = ()  # the faults that a protection newly named


def all_stages(board):
    """Return the stages in order, each as the values in which it differs from the board.

    With a `swing`, the load glides down by that share and back, so that no step can be detected.
    """
    full, (low, high) = board.values["r_load"], board.v_in
    return {
        "start": {},
        "shed": dict(r_load=10 * full),
        "reload": {},
        "power": dict(r_load=2 * full, p_load=0.25 * board.reference**2 / full),
        "light": dict(r_load=50 * full),
        "back": {},
        "high": dict(v_in=high),
        "low": dict(v_in=low),
        "brown": dict(v_in=0.3 * low),
        "recover": {},
        "wave": dict(swing=0.5),
    }


def stages_at(board, corner):
    """Return the brown-out, and the stages in which this corner can reach the reference."""
    return {
        name: change
        for name, change in all_stages(board).items()
        if name == "brown" or _reachable(board, corner.apply(board.values | change))
    }


def _reachable(board, values):
    """Whether an allowed duty gives the reference with 2 % to spare."""
    values = {name: x for name, x in values.items() if name != "swing"}  # which only lightens it
    conductance = 1 / values["r_load"] + values.pop("p_load", 0) / board.reference**2
    converter = pbcobs.topology(board.kind, **values | dict(r_load=1 / conductance))
    try:
        return converter.equilibrium(1.02 * board.reference).duty < MAX_DUTY
    except ValueError:
        return False


def run(board, regulator, stages, corner=NOMINAL, *, precharge=None, periods=None, rough=False):
    """Take a ``(step, first_duty)`` through the stages, and return a `Trace` for each by name.

    The regulator sees a noisy, quantised v_out and a v_in without the corner's error, and its duty
    acts a period late. A stage lasts `periods`, by default 100 radians of the slowest mode. With
    `rough`, the plant is a `RoughPlant`. If `step` is `Protected`, its gates are obeyed at once.
    """
    step, duty = regulator
    periods = periods or round(100 * board.time_scale / board.dt)
    plant = _plant(board, corner, precharge, rough)
    rng, traces = np.random.default_rng(0), {}
    trips = step.trips if isinstance(step, Protected) else []
    for name, change in stages.items():
        values = board.values | change
        loads = _loads(values["r_load"], values.pop("swing", 0), periods)
        plant.rebuild(corner.apply(values))
        noises = board.noise * rng.normal(size=periods)
        earlier = len(trips)
        rows, duty = _stage(board, plant, step, duty, float(values["v_in"]), noises, loads)
        v_out, *others = rows.T
        traces[name] = Trace(v_out / board.reference - 1, *others, tuple(trips[earlier:]))
    return traces


def _plant(board, corner, precharge, rough):
    values = corner.apply(board.values)
    if rough:
        return RoughPlant(board.kind, values, board.rated_currents, precharge)
    return Plant(board.kind, values, precharge)


def _loads(r_load, swing, periods):
    """Return each period's load resistor, whose conductance dips by the share `swing` in waves."""
    phase = 2 * np.pi * WAVES * np.arange(periods) / periods
    return r_load / (1 - swing * (1 - np.cos(phase)) / 2)


def _stage(board, plant, step, duty, v_in, noises, loads):
    """Return a row for each period, and the next duty. A compiled step gets a compiled loop."""
    given = plant.v_out, float(duty), v_in, board.dt, board.lsb
    if isinstance(step, Partial):
        result = _compiled_loop(*plant.period(), *step, noises, loads, *given)
    elif isinstance(step, Protected):
        result = _loop(_gated, (plant, step), step, (), noises.tolist(), loads.tolist(), *given)
    else:
        result = _loop(*plant.period(), step, (), noises.tolist(), loads.tolist(), *given)
    rows, plant.v_out, duty = result
    return rows, duty


def _gated(duty, dt, r_load, plant, regulator):
    """Advance a period as `Plant.period` does, or coast through it if the gates are off."""
    if regulator.gates:
        plant.v_out, *seen = plant.period()(duty, dt, r_load)
    else:
        plant.circuit = plant.circuit._replace(r_load=r_load)
        seen = plant.coast(dt)
    return plant.v_out, *seen


def _loop(period, of_period, step, of_step, noises, loads, sample, duty, v_in, dt, lsb):
    rows = []
    for k, noise in enumerate(noises):
        next_duty = float(step(lsb * round((sample + noise) / lsb), v_in, *of_step))
        sample, v_mean, i_mean, i_peak = period(duty, dt, loads[k], *of_period)
        rows.append((v_mean, i_mean, i_peak, duty))
        duty = next_duty
    return np.array(rows), sample, duty


_compiled_loop = jit(_loop)
