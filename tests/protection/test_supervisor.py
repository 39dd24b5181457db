"""The supervisor's states and faults, on a plant that shares no code with pbcobs."""

import copy
import math
import pickle

import numpy as np
import pytest

import pbcobs
from pbcobs import Event, Protection

pytest.importorskip("numba")

from reference.bench import Bench
from reference.trial import regulators
from reference.trial.boards import BOARDS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BUCK, BOOST = BOARDS["twist_buck"], BOARDS["dpsk_boost"]
SENSED = {"measure": ("v_out", "i_L"), "current_limit": {"i_L": 10.0}}


def designed(board=BUCK, options=None, **settings):
    regulator = regulators.design_for(board, protection=True, **options or {})
    if not settings:
        return regulator
    parts = regulator.controller, regulator.observer
    return pbcobs.Regulator(*parts, protection=Protection(**settings))


def passive(board=BUCK, **settings):
    converter, dt = board.converter, board.dt
    return pbcobs.Regulator(
        pbcobs.PIPBC(converter, dt, board.reference, limits=(0, 0.9)),
        pbcobs.TrackingGPEBO(converter, dt, unknown="r_load", pwm="center"),
        delay=1,
        protection=Protection(**settings),
    )


either = pytest.mark.parametrize("make", [designed, passive])


def running(regulator, board=BUCK, **values):
    bench = Bench(board, regulator, **values)
    assert bench.settles()
    return bench


def raise_the_reading(regulator):
    """Trip the over-voltage. A design believes such a sample only from its second."""
    for _ in range(1 + isinstance(regulator.controller, pbcobs.DesignedController)):
        regulator.step(50.0, 48)


def decaying(board):
    """An open wire, whose filter capacitor empties in a radian."""
    readings = iter(board.reference * np.exp(-np.arange(10**5) * board.dt / board.time_scale))
    return lambda _: next(readings)


@either
def test_a_start_goes_from_off_through_starting_to_running(make):
    bench = Bench(BUCK, regulator := make())
    assert (regulator.state, regulator.gates, regulator.power_good) == ("off", False, False)
    first = bench.run(5)
    assert (regulator.state, regulator.power_good) == ("starting", False)
    assert first.gates.tolist() == [False] + [True] * (len(first.gates) - 1)
    assert bench.run(60).volts.max() < 1.02 * 24
    assert (regulator.state, regulator.fault, regulator.power_good) == ("running", None, True)


@either
@pytest.mark.parametrize(
    ("fault", "false"),
    [
        ("input_under_voltage", {"v_in": 0}),
        ("input_over_voltage", {"v_in": 90}),
        ("over_voltage", {"reading": lambda y: 2 * y}),
        ("under_voltage", {"reading": lambda y: 0.0}),
        ("missing_reading", {"reading": lambda y: math.nan}),
        ("missing_reading", {"reading": lambda y: 1e9}),
    ],
)
def test_a_fault_is_named_and_the_board_restarts_after_it(make, fault, false):
    bench = running(regulator := make())
    seen = bench.run(5, **false)
    assert seen.faults == {regulator.fault} == {fault}
    assert (regulator.gates, regulator.power_good) == (False, False)
    assert seen.volts.max() < 1.01 * 24
    assert bench.settles(200)


@either
def test_a_start_into_a_short_is_a_duty_that_the_output_does_not_explain(make):
    seen = Bench(BUCK, make(), r_load=0.02).run(400)
    assert seen.faults == {"unexplained_duty"}
    assert seen.amperes.mean() < 5


def test_a_short_trips_although_its_first_sample_met_the_current_limit():
    running(regulator := designed(options=SENSED))
    regulator.step([23.5, 11.0], 48)
    assert regulator.gates
    regulator.step([1.0, 14.5], 48)  # the rise that a short gives in a step bears the reading out
    assert (regulator.gates, regulator.fault) == (False, "under_voltage")


def test_a_frozen_reading_trips_and_nothing_starts_until_it_moves():
    bench = running(designed())
    seen = bench.run(150, reading=lambda y: 0.995 * 24)
    assert seen.faults == {"frozen_reading"}
    assert seen.volts.max() < 1.25 * 24
    assert not bench.run(200, reading=lambda y: 0.995 * 24).gates.any()
    assert bench.settles()


def test_a_reading_without_noise_is_not_frozen():
    bench = running(designed())
    assert not bench.run(1000, reading=lambda y: 0.1 * round(bench.plant.v_out / 0.1)).faults


