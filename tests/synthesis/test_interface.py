"""A designed regulator as an object: its arguments, its memory, and what it plugs into."""

import copy
import math
import pickle

import numpy as np
import pytest

import pbcobs
from pbcobs import Event
from reference import circuits
from reference.designs import board

BUCK = board("twist_buck")


@pytest.fixture
def regulator():
    return BUCK.regulator()


@pytest.fixture
def samples():
    """Pairs of v_out and v_in that keep the duty moving, mostly within its limits."""
    return [24, 48] + np.random.default_rng(0).normal(size=(300, 2)) * [0.05, 1]


def duties(regulator, samples):
    return [regulator.step(*pair) for pair in samples]


@pytest.mark.parametrize(
    ("bad", "error", "words"),
    [
        ({"converter": "buck"}, TypeError, "converter"),
        ({"dt": 0}, ValueError, "dt"),
        ({"reference": 0}, ValueError, "reference"),
        ({"reference": math.nan}, ValueError, "reference"),
        ({"reference": 60}, ValueError, "60"),
        ({"reference": -5}, ValueError, "-5"),
        ({"v_in": (60, 40)}, ValueError, r"v_in must be \(lowest, highest\)"),
        ({"v_in": (40, math.inf)}, ValueError, "v_in"),
        ({"v_in": 48}, (TypeError, ValueError), "v_in"),
        ({"r_load": (math.inf, 5)}, ValueError, "r_load.*smaller first"),
        ({"r_load": (0, 5)}, ValueError, "r_load"),
        ({"tolerances": {"Lx": 0.1}}, ValueError, "Lx"),
        ({"tolerances": {"L": 15}}, ValueError, "share below 1"),
        ({"tolerances": 0.1}, TypeError, "tolerances"),
        ({"noise": -1}, ValueError, "noise"),
        ({"noise": [0.1, 0.1]}, ValueError, "noise"),
        ({"measure": "i_L"}, ValueError, "v_out"),
        ({"measure": ("v_out", "i_X")}, ValueError, "i_X"),
        ({"measure_v_in": "no"}, TypeError, "measure_v_in"),
        ({"measure_v_in": "i_L"}, ValueError, "voltage that follows the input"),
        ({"measure_v_in": "v_out", "reference": 36}, ValueError, "voltage that follows the input"),
        ({"references": (30, 40)}, ValueError, "references.*either side of 24 V"),
        ({"references": (-5, 30)}, ValueError, "references.*its sign"),
        ({"references": (5, math.nan)}, ValueError, "references"),
        ({"references": 30}, (TypeError, ValueError), "references"),
        ({"references": (5, 47)}, ValueError, "47 V is unreachable"),
        ({"references": (0, 30), "p_load": 10}, ValueError, "no power can be drawn at 0 V"),
        ({"p_load": -1}, ValueError, "p_load"),
        ({"p_load": math.inf}, ValueError, "p_load"),
        ({"soft_start": 0}, ValueError, "soft_start"),
        ({"soft_start": math.inf}, ValueError, "soft_start"),
        ({"current_limit": 10}, TypeError, "i_L"),
        ({"current_limit": {"i_X": 10}}, ValueError, "i_X"),
        ({"current_limit": {"i_L": -10}}, ValueError, "limit of i_L"),
        ({"current_limit": {"i_L": 4}}, ValueError, "below the 5 A"),
        ({"current_limit": {"v_out": 30}}, ValueError, "v_out cannot be limited"),
        ({"limits": (0.9, 0.1)}, ValueError, "limits"),
        ({"limits": (0, 0.4)}, ValueError, "24 V is unreachable"),
        ({"pwm": "centre"}, ValueError, "centre"),
        ({"delay": 2}, ValueError, "delay"),
        ({"periods": 0}, ValueError, "periods"),
        ({"periods": 65}, ValueError, "periods"),
    ],
    ids=lambda x: str(x) if isinstance(x, dict) else "",
)
def test_a_bad_argument_is_refused_by_name(bad, error, words):
    with pytest.raises(error, match=words):
        pbcobs.design(**{"converter": BUCK.converter, "dt": BUCK.dt, "reference": 24} | bad)


