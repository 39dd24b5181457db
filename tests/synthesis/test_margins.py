"""The report says what a switched converter does."""

import itertools
import math

import numpy as np
import pytest

from pbcobs import Event
from reference.designs import board
from reference.injection import injected_loop_gain, margins_of

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("ti_buck", "st_buck", "twist_buck", "hv_boost", "fast_cuk")),
        *(("twist_buck", x) for x in ({"pwm": "trailing"}, {"delay": 0}, {"periods": 2})),
        *(("hv_boost", x) for x in ({"pwm": "leading"}, {"measure_v_in": False})),
    ],
    ids=str,
)
def test_the_margins_are_those_measured_by_injection(name, options):
    b = board(name)
    regulator = b.regulator(**options)
    how = {key: options[key] for key in options.keys() & {"pwm", "periods"}}
    measured = injected_loop_gain(b, regulator, b.converter, b.values["v_in"], **how)
    crossover, phase, gain, sensitivity = margins_of(*measured)
    m = regulator.report.nominal
    assert crossover == pytest.approx(m.crossover, rel=0.02)
    assert phase == pytest.approx(m.phase, abs=1)
    assert gain == pytest.approx(m.gain, abs=0.2)
    assert sensitivity == pytest.approx(m.sensitivity, rel=0.02)


def test_the_worst_margins_are_those_of_the_worst_corner():
    b, measured = board("twist_buck"), []
    tolerances = {"L": 0.15, "C": 0.2}
    for L, C, v_in, r_load in itertools.product((-1, 1), (-1, 1), b.v_in, (b.r_load, math.inf)):
        regulator = b.regulator(tolerances=tolerances)
        plant = b.corner(L, C, v_in=v_in, r_load=r_load)
        measured.append(margins_of(*injected_loop_gain(b, regulator, plant, v_in)))
    worst, (_, phase, gain, _) = regulator.report.worst, np.min(measured, axis=0)
    assert phase == pytest.approx(worst.phase, abs=1)
    assert gain == pytest.approx(worst.gain, abs=0.2)
    assert np.max(measured, axis=0)[3] == pytest.approx(worst.sensitivity, rel=0.02)


@pytest.mark.filterwarnings("ignore:stability_margins")
@pytest.mark.filterwarnings("ignore:Setting the shape:DeprecationWarning:control")  # with NumPy 2.5
@pytest.mark.parametrize("name", ["ti_buck", "twist_buck", "hv_boost", "fast_cuk"])
def test_python_control_finds_the_same_margins(name):
    control, b = pytest.importorskip("control", minversion="0.10"), board(name)
    report = b.regulator().report
    loop, m = report.loop(), report.nominal
    assert loop.dt == b.dt
    assert np.abs(control.feedback(loop).poles()).max() < 1
    omega = np.geomspace(0.01 / b.radian, 0.999 * np.pi / b.dt, 1500)
    gain, phase, _, _ = control.margin(control.frd(loop, omega, smooth=True))
    assert abs(20 * np.log10(gain)) == pytest.approx(m.gain, abs=0.05)
    assert abs(phase) == pytest.approx(m.phase, abs=0.1)


@pytest.mark.parametrize("name", ["st_buck", "twist_buck", "hv_boost", "fast_cuk"])
def test_the_error_of_each_current_is_that_of_the_worst_corner(name):
    b, errors = board(name), []
    resistances = [key for key in b.values if key.startswith("r_L")]
    regulator = b.regulator(tolerances=dict.fromkeys(resistances, 0.3) | {"v_in": 0.02})
    ends = itertools.product((0.7, 1.3), repeat=len(resistances))
    for factors, gain, v_in, r_load in itertools.product(
        ends, (0.98, 1.02), b.v_in, (b.r_load, math.inf)
    ):
        changes = {key: x * b.values[key] for key, x in zip(resistances, factors, strict=True)}
        plant = b.corner(v_in=gain * v_in, r_load=r_load, **changes)
        run = b.run(regulator, 400, plant, v_in_gain=1 / gain)
        errors.append(np.abs(run.estimate[-1] - run.state[-1]))
    worst = dict(zip(run.states, np.max(errors, axis=0), strict=True))
    currents = regulator.report.currents
    assert list(currents) == [state for state in run.states if state[0] == "i"]
    for state, error in currents.items():
        assert error.worst == pytest.approx(worst[state], rel=0.05)
        assert error.cause == "v_in ±2 %"


@pytest.mark.parametrize("name", ["st_buck", "twist_buck", "hv_boost", "fast_cuk"])
def test_the_load_step_and_the_jitter_are_as_reported(name):
    b = board(name)
    regulator, lighter = b.regulator(), b.r_load / 0.98
    report, step = regulator.report, 250 * b.radian
    run = b.run(regulator, 300, events=Event(step, r_load=lighter))
    after = run.mean_output[run.t > 0.99 * step]
    noisy = b.run(regulator, 1500, noise=b.noise, seed=0)
    assert np.abs(after - after[0]).max() / 0.02 == pytest.approx(report.load_step.peak, rel=0.05)
    assert noisy.duty[noisy.t > step].std() == pytest.approx(report.jitter, rel=0.05)
