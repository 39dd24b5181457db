"""A design holds its converter at every corner, or is refused with a reason."""

import math
import pickle

import numpy as np
import pytest

import pbcobs
from pbcobs import Event
from reference import circuits
from reference.designs import Board, board, random_board

KINDS = (*circuits.NAMES, "sepic")


def reaches(plant, reference):
    try:
        return plant.equilibrium(1.04 * reference).duty < 0.9
    except ValueError:
        return False


def unsettled(b, regulator, plant, gain=1.0, radians=400, **options):
    """From rest, shed the load and take it back: the offset and the swing at each stage's end."""
    stage = radians * b.radian
    lightest = 20 * b.r_load if plant.model().diodes else math.inf  # it must drain an overshoot
    events = [Event(stage, r_load=lightest), Event(2 * stage, r_load=b.r_load)]
    run = b.run(regulator, 3 * radians, plant, events=events, v_in_gain=1 / gain, **options)
    errors = run.mean_output / b.reference - 1
    tails = [errors[(run.t > (k - 0.1) * stage) & (run.t < (k - 0.01) * stage)] for k in (1, 2, 3)]
    return max(abs(tail.mean()) for tail in tails), max(np.ptp(tail) for tail in tails)


def at_the_corners(b, regulator):
    corners = [(plant, gain) for plant, gain in b.corners() if reaches(plant, b.reference)]
    assert len(corners) >= 16
    return np.array([unsettled(b, regulator, *corner) for corner in corners])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_a_random_design_settles_at_every_corner(kind, seed):
    """The first SEPIC keeps its margins with gains that a load step leaves in a limit cycle."""
    b = random_board(kind, seed)
    regulator = b.design()
    assert regulator.report.worst.sensitivity <= 2
    offset, swing = at_the_corners(b, regulator).max(axis=0)
    assert offset < 0.01
    assert swing < 0.005


def test_the_same_arguments_give_the_same_bits():
    b = board("twist_buck")
    first, second = b.regulator(), b.design()
    samples = 24 + np.random.default_rng(0).normal(size=500)
    assert [first.step(y, 48) for y in samples] == [second.step(y, 48) for y in samples]
    assert pickle.dumps(b.regulator().report.worst) == pickle.dumps(second.report.worst)


@pytest.mark.slow
def test_a_refusal_names_the_corner():
    """Without loss or load a Ćuk's resonances cannot all be damped from its output."""
    values = dict(L1=330e-6, L2=470e-6, C1=10e-6, C2=68e-6, r_load=8, v_in=24)
    with pytest.raises(pbcobs.DesignError, match=r"at [\d.]+ V in, (no load|8 Ω), L1 [+-]50 %"):
        Board("cuk", values, 5e-6, -12.0, (8, 60)).design(tolerances={"L1": 0.5, "C1": 0.5})


def test_a_reference_without_headroom_is_refused():
    with pytest.raises(pbcobs.DesignError, match=r"no duty to regulate with.*48 V in, 4.8 Ω"):
        pbcobs.design(board("twist_buck").converter, 5e-6, 42.5)


def test_corners_that_cannot_reach_the_reference_are_warned_of():
    with pytest.warns(UserWarning, match="cannot reach 24 V, such as 20 V in"):
        regulator = board("twist_buck").design(v_in=(20, 60), tolerances={})
    assert "left out" in str(regulator.report)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["twist_buck", "hv_boost"])
@pytest.mark.parametrize(
    "options",
    [{"pwm": None}, {"pwm": "trailing"}, {"pwm": "leading"}, {"delay": 0}, {"measure_v_in": False}],
    ids=str,
)
def test_every_way_of_sampling_holds_the_output(name, options):
    b = board(name)
    regulator = b.regulator(**options)
    for plant in b.corner(-1, -1, -1, v_in=b.v_in[1]), b.corner(1, 1, 1, v_in=b.v_in[0]):
        offset, swing = unsettled(
            b, regulator, plant, radians=150, pwm=options.get("pwm", "center")
        )
        assert offset < 0.005
        assert swing < 0.001


@pytest.mark.slow
@pytest.mark.parametrize("name", ["twist_buck", "hv_boost"])
def test_a_lossless_converter_is_held_and_its_estimate_is_said_to_drift(name):
    lossy = board(name)
    values = {key: x for key, x in lossy.values.items() if key in ("L", "C", "r_load", "v_in")}
    b = Board(lossy.kind, values, lossy.dt, lossy.reference, lossy.v_in)
    regulator = b.design()
    offset, swing = at_the_corners(b, regulator).max(axis=0)
    assert offset < 0.005
    assert swing < 0.001
    assert "drifts" in str(regulator.report)