@pytest.mark.parametrize("missing", [None, math.nan])
def test_a_missing_input_keeps_the_last(regulator, samples, missing):
    told, nominal = copy.copy(regulator), copy.copy(regulator)
    expected = duties(told, [(y, 55) for y, _ in samples])
    pairs = [(y, missing if k else 55) for k, (y, _) in enumerate(samples)]
    assert duties(regulator, pairs) == expected
    assert duties(nominal, [(y, missing) for y, _ in samples]) != expected


@pytest.mark.parametrize("pair", [(math.inf, 48), (24, -math.inf), (1e300, 48)])
def test_an_infinite_sample_is_refused_and_changes_nothing(regulator, samples, pair):
    duties(regulator, samples)
    twin = copy.copy(regulator)
    with pytest.raises(ValueError, match=r"y|v_in"):
        regulator.step(*pair)
    assert duties(regulator, samples) == duties(twin, samples)


def test_the_status_follows_the_samples(regulator, samples):
    duties(regulator, samples)
    assert regulator.controller.status == set()
    regulator.step(1e6, 48)
    assert regulator.controller.status == {"missing"}
    duties(regulator, [(math.nan, 48)] * 20)
    assert regulator.controller.status == {"missing", "lost"}
    assert regulator.duty == 0


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_in_mid_run_carries_on_bit_for_bit(regulator, samples, clone):
    duties(regulator, samples)
    regulator.reference = 23.9
    duties(regulator, [(24, 50), (math.nan, 50)])
    twin = clone(regulator)
    assert (twin.duty, twin.reference) == (regulator.duty, 23.9)
    later = [(24, None), *samples]
    expected = duties(regulator, later)
    assert len(set(expected)) > 250
    assert duties(twin, later) == expected
    assert np.array_equal(twin.estimate, regulator.estimate)
    assert str(twin.report) == str(regulator.report)


def test_reset_forgets_all_but_the_reference(regulator, samples):
    fresh = BUCK.regulator()
    regulator.reference = fresh.reference = 23.9
    duties(regulator, samples * [0.5, 1.2])
    regulator.reset()
    assert regulator.duty == fresh.duty
    later = [(24, None), *samples]
    assert duties(regulator, later) == duties(fresh, later)


@pytest.mark.parametrize("r_load", [4.8, math.inf])
@pytest.mark.parametrize("reference", [3.3, 12, 36])
def test_a_new_reference_is_approached_along_the_ramp(regulator, reference, r_load):
    change = Event(50 * BUCK.radian, reference=reference)
    run = BUCK.run(regulator, 200, BUCK.corner(r_load=r_load), events=change)
    after = run.mean_output[run.t >= change.time]
    assert after[-1] == pytest.approx(reference, rel=0.005)
    assert 0.98 * min(reference, 24) < after.min() < after.max() < 1.02 * max(reference, 24)
    assert np.abs(run["i_L"]).max() < 2.5 * BUCK.full_load


@pytest.mark.parametrize("reference", [-5, 60, math.nan])
def test_an_impossible_reference_is_refused(regulator, reference):
    with pytest.raises(ValueError, match=str(reference)):
        regulator.reference = reference
    assert regulator.reference == 24


def test_its_parts_work_only_with_each_other(regulator):
    other = BUCK.regulator(tolerances={}, current_limit={"i_L": 10.0})
    for observer in other.observer, pbcobs.GPEBO(BUCK.converter, BUCK.dt):
        with pytest.raises(ValueError, match="both from one regulator"):
            pbcobs.Regulator(regulator.controller, observer)
    with pytest.raises(ValueError, match="needs its observer"):
        pbcobs.simulate(BUCK.converter, regulator.controller, duration=1e-3)