def test_a_measured_current_trips():
    bench = running(designed(options=SENSED, over_current={"i_L": 7.0}))
    bench.connect(r_load=3.0)
    assert bench.run(10).faults == {"over_current"}


@either
def test_a_few_missing_samples_are_bridged(make):
    bench = running(make())
    assert bench.run(1, reading=lambda y: math.nan, v_in=math.nan).gates.all()
    assert bench.settles(5)


@pytest.mark.parametrize("share", [-1, 0, 0.75, 1.25, 2])
@pytest.mark.parametrize("board", [BUCK, BOOST], ids=["buck", "boost"])
def test_one_impossible_sample_is_missing_and_a_second_is_believed(board, share):
    bench, one = running(regulator := designed(board), board), 0.5 * board.dt / board.time_scale
    twin, v_in = copy.copy(regulator), board.values["v_in"]
    bench.run(one, reading=lambda y: share * y)
    assert "missing" in regulator.controller.status
    assert regulator.duty == twin.step(math.nan, v_in)
    seen = bench.run(20)
    assert seen.gates.all()
    assert seen.volts == pytest.approx(board.reference, rel=0.01)
    for missing in (True, False):
        bench.run(one, reading=lambda y: share * y)
        assert ("missing" in regulator.controller.status) == missing
    assert regulator.fault or share in (0.75, 1.25)


@pytest.mark.parametrize("reading", [0.0, 18.0, 50.0])
def test_under_a_current_limit_one_impossible_sample_trips_nothing(reading):
    bench = running(designed(options=SENSED))
    bench.run(0.5 * BUCK.dt / BUCK.time_scale, reading=lambda y: reading)
    seen = bench.run(20)
    assert seen.gates.all()
    assert seen.volts == pytest.approx(24, rel=0.01 if reading else 0.04)


@either
def test_the_input_window_has_hysteresis(make):
    regulator = make(v_in=(30, 66), hysteresis=0.1)
    steps = [(32, 0), (34, 1), (31, 1), (29, 0), (32, 0), (34, 1), (65, 1), (67, 0), (61, 0)]
    for v_in, on in [*steps, (59, 1)]:
        for _ in range(3):
            regulator.step(0.0, v_in)
        assert (regulator.gates, regulator.state) == (on, "starting" if on else "off"), v_in


def test_a_ramp_that_a_finished_design_cannot_take_is_named():
    with pytest.warns(UserWarning, match="keeps its own ramp .* give soft_start to design"):
        designed(soft_start=0.2)


def test_an_over_voltage_that_looks_like_volts_is_questioned():
    with pytest.warns(UserWarning, match="over_voltage=26 trips only at 648 V"):
        assert passive(over_voltage=26).protection.over_voltage == 26


@pytest.mark.filterwarnings("error")
def test_the_high_trip_that_a_ringing_converter_needs_is_not_questioned():
    first = pbcobs.design(pbcobs.example("cuk"), 10e-6, -15, method="passivity")
    again = pbcobs.Regulator(first.controller, first.observer, protection=first.protection)
    assert again.protection.over_voltage == first.protection.over_voltage > 1


@either
def test_a_retry_comes_after_its_wait(make):
    bench = running(make(retry=100 * BUCK.dt))
    raise_the_reading(bench.regulator)
    assert bench.regulator.state == "fault"
    assert bench.run(30).gates.argmax() == pytest.approx(100, abs=1.5)


@either
@pytest.mark.parametrize("clear", ["enable", "reset"])
def test_a_latched_fault_stays_until_it_is_cleared(make, clear):
    bench = running(regulator := make(retry=math.inf))
    raise_the_reading(regulator)
    assert not bench.run(300).gates.any()
    regulator.enable(True)
    assert not bench.run(5, v_in=0).gates.any()
    assert not bench.run(5).gates.any()
    assert regulator.fault == "over_voltage"
    if clear == "reset":
        regulator.reset()
    else:
        regulator.enable(False), regulator.enable(True)
    assert bench.settles()


@either
def test_disabling_acts_at_once_and_enabling_twice_does_nothing(make):
    bench = running(regulator := make())
    regulator.enable(True)
    assert bench.run(2).gates.all()
    regulator.enable(False)
    assert (regulator.state, regulator.gates, regulator.power_good) == ("off", False, False)
    seen = bench.run(0.01 / BUCK.time_scale)
    assert not seen.gates.any()
    assert not seen.faults
    regulator.enable(True)
    assert bench.run(100).volts.max() < 1.02 * 24
    assert regulator.power_good


