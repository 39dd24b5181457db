"""A design holds its own nominal board, or says why not."""

import importlib

import pytest

import pbcobs
from pbcobs.control.base import traits_of
from pbcobs.sampling.periodic import output_ripple
from pbcobs.synthesis import rehearsal
from reference.trial.boards import BOARDS

DESIGN = importlib.import_module("pbcobs.synthesis.design")
BUCK = BOARDS["twist_buck"]
BOOST = """* A boost with a diode
V1 in 0 {v_in}
L1 in sw {L}
S1 sw 0 g 0 switch
D1 sw out diode
C1 out 0 {C}
R1 out 0 {R}
Vg g 0 PULSE(0 5 0 1n 1n {on} {period})
.model switch SW(Ron=30m Vt=2.5)
.model diode D(Is=2u Rs=15m)
.end
"""


def buck(**options):
    return pbcobs.design(BUCK.converter, BUCK.dt, BUCK.reference, tolerances={}, **options)


@pytest.fixture
def boost(tmp_path):
    def write(**values):
        (path := tmp_path / "boost.cir").write_text(BOOST.format(**values))
        return path

    return write


def test_a_design_that_holds_is_left_as_it_is():
    regulator = buck(method="passivity")
    plan = traits_of(regulator.controller).plan
    found = DESIGN.plan_for(plan.spec)
    assert (plan.cautious, plan.fast, plan.probe) == (found.cautious, found.fast, found.probe)


def test_gains_are_lowered_until_the_rehearsal_holds(monkeypatch):
    causes, failure = ["it trips"], rehearsal.failure
    monkeypatch.setattr(rehearsal, "failure", lambda *x: causes.pop() if causes else failure(*x))
    regulator = buck(method="passivity")
    plan = traits_of(regulator.controller).plan
    assert plan.cautious.speed < DESIGN.plan_for(plan.spec).cautious.speed
    parts = BUCK.converter, regulator.controller, regulator.observer
    events = [pbcobs.Event(0.02, r_load=1.5 * BUCK.values["r_load"])]
    run = pbcobs.simulate(*parts, duration=0.04, events=events, pwm="center")
    assert not any(run.fault)
    assert run.mean_output[-1] == pytest.approx(BUCK.reference, rel=0.01)


def test_a_boost_that_no_gains_hold_says_so(boost):
    board = pbcobs.from_netlist(boost(v_in=12, L="10u", C="22u", R=200, on="5u", period="10u"))
    with pytest.warns(pbcobs.DesignWarning, match="does not hold its nominal board"):
        pbcobs.design(board, 10e-6, board.example_reference, method="passivity", periods=4)


def test_the_linear_method_goes_back_along_its_search(monkeypatch):
    best, causes = buck(), ["it trips"]
    failure = rehearsal.failure
    monkeypatch.setattr(rehearsal, "failure", lambda *x: causes.pop() if causes else failure(*x))
    slower = buck()
    assert slower.report.load_step.peak > best.report.load_step.peak
    assert slower.report.worst.sensitivity <= 2.01


@pytest.mark.parametrize("method", ["linear", "passivity"])
def test_a_trip_that_no_gains_avoid_is_named(method):
    tight = pbcobs.Protection(over_voltage=0.03)
    with pytest.warns(pbcobs.DesignWarning, match="trips on over_voltage after the load's step"):
        buck(method=method, protection=tight)


@pytest.mark.parametrize("words", [["design"], ["simulate"], ["export-c", "--out", "c"]])
def test_too_much_ripple_is_named_and_the_command_fails(command, boost, words):
    path = boost(v_in=5, L="47u", C="8.2u", R=100, on="15u", period="100u")
    status, _, errors = command(*words, path, "--method", "passivity", "--exact")
    assert status == 1
    assert "does not hold its nominal board" in errors
    assert "ripple is" in errors


@pytest.mark.parametrize("method", ["linear", "passivity"])
def test_waiting_for_the_input_filter_to_charge_is_no_trip(recwarn, method):
    board = pbcobs.from_netlist("filtered_buck")
    options = {"tolerances": {}, "measure_v_in": "v_Cf", "method": method, "protection": True}
    regulator = pbcobs.design(board, board.example_period, board.example_reference, **options)
    assert not recwarn.list
    run = pbcobs.simulate(board, regulator.controller, regulator.observer, duration=0.02)
    assert run.fault[0] == "input_under_voltage"
    assert run.mean_output[-1] == pytest.approx(board.example_reference, rel=0.01)


def test_an_output_that_does_not_arrive_is_named():
    regulator = buck()
    spec = traits_of(regulator.controller).design.spec
    regulator.reference = 0.97 * BUCK.reference
    assert "% RMS from the reference after the start" in rehearsal.failure(spec, regulator)


def test_the_ripple_is_the_textbook_one():
    buck = pbcobs.topology("buck", L=33e-6, C=61e-6, r_load=4.8, v_in=48)
    assert output_ripple(buck, 5e-6, 24) == pytest.approx(12 * 5e-6**2 / (8 * 33e-6 * 61e-6), 0.02)


@pytest.mark.parametrize("method", ["linear", "passivity"])
def test_a_hidden_input_capacitor_is_no_reason_to_refuse(command, boost, method):
    path = boost(
        v_in="12\nCin in esr 22u\nRin esr 0 5m", L="47u", C="100u", R=20, on="5u", period="10u"
    )
    status, out, errors = command("simulate", path, "--method", method, "--exact")
    assert (status, errors) == (0, "")
    assert "not " not in out


def test_the_default_run_outlasts_the_soft_start(command):
    status, out, errors = command("simulate", "buck", "--soft-start", "0.2", "--exact")
    assert (status, errors) == (0, "")
    assert "not " not in out
