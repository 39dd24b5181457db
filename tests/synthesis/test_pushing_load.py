"""A load that pushes current back, on the independent plant."""

import dataclasses
import pickle

import numpy as np
import pytest

import pbcobs

pytest.importorskip("numba")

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
BOOST = synchronous(BOARDS["dpsk_boost"])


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


def regulator_for(board, method, back=1, make=regulators.designed):
    return make(board, method=method, protection=True, i_back=back * full_load(board))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("board", "back", "make", "peak"),
    [
        (BUCK, 4, regulators.designed, 0.21),
        (BUCK, 4, regulators.exported, 0.21),
        (BOOST, 1, regulators.designed, 0.03),
    ],
    ids=["buck", "buck in C", "boost"],
)
def test_steps_from_the_full_load_to_a_pushing_one_are_regulated(board, back, make, peak, method):
    regulator = regulator_for(board, method, back, make)
    errors = run(board, regulator, [1, 1, -back, 1], CORNERS[4])
    assert not regulator[0].trips
    assert np.abs(errors[1:]).max() < peak
    assert np.abs(errors[:, -20:]).max() < 0.005


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("precharge", [1, 18, 30])
def test_it_starts_while_the_load_pushes(method, precharge):
    regulator = regulator_for(BUCK, method, 4)
    errors = run(BUCK, regulator, [-4, -4], precharge=precharge)
    assert not regulator[0].trips
    assert np.abs(errors[1, -100:]).max() < 0.005


@pytest.mark.parametrize("method", METHODS)
def test_a_stored_design_takes_a_simulated_push(method):
    regulator = pickle.loads(pickle.dumps(regulator_for(BUCK, method, 4)[0].regulator))
    assert "8 A pushed back" in str(regulator.report)
    push = pbcobs.Event(5e-3, r_load=np.inf, i_load=-8.0)
    parts = BUCK.converter, regulator.controller, regulator.observer
    found = pbcobs.simulate(*parts, duration=0.01, events=[push], pwm="center")
    assert (found["v_out"][-1], found["i_L"][-1]) == pytest.approx((12, -8), rel=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_a_diode_is_refused(method):
    with pytest.raises(ValueError, match=r"i_back must be 0, got 1 A: .* has a diode"):
        pbcobs.design(pbcobs.example("buck"), 20e-6, 12, i_back=1, method=method)