@either
def test_off_and_on_between_two_steps_is_a_restart(make):
    bench = running(regulator := make())
    regulator.enable(False), regulator.enable(True)
    assert (regulator.gates, regulator.power_good) == (False, False)
    assert bench.run(1).gates[:3].tolist() == [False, False, True]
    assert bench.settles()


@either
@pytest.mark.parametrize("how", ["enable", "reset"])
def test_a_restart_keeps_the_reference_and_does_not_kick_a_charged_output(make, how):
    regulator = make()
    regulator.reference = 12
    bench = running(regulator, r_load=100)
    regulator.enable(False)
    bench.run(1)
    regulator.reset() if how == "reset" else regulator.enable(True)
    seen = bench.run(100)
    assert seen.volts == pytest.approx(12, rel=0.08)
    assert np.abs(seen.amperes).max() < 5
    assert seen.volts[-20:].mean() == pytest.approx(12, rel=0.01)


@either
@pytest.mark.parametrize("r_load", [4.8, 100])
def test_a_new_reference_does_not_trip(make, r_load):
    bench = running(regulator := make(), r_load=r_load)
    for regulator.reference in (5, 30, 24):
        assert not bench.run(150).faults
        assert bench.settles(5, within=0.02)
    for regulator.reference in np.linspace(24, 12, 200):
        assert not bench.run(0.1).faults


def learning(board=BUCK):
    return designed(board, {"method": "passivity"})


@pytest.mark.parametrize("make", [designed, passive, learning])
def test_a_drooping_reference_keeps_power_good_and_the_under_voltage_trip(make):
    bench = Bench(BUCK, regulator := make())

    def droop(reading):
        regulator.reference = 24 - 0.1 * bench.current + 1e-3 * reading
        return reading

    bench.run(100, droop)
    for r_load in (9.6, 4.8):
        bench.connect(r_load=r_load)
        assert all(not bench.run(0.2, droop).faults and regulator.power_good for _ in range(100))
    floor = 0.97 - regulator.protection.under_voltage
    assert bench.run(0.5, lambda reading: droop(floor * reading)).faults == {"under_voltage"}


def test_an_output_that_a_sinking_reference_leaves_behind_is_not_good():
    bench = running(regulator := designed(BOOST), BOOST)
    bench.connect(r_load=1e6)
    for regulator.reference in np.linspace(15, 12, 300):
        assert not bench.run(1).faults
    assert not regulator.power_good


def test_an_unloaded_output_may_stay_above_a_lowered_reference():
    bench = running(regulator := designed(BOOST), BOOST)
    bench.connect(r_load=1e6)
    regulator.reference = 11
    seen = bench.run(400)
    assert not seen.faults
    assert seen.volts[-1] > 14


@either
def test_an_unreachable_output_ends_a_start(make):
    bench = Bench(BUCK, make(v_in=(10, 70)), v_in=24)
    assert "under_voltage" in bench.run(400).faults


@pytest.mark.parametrize("board", [BUCK, BOOST], ids=["buck", "boost"])
def test_an_open_wire_does_not_raise_the_output(board):
    seen = running(designed(board), board).run(300, reading=decaying(board))
    assert seen.volts.max() < 1.2 * board.reference


def test_an_open_input_wire_does_not_drain_a_battery():
    bench = running(designed(options=SENSED), precharge=23.4, r_load=0.24, i_load=-23.4 / 0.24)
    assert bench.run(60, v_in=0).amperes.min() > -0.1


@pytest.mark.parametrize("asleep", [100e-6, 10e-3])
@pytest.mark.parametrize("at_start", [True, False])
def test_a_gate_driver_that_sleeps_unannounced(asleep, at_start):
    regulator = designed(options=SENSED)
    bench = Bench(BUCK, regulator) if at_start else running(regulator)
    bench.run(asleep / BUCK.time_scale, driver=False)
    assert bench.run(300).volts.max() < 1.1 * 24
    assert bench.settles(5)


