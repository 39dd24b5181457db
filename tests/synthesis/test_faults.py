"""Shorts, overloads, charged outputs and bad samples: what could destroy a board."""

import math

import numpy as np
import pytest

from pbcobs import Event
from reference import circuits
from reference.designs import BOARDS, BUCKS, board, short_circuit

pytestmark = pytest.mark.slow

SHORTS = (0.001, 0.01, 0.4)  # of the heaviest load's resistance


def assert_survives(figures):
    peak, held, overshoot, left = np.max(figures, axis=0)
    assert left <= 0.01
    assert peak < 1.5
    assert held < 0.1
    assert overshoot < 0.05


@pytest.mark.parametrize("share", SHORTS)
@pytest.mark.parametrize("name", BUCKS)
def test_an_exact_buck_survives_a_short_without_a_current_sensor(name, share):
    b = board(name)
    regulator = b.regulator(tolerances={}, current_limit={"i_L": 2 * b.full_load})
    plants = [b.corner(v_in=v_in) for v_in in (b.values["v_in"], *b.v_in)]
    assert_survives([short_circuit(b, regulator, plant, share) for plant in plants])


@pytest.mark.parametrize("share", SHORTS)
@pytest.mark.parametrize("name", BUCKS)
def test_with_its_current_measured_it_does_at_every_corner(name, share):
    b = board(name)
    regulator = b.regulator(measure=("v_out", "i_L"), current_limit={"i_L": 2 * b.full_load})
    assert_survives([short_circuit(b, regulator, p, share, gain=gain) for p, gain in b.corners()])


@pytest.mark.parametrize("name", BUCKS)
def test_a_short_may_end_in_an_open_circuit(name):
    b = board(name)
    regulator = b.regulator(measure=("v_out", "i_L"), current_limit={"i_L": 2 * b.full_load})
    assert_survives([short_circuit(b, regulator, p, 0.01, math.inf, g) for p, g in b.corners()])


def test_without_a_limit_the_same_short_is_ruinous():
    b = board("twist_buck")
    run = b.run(b.regulator(), 100, events=Event(50 * b.radian, r_load=0.01 * b.r_load))
    assert run["i_L"].max() > 5 * 2 * b.full_load


def test_a_limit_on_a_doubtful_estimate_is_warned_of():
    b = board("twist_buck")
    with pytest.warns(UserWarning, match=r"limit of 10 A on i_L means little.*v_in ±2 %.*measure"):
        regulator = b.design(current_limit={"i_L": 10.0})
    starved = b.run(regulator, 200, v_in_gain=1.02)
    assert starved.mean_output[-1] < 0.9 * b.reference


@pytest.mark.parametrize("charge", [0.3, 0.7, 1.0])
@pytest.mark.parametrize("name", BUCKS)
def test_a_start_into_a_charged_output_does_not_drain_it(name, charge):
    b, figures = board(name), []
    for plant, gain in b.corners():
        first, plant = charge * b.reference, plant.replace(r_load=math.inf)
        options = dict(initial=[0, first], v_in_gain=1 / gain, noise=b.noise, seed=0)
        output = b.run(b.regulator(), 100, plant, **options).mean_output
        figures.append([1 - output.min() / first, output.max() / b.reference - 1])
        assert output[-100:].mean() == pytest.approx(b.reference, rel=0.01)
    assert np.max(figures) < 0.05


@pytest.mark.parametrize("r_load", [160, math.inf])
@pytest.mark.parametrize("precharged", [True, False])
def test_a_synchronous_boost_starts_softly(precharged, r_load):
    """From zero its input rings the output up to nearly twice itself, whatever the duty."""
    b, figures = board("hv_boost"), []
    for plant, gain in b.corners():
        plant = plant.replace(r_load=r_load)
        initial = [0, precharged * plant.v_in]
        run = b.run(b.regulator(), 150, plant, initial=initial, v_in_gain=1 / gain)
        unswitched = circuits.Plant("boost", plant.parameters, initial)
        states, output = unswitched.record(np.zeros(40), b.radian / 20)
        inrush = max(states[:, 0].max(), 5 * b.full_load * b.reference / plant.v_in)
        highest = max(output.max(), b.reference)
        figures.append([run.mean_output.max() / highest, np.abs(run["i_L"]).max() / inrush])
        assert run.mean_output[-1] == pytest.approx(b.reference, rel=0.005)
    assert np.max(figures) < 1.05


