"""A load that pushes current back, on the independent plant."""

import dataclasses

import numpy as np
import pytest

import pbcobs
from reference.trial import regulators
from reference.trial.boards import BOARDS, CORNERS, NOMINAL, Board
from reference.trial.plant import Plant

STAGE = 100  # radians
METHODS = "linear", "passivity"


def synchronous(board):
    values = {name: x for name, x in board.values.items() if name != "v_diode"}
    return dataclasses.replace(board, values=values)


BUCK = Board(
    "buck",
    dict(L=22e-6, C=100e-6, r_load=6, v_in=36, r_L=0.03, r_C=0.01),
    dt=5e-6,
    reference=12.0,
    v_in=(30, 42),
    lsb=0.005,
    noise=0.005,
)
BOOST, CUK = synchronous(BOARDS["dpsk_boost"]), synchronous(BOARDS["fast_cuk"])


def full_load(board):
    return abs(board.reference) / board.values["r_load"]


def run(board, regulator, loads, corner=NOMINAL, precharge=None):
    """Return the output's error as a share, for a stage at each of some currents in full loads."""
    (step, duty), values = regulator, corner.apply(board.values) | {"r_load": np.inf}
    plant, rng = Plant(board.kind, values, precharge), np.random.default_rng(0)
    means = np.empty((len(loads), round(STAGE * board.time_scale / board.dt)))
    for load, stage in zip(loads, means, strict=True):
        plant.rebuild(values | {"i_load": load * full_load(board)})
        for k, noise in enumerate(rng.normal(0, board.noise, len(stage))):
            applied, duty = duty, step(plant.v_out + noise, float(board.values["v_in"]))
            stage[k] = (plant.step(applied, board.dt) if step.gates else plant.coast(board.dt))[0]
    return means / board.reference - 1
