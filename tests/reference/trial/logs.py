"""What firmware would log on a rough board, healthy or not."""

import math

import numpy as np

import pbcobs
from reference.trial.boards import NOMINAL
from reference.trial.rough import RoughPlant


def logged(
    board, host, corner=NOMINAL, *, rows=2048, early=0.0, lag=0.0, starved=False, steps=(), **values
):
    """Start the board under a `Host`, and return its samples, commanded duty and status.

    The duty lands `early` by a share of a period, the ADC is behind a further filter of `lag`
    periods, and a `starved` main loop never calls pbc_learn. `steps` has pairs of a row and the
    load from there on. `values` replace the board's own.
    """
    actual = corner.apply(board.values) | values
    plant = RoughPlant(board.kind, actual, board.rated_currents)
    c, rng, loads = host.another(), np.random.default_rng(1), dict(steps)
    c.learns = not starved
    pending, filtered, table = c.call("duty"), plant.v_out, []
    for row in range(rows):
        if row in loads:
            plant.rebuild(actual | {"r_load": loads[row]})
        sample = board.lsb * round((filtered + board.noise * rng.normal()) / board.lsb)
        duty = c.step(sample, board.values["v_in"])
        table.append((sample, board.values["v_in"], duty, c.status))
        before = plant.v_out
        plant.step(early * duty + (1 - early) * pending, board.dt)
        pending = duty
        for v in np.linspace(before, plant.v_out, 17)[1::2] if lag else ():
            filtered += (v - filtered) * -math.expm1(-1 / (8 * lag))
        filtered = filtered if lag else plant.v_out
    columns = zip(("v_out", "v_in", "duty", "status"), np.array(table).T, strict=True)
    return pbcobs.Recording(board.dt * np.arange(rows), dict(columns))