def test_simulate_gives_it_the_input_with_a_gain_error(regulator):
    run = BUCK.run(regulator, 200, v_in_gain=1.02)
    assert run.duty[1:].tolist() == duties(
        regulator, [(y, 1.02 * 48) for y in run.measurement[:-1]]
    )
    assert run.mean_output[-1] == pytest.approx(24, rel=0.002)
    error = run.duty[-1] * 0.02 * 48 / BUCK.values["r_L"]
    assert run.estimate[-1, 0] - run["i_L"][-1] == pytest.approx(error, rel=0.02)


def test_simulate_gives_it_the_input_with_noise(regulator):
    first, again, other = (BUCK.run(regulator, 500, v_in_noise=0.2, seed=k) for k in (1, 1, 2))
    assert np.array_equal(first.duty, again.duty)
    assert not np.array_equal(first.duty, other.duty)
    assert first.parameters["v_in"].std() == pytest.approx(0.2, rel=0.05)
    assert first.mean_output[-2000:].mean() == pytest.approx(24, rel=0.002)


def test_the_measured_input_softens_a_line_step(regulator):
    step = Event(100 * BUCK.radian, v_in=60)
    runs = (BUCK.run(regulator, 150, events=step, measure_v_in=x) for x in (True, False))
    measured, blind = (run.mean_output.max() - 24 for run in runs)
    assert measured < 0.5 * blind


def test_sweep_varies_the_measurement_of_the_input(regulator):
    table = pbcobs.sweep(
        BUCK.converter,
        regulator.controller,
        regulator.observer,
        duration=200 * BUCK.radian,
        grid={"reference": [12, 24], "v_in_gain": [1, 1.02], "v_in_noise": [0, 0.2]},
        pwm="center",
        seed=0,
    )
    assert not any(table["error"])
    assert table["steady_error"].max() < 0.01
    steady, estimation = (table[k].reshape(2, 2, 2) for k in ("steady_error", "estimation_error"))
    assert (steady[..., 1] > steady[..., 0]).all()
    assert estimation[:, 0, 0].max() < 0.01
    assert estimation[:, 1, 0].min() > 0.5


def test_as_a_block_it_gives_the_same_duties(regulator, samples):
    control = pytest.importorskip("control", minversion="0.10")
    block = pbcobs.as_block(regulator, v_in_input=True)
    response = control.input_output_response(block, BUCK.dt * np.arange(len(samples)), samples.T)
    expected = [regulator.duty, *duties(regulator, samples[:-1])]
    np.testing.assert_allclose(response.outputs[0], expected, rtol=1e-9)


def test_the_observer_works_alone_with_a_varying_input(regulator):
    u, v_in = circuits.varying_duty(1500), 48 + 8 * np.sin(np.arange(1500) / 50)
    plant = circuits.Plant("buck", BUCK.values | {"r_load": 8}, [3, 20], pwm="center")
    states, y = plant.record(u, BUCK.dt, v_in)
    stepped, blind = copy.copy(regulator.observer), copy.copy(regulator.observer)
    estimates = regulator.observer.run(u, y, v_in=v_in)
    assert circuits.relative_error(estimates, states)[1000:].max() < 0.02
    assert circuits.relative_error(blind.run(u, y), states)[1000:].max() > 0.5
    for k in range(len(u)):
        np.testing.assert_allclose(stepped.update(y[k]), estimates[k], rtol=1e-9, atol=1e-9)
        stepped.predict(u[k], v_in=v_in[k])
    with pytest.raises(ValueError, match="fixed step"):
        stepped.run(u, y, t=BUCK.dt * np.arange(len(u)))


def test_the_observer_finds_the_load(regulator):
    run = BUCK.run(regulator, 200, BUCK.corner(r_load=12))
    assert run.parameters["r_load"][-1] == pytest.approx(12, rel=0.02)


def test_the_report_prints_and_plots(regulator, tmp_path):
    report = regulator.report
    assert f"{report.worst.sensitivity:.2f}" in str(report)
    assert report.worst_corner in str(report)
    assert len(report.plot(tmp_path / "loop.png").axes) >= 3
    assert (tmp_path / "loop.png").stat().st_size > 10_000