def disturbed(b, regulator, wrong, count, radians=150):
    """Return the duties and the output from when `wrong` replaces `count` pairs of samples."""
    plant = circuits.Plant(b.kind, b.values, b.converter.equilibrium(b.reference).state)
    off, on = (plant.matrix(u)[:-2] * b.dt for u in (0, 1))
    sensor, x = plant.matrix(0)[-2], np.r_[plant.z, 0, 1]
    duty, before, log = regulator.duty, round(60 * b.radian / b.dt), []
    for k in range(-before, count + round(radians * b.radian / b.dt)):
        seen = sensor @ x, b.values["v_in"]
        following = regulator.step(*(wrong(*seen) if 0 <= k < count else seen))
        M = off + duty * (on - off)
        slope = M @ x
        x[:-2] += slope + M[:, :-2] @ slope / 2
        duty = following
        log.append((duty, seen[0] / b.reference))
    return np.array(log[before:]).T


WILD = [math.nan, 1e11, -1e11, 1e5]


@pytest.mark.parametrize("name", ["twist_buck", "hv_boost", "fast_cuk"])
@pytest.mark.parametrize("channel", ["v_out", "v_in"])
@pytest.mark.parametrize("wild", WILD)
def test_a_wild_sample_does_no_harm(name, channel, wild):
    b = board(name)
    regulator = b.regulator()
    wrong = {"v_out": lambda _, v_in: (wild, v_in), "v_in": lambda v_out, _: (v_out, wild)}
    duty, output = disturbed(b, regulator, wrong[channel], 1, radians=20)
    low, high = regulator.controller.limits
    assert ((low <= duty) & (duty <= high)).all()
    assert np.abs(output - 1).max() < 0.005


@pytest.mark.parametrize("name", BOARDS)
@pytest.mark.parametrize("share", [0, 0.45, 1.55, 3])
def test_a_spike_on_the_measured_input_passes(name, share):
    b = board(name)
    _, output = disturbed(b, b.regulator(), lambda v_out, v_in: (v_out, share * v_in), 1, 20)
    assert np.abs(output - 1).max() < 0.005


@pytest.mark.parametrize("name", BOARDS)
@pytest.mark.parametrize("share", [-3, 0, 0.7, 1.3, 4])
def test_one_impossible_sample_does_no_harm(name, share):
    b = board(name)
    _, output = disturbed(b, b.regulator(), lambda v_out, v_in: (share * v_out, v_in), 1, 20)
    assert np.abs(output - 1).max() < 0.005


@pytest.mark.parametrize("name", BOARDS)
@pytest.mark.parametrize("share", [-3, 0, 4])
def test_the_loop_recovers_from_false_samples_that_are_believed(name, share):
    b = board(name)
    _, output = disturbed(b, b.regulator(), lambda v_out, v_in: (share * v_out, v_in), 2, 100)
    assert output[-1] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("name", BOARDS)
@pytest.mark.parametrize("share", [-3, 1, 1.5, 4])
def test_a_false_first_sample_is_not_aimed_at(name, share):
    b = board(name)
    regulator = b.regulator()
    regulator.step(share * b.reference, b.values["v_in"])
    initial = [0, b.values["v_in"]] if b.kind == "boost" else None
    output = b.run(regulator, 100, initial=initial).mean_output / b.reference
    assert output.max() < 1.05
    assert output[-1] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("wild", WILD)
def test_the_limit_returns_after_a_wild_sample_of_the_current(wild):
    b = board("twist_buck")
    regulator = b.regulator(measure=("v_out", "i_L"), current_limit={"i_L": 2 * b.full_load})
    for current in (0, wild):
        regulator.step([0, current], 48)
    assert_survives([short_circuit(b, regulator, b.converter, 0.01)])


@pytest.mark.parametrize("name", ["twist_buck", "fast_cuk"])
@pytest.mark.parametrize("wild", [math.nan, 1e11, -1e11])
def test_a_lost_sensor_stops_the_converter_and_its_return_is_a_soft_start(name, wild):
    b = board(name)
    regulator, count = b.regulator(), round(100 * b.radian / b.dt)
    duty, output = disturbed(b, regulator, lambda _, v_in: (wild, v_in), count, radians=100)
    assert not duty[count // 10 : count].any()
    assert output.max() < 1.05
    assert output[-1] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("name", BOARDS)
def test_no_samples_give_a_duty_outside_the_limits(name):
    b, rng = board(name), np.random.default_rng(0)
    regulator = b.regulator()
    low, high = regulator.controller.limits
    samples = rng.choice([-1, 1], (20_000, 2)) * 10 ** rng.uniform(-3, 4, (20_000, 2))
    samples[::7] = rng.choice([*WILD, 0.0], samples[::7].shape)
    duties = np.array([regulator.step(*pair) for pair in samples])
    assert (duties.min(), duties.max()) == (low, high)
    assert b.run(regulator, 400).mean_output[-1] == pytest.approx(b.reference, rel=0.01)
