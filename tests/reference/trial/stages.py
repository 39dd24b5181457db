"""What happens to a board, and the closed loop that goes through it."""

from typing import NamedTuple

import numpy as np

import pbcobs
from reference.trial.boards import MAX_DUTY, NOMINAL
from reference.trial.plant import Plant


class Trace(NamedTuple):
    """One stage, with an entry for each period."""

    error: np.ndarray  # of the mean output, as a share of the reference; positive is overshoot
    current: np.ndarray  # the mean of i_L1, in A
    peak: np.ndarray  # the largest |i_L1|, in A
    duty: np.ndarray


def all_stages(board):
    """Return the stages in order, each as the values in which it differs from the board."""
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
    values = dict(values)
    conductance = 1 / values["r_load"] + values.pop("p_load", 0) / board.reference**2
    converter = pbcobs.topology(board.kind, **values | dict(r_load=1 / conductance))
    try:
        return converter.equilibrium(1.02 * board.reference).duty < MAX_DUTY
    except ValueError:
        return False


def run(board, regulator, stages, corner=NOMINAL, *, precharge=None, periods=None):
    """Take a ``(step, first_duty)`` through the stages, and return a `Trace` for each by name.

    The regulator sees a noisy, quantised v_out and a v_in without the corner's error, and its duty
    acts a period late. A stage lasts `periods`, by default 100 radians of the slowest mode.
    """
    step, duty = regulator
    dt, lsb = board.dt, board.lsb
    periods = periods or round(100 * board.time_scale / dt)
    plant = Plant(board.kind, corner.apply(board.values), precharge)
    rng, traces = np.random.default_rng(0), {}
    for name, change in stages.items():
        values = board.values | change
        plant.rebuild(corner.apply(values))
        v_in, rows = float(values["v_in"]), []
        for noise in (board.noise * rng.normal(size=periods)).tolist():
            next_duty = step(lsb * round((plant.v_out + noise) / lsb), v_in)
            rows.append((*plant.step(duty, dt), duty))
            duty = next_duty
        v_out, *others = np.array(rows).T
        traces[name] = Trace(v_out / board.reference - 1, *others)
    return traces