@either
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_in_a_fault_goes_on_alike(make, clone):
    regulator = make(retry=50 * BUCK.dt) if make is passive else make(options=SENSED)
    regulator.current_limit = {"i_L": (-1, 7)}
    bench = running(regulator)
    bench.run(1, reading=lambda y: 0.0)
    twin = copy.deepcopy(bench.plant), copy.deepcopy(bench._rng)
    other = copy.copy(bench)
    other.regulator, (other.plant, other._rng) = clone(regulator), twin
    assert other.regulator.fault == "under_voltage"
    assert other.regulator.protection == regulator.protection
    assert other.regulator.current_limit == {"i_L": (-1, 7)}
    ours, theirs = bench.run(120), other.run(120)
    assert theirs.volts == pytest.approx(ours.volts, abs=1e-6)
    other.regulator.enable(False)
    assert regulator.power_good


def test_a_sweep_over_gains_keeps_the_protection_and_the_limit():
    pytest.importorskip("pandas")
    regulator = passive()
    regulator.current_limit = {"i_L": 3.0}
    kp = regulator.controller.kp
    table = pbcobs.sweep(
        BUCK.converter, regulator.controller, regulator.observer, duration=0.005, pwm="center",
        grid={"kp": [kp / 2, kp]}, progress=False,
    )  # fmt: skip
    assert table["steady_error"].tolist() == pytest.approx([1 - 3 / 5] * 2, abs=0.01)


@either
def test_python_control_steps_it_through_a_fault(make):
    control = pytest.importorskip("control")
    regulator = make(retry=20 * BUCK.dt)
    samples = np.r_[np.linspace(0, 3, 20), 60, np.linspace(1, 4, 60)]
    block, t = pbcobs.as_block(regulator, v_in_input=True), BUCK.dt * np.arange(len(samples))
    response = control.input_output_response(block, t, [samples, np.full(len(t), 48)])
    rows = [(regulator.step(y, 48), regulator.gates) for y in samples]
    duties, gates = np.transpose(rows)
    assert response.outputs[0, 1:] == pytest.approx(duties[:-1], abs=1e-9)
    assert response.outputs[block.find_output("gates")].tolist() == gates.tolist()
    assert 20 < (gates == 0).sum() < 25


def test_the_report_prints_the_settings():
    assert "off outside 32 to 72 V" in str(designed().report)
    assert "a fault latches" in str(designed(retry=math.inf).report)


@pytest.mark.parametrize(
    "settings",
    [
        {"v_in": (60, 40)},
        {"v_in": (0, 60)},
        {"v_in": (1e-9, 60)},
        {"v_in": (46, 50)},
        {"v_in": 40},
        {"hysteresis": -0.1},
        {"under_voltage": 1},
        {"over_voltage": math.nan},
        {"over_current": 3},
        {"over_current": {"i_L": 3}},
        {"over_current": {"v_out": 3}},
        {"retry": 0},
        {"retry": "never"},
        {"soft_start": math.inf},
        {"least_on_time": 5e-6},
    ],
    ids=str,
)
def test_a_bad_setting_is_refused_and_changes_nothing(settings):
    regulator = passive()
    before, [name] = regulator.protection, settings
    with pytest.raises((ValueError, TypeError), match=f"{name}|measured current"):
        pbcobs.Regulator(
            regulator.controller, regulator.observer, protection=Protection(**settings)
        )
    assert regulator.protection == before


def test_other_misuse_is_refused():
    buck, dt, regulator = BUCK.converter, BUCK.dt, passive()
    with pytest.raises(TypeError, match="protection must be"):
        pbcobs.Regulator(regulator.controller, regulator.observer, protection="on")
    with pytest.raises(TypeError, match="True or False"):
        regulator.enable("off")
    with pytest.raises(ValueError, match="sign"):
        regulator.reference = -5
    currents = pbcobs.GPEBO(buck, dt, measure="i_L")
    with pytest.raises(ValueError, match="'v_out' among measure"):
        pbcobs.Regulator(pbcobs.PIPBC(buck, dt, 24), currents, protection=True)
    with pytest.raises(ValueError, match="other measurements"):
        pbcobs.Regulator(regulator.controller, currents)


def test_without_protection_the_gates_are_always_on():
    protected = passive()
    regulator = pbcobs.Regulator(protected.controller, protected.observer, protection=False)
    regulator.step(100.0)
    assert (regulator.gates, regulator.fault, regulator.protection) == (True, None, None)
    for name in ("state", "power_good", "enable", "current_limit"):
        with pytest.raises(AttributeError, match="protection=True"):
            getattr(regulator, name)
    with pytest.raises(ValueError, match="protect"):
        pbcobs.simulate(
            BUCK.converter, regulator.controller, duration=1e-4, events=Event(0, enabled=False)
        )
