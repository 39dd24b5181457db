"""A measured current limit, on a plant that shares no code with pbcobs."""

import copy
import functools
import math

import numpy as np
import pytest

pytest.importorskip("numba")

from reference.trial import regulators
from reference.trial.boards import BOARDS, CORNERS
from reference.trial.plant import Plant

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

DEAD_TIME = 0.01  # of a period
BENT_RIPPLE = 0.006  # of the full load: resistance bends the ripple, so a sample is not its mean
SHARES = (1, 0.4, 0.1, 0.02)  # of the full load


@functools.cache
def design_for(name, method):
    board = BOARDS[name]
    limit = {"i_L": 2 * board.reference / board.values["r_load"]}
    options = {"measure": ("v_out", "i_L"), "current_limit": limit, "protection": True}
    return regulators.design_for(board, method=method, **options)


def held_currents(board, regulator, values, v_in_gain):
    """Return the sampled and the mean current over the full load, under each limit in turn."""
    plant = Plant(board.kind, values, precharge=-values.get("i_load", 0) * values["r_load"])
    full, rng = board.reference / board.values["r_load"], np.random.default_rng(0)
    duty, count, found = regulator.duty, max(round(80 * board.time_scale / board.dt), 2000), []
    for share in SHARES:
        regulator.current_limit, amperes = {"i_L": share * full}, []
        for noise in rng.normal(size=(count, 2)) * [board.noise, full / 1000]:
            samples = noise + np.array([plant.v_out, plant.z[0]])
            applied, duty = duty, regulator.step(samples, v_in_gain * values["v_in"])
            applied = max(applied - DEAD_TIME * math.tanh(plant.z[0] / (0.1 * full)), 0)
            seen = plant.step(applied, board.dt) if regulator.gates else plant.coast(board.dt)
            amperes.append((plant.z[0], seen[1]))
            assert regulator.fault is None
        found.append(np.mean(amperes[count // 2 :], axis=0) / full)
    return np.transpose(found)


@pytest.mark.parametrize(("corner", "v_in_gain"), [(1, 0.98), (2, 1.02)])
@pytest.mark.parametrize("load", ["resistor", "battery"])
@pytest.mark.parametrize("name", ["twist_buck", "ti_buck", "st_buck"])
@pytest.mark.parametrize("method", ["linear", "passivity"])
def test_it_is_met_with_dead_time_and_a_wrong_input(method, name, load, corner, v_in_gain):
    board = BOARDS[name]
    values, ohms = CORNERS[corner].apply(board.values), board.values["r_load"]
    battery = {"r_load": 0.05 * ohms, "i_load": -0.85 * board.reference / (0.05 * ohms)}
    values |= battery if load == "battery" else {"r_load": 0.8 * ohms}
    sampled, mean = held_currents(board, copy.copy(design_for(name, method)), values, v_in_gain)
    assert sampled == pytest.approx(SHARES, rel=0.02)
    assert mean == pytest.approx(SHARES, rel=0.02, abs=BENT_RIPPLE * (load == "battery"))
