"""Diodes that block, in the plant, the observers and the fit."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import pbcobs
from pbcobs import Event
from reference.circuits import NAMES, relative_error, two_way
from reference.spice import capture, needs_ngspice

EXAMPLE = Path(__file__).parents[2] / "examples/sepic/pbcobs_sepic.py"
SCHEMES, DT = ["trailing", "leading", "center"], 20e-6


def fixed(duty, dt=DT, reference=1.0):
    return pbcobs.PI(dt, reference, kp=0, ki=0, limits=(duty, duty + 1e-15))


def with_diode(name):
    """Return a converter near its boundary, and the values that ngspice needs beside its own."""
    if name == "sepic":
        Sepic = runpy.run_path(str(EXAMPLE))["Sepic"]
        converter, more = Sepic(**Sepic.example_design), {"r_on": 1e-4, "v_diode": 0}
    elif name == "cuk":
        sizes = dict(L1=1e-3, L2=1e-3, r_L1=0.5, r_L2=0.5, r_C2=0.05, r_on=0.05, v_diode=0.5)
        converter, more = pbcobs.example(name, **sizes), {}
    else:
        converter, more = pbcobs.example(name), {}
    boundary = pbcobs.boundary_load(converter, DT, converter.example_reference)
    return converter.replace(r_load=0.3 * boundary), more


@pytest.mark.parametrize("pwm", SCHEMES)
@pytest.mark.parametrize("duty", [0.1, 0.3, 0.6])
@pytest.mark.parametrize("kind", ["buck", "boost"])
def test_the_textbook_ratio(kind, duty, pwm):
    L, r_load, dt = 10e-6, 50.0, 5e-6
    converter = pbcobs.topology(kind, L=L, C=200e-6, r_load=r_load, v_in=12, v_diode=1e-9)
    K = 2 * L / (r_load * dt)
    ratio = (1 + np.sqrt(1 + 4 * duty**2 / K)) / 2
    ratio = 2 / (1 + np.sqrt(1 + 4 * K / duty**2)) if kind == "buck" else ratio
    run = pbcobs.simulate(converter, fixed(duty, dt), duration=0.1, pwm=pwm)
    assert run.mean_output[-1] == pytest.approx(12 * ratio, rel=1e-3)
    assert run.discontinuous[-1]
    assert run["i_L"][-1000:].min() > -1e-12

    point = pbcobs.operating_point(converter, dt, 12 * ratio, pwm=pwm)
    assert (point.duty, point.discontinuous) == (pytest.approx(duty, rel=2e-3), True)
    np.testing.assert_allclose(point.state, run.state[-1], rtol=3e-3, atol=1e-9)


def test_the_boundary_load():
    buck = pbcobs.topology("buck", L=10e-6, C=200e-6, r_load=1, v_in=12, v_diode=1e-9)
    boundary = pbcobs.boundary_load(buck, 5e-6, 3)
    assert boundary == pytest.approx(2 * 10e-6 / 5e-6 / 0.75)
    for factor in (0.99, 1.01):
        point = pbcobs.operating_point(buck.replace(r_load=factor * boundary), 5e-6, 3)
        assert point.discontinuous == (factor > 1)
    assert pbcobs.boundary_load(buck.replace(r_load=np.inf), 5e-6, 3) == pytest.approx(boundary)
    assert pbcobs.boundary_load(buck.replace(v_diode=0), 5e-6, 3) == np.inf
    with pytest.raises(ValueError, match="without a load"):
        pbcobs.operating_point(buck.replace(r_load=np.inf), 5e-6, 3)


@needs_ngspice
@pytest.mark.slow
@pytest.mark.parametrize("pwm", SCHEMES)
@pytest.mark.parametrize("kind", [*NAMES, "sepic"])
def test_into_the_mode_and_out_again_as_in_ngspice(kind, pwm, tmp_path):
    converter, more = with_diode(kind)
    rest = converter.equilibrium(converter.example_reference)
    # A PI without an integral turns a reference that is out of reach into a duty at a limit.
    high, low, sign = rest.duty, 0.6 * rest.duty, np.sign(converter.example_reference)
    controller = pbcobs.PI(DT, sign * 1e3, kp=1, ki=0, limits=(low, high))
    events = [Event(300 * DT, reference=sign * 1e-3), Event(500 * DT, reference=sign * 1e3)]
    run = pbcobs.simulate(
        converter, controller, duration=800 * DT, initial=rest.state, events=events, pwm=pwm
    )
    assert 20 < run.discontinuous[300:].sum() < 450
    assert not run.discontinuous[-20:].all()

    file = capture(
        tmp_path, kind, converter.parameters | more, rest.state, run.duty, DT, pwm, r_off=1e5
    )
    rows = np.loadtxt(file, skiprows=1)
    *states, v_out, _ = (np.interp(run.t, rows[:, 0], column) for column in rows.T[1:])
    states = np.transpose(states)
    assert relative_error(run.state, states).max() < 0.01

    def error(observer):
        errors = (observer.run(run.duty, v_out) - states)[200:, ::2]
        return (np.sqrt(np.mean(errors**2, axis=0)) / np.abs(states[:, ::2]).max(axis=0)).max()

    # It is told a wrong load, so the samples are all that can put it right.
    told = converter.replace(r_load=0.7 * converter.r_load)
    assert error(pbcobs.TrackingGPEBO(told, DT, pwm=pwm, unknown="r_load")) < 0.02
    assert error(pbcobs.Emulator(converter, DT, pwm=pwm, initial=rest.state)) > 0.1


@pytest.mark.parametrize("pwm", SCHEMES)
def test_a_run_that_conducts_throughout_is_that_of_a_converter_without_diodes(pwm):
    boost = pbcobs.example("boost")

    # So near the boundary that the quick test is not enough.
    boost = boost.replace(r_load=0.99 * pbcobs.boundary_load(boost, DT, 24))
    point = pbcobs.operating_point(boost, DT, 24, pwm=pwm)
    runs = [
        pbcobs.simulate(plant, fixed(point.duty), duration=0.01, initial=point.state, pwm=pwm)
        for plant in (boost, two_way(boost))
    ]
    assert not runs[0].discontinuous.any()
    np.testing.assert_array_equal(runs[0].state, runs[1].state)


def test_a_blocked_diode_conducts_again_within_a_period():
    boost = pbcobs.topology("boost", L=1e-3, C=1e-6, r_load=1e3, v_in=10, v_diode=1e-9)
    dt = 1e-3 * np.log(2) + 20e-6  # the output decays from 20 V to the input, and 20 µs on
    run = pbcobs.simulate(boost, fixed(0, dt), duration=2 * dt, initial=[0, 20], pwm="trailing")
    # Then the load's 10 mA builds up as 1 − cos, but for a damping of 1 %.
    assert run["i_L"][1] == pytest.approx(0.01 * (1 - np.cos(20e-6 / np.sqrt(1e-9))), rel=0.01)


def test_whatever_cannot_follow_says_so():
    buck = pbcobs.example("buck")
    dip = {"duration": 0.01, "initial": [0.5, 20]}
    with pytest.warns(pbcobs.DiscontinuousConductionWarning, match="transient.*a pwm"):
        assert pbcobs.simulate(buck, fixed(0.5, reference=12), **dip).discontinuous.any()
    paper = pbcobs.GPEBO(buck, DT, pwm="center")
    with pytest.warns(pbcobs.DiscontinuousConductionWarning, match="from 2e-05 s on"):
        pbcobs.simulate(buck, fixed(0.5), paper, pwm="center", **dip)

    light = buck.replace(r_load=500)
    run = pbcobs.simulate(light, fixed(0.2), duration=0.02, pwm="center")
    with pytest.warns(pbcobs.DiscontinuousConductionWarning, match="end of this run"):
        pbcobs.GPEBO(light, DT, pwm="center").run(run.duty, run["v_out"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*NAMES, "sepic"])
def test_a_designed_regulator_holds_the_output_down_to_no_load(kind):
    converter = with_diode(kind)[0]
    reference, heavy = converter.example_reference, converter.r_load
    regulator = pbcobs.design(converter, DT, reference)
    assert regulator.report.boundary_load == pytest.approx(heavy / 0.3)
    assert "discontinuous conduction above" in str(regulator.report)
    loads = [10 * heavy, 100 * heavy, np.inf, heavy]
    events = [Event(0.3 * k, r_load=r_load) for k, r_load in enumerate(loads, 1)]
    loop = regulator.controller, regulator.observer
    run = pbcobs.simulate(converter, *loop, duration=1.5, events=events, pwm="center")
    errors = np.abs(run.mean_output[14_999::15_000] / reference - 1)
    assert (errors < [0.005, 0.005, 0.005, 0.02, 0.005]).all()  # nothing drains an overshoot
    assert run.discontinuous[14_999::15_000].tolist() == [False, True, True, True, False]
    errors = (run.estimate - run.state)[10_000:, ::2]
    peaks = np.abs(run.state[10_000:, ::2]).max(axis=0)
    assert (np.sqrt(np.mean(errors**2, axis=0)) < 0.02 * peaks).all()


@pytest.mark.parametrize("drop", [0.5, 1e-9])
def test_a_fit_follows_the_diode_and_keeps_it(drop):
    buck = pbcobs.example("buck", r_load=200, v_diode=drop)
    run = pbcobs.simulate(buck, fixed(0.4), duration=0.02, pwm="center")
    assert run.discontinuous.mean() > 0.5
    noise = np.random.default_rng(0).normal(size=(2, len(run.t))) * [[5e-3], [1e-3]]
    recording = pbcobs.Recording(
        run.t, {"u": run.duty, "v": run["v_out"] + noise[0], "i": run["i_L"] + noise[1]}
    )
    start = buck.replace(L=1.3 * buck.L, C=0.8 * buck.C, v_diode=0.3)
    columns = {"duty": "u", "measure": {"v_out": "v", "i_L": "i"}}
    found = pbcobs.fit(start, recording, free=["L", "C", "v_diode"], pwm="center", **columns)
    assert pytest.approx((buck.L, buck.C), rel=2e-3) == (found.converter.L, found.converter.C)
    assert found.converter.v_diode == pytest.approx(drop, abs=0.01)
    assert found.converter.model().diodes


@pytest.mark.parametrize("v_in", [0.01, 0.3])
def test_an_input_below_the_diodes_drop_leaves_them_the_right_way_round(v_in):
    quadratic = pbcobs.example("quadratic")
    start = quadratic.steady_state(0.5).state
    run = pbcobs.simulate(
        quadratic.replace(v_in=v_in), fixed(0.5), duration=0.02, initial=start, pwm="trailing"
    )
    assert run["i_L1"].min() > -0.01 * start[0]
    assert run.discontinuous.any()
