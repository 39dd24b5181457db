"""Current and power sinks, dead time, and several periods to a step."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pbcobs
from pbcobs import Event
from reference.circuits import Plant

DT = 5e-6
BUCK = pbcobs.topology("buck", L=22e-6, C=100e-6, r_load=10, v_in=24, r_L=0.2, r_C=0.05)


def fixed(duty, dt=DT, reference=12.0):
    return pbcobs.PI(dt, reference, kp=0, ki=0, limits=(duty, duty + 1e-15))


def test_sinks_follow_kirchhoff():
    def v_out(z):  # from v = v_C + r_C (i − v / R − 1 A − 20 W / v)
        a, b = 1 + 0.05 / 10, z[1] + 0.05 * (z[0] - 1)
        return (b + np.sqrt(b * b - 4 * a * 0.05 * 20)) / (2 * a)

    def field(_, z):
        v = v_out(z)
        return (12 - 0.2 * z[0] - v) / 22e-6, (z[0] - v / 10 - 1 - 20 / v) / 100e-6

    start = BUCK.steady_state(0.5).state
    events = [Event(0, p_load=20)]
    run = pbcobs.simulate(BUCK, fixed(0.5), duration=2e-3, initial=start, i_load=1, events=events)
    exact = solve_ivp(field, (0, 2e-3), start, t_eval=run.t, rtol=1e-10, atol=1e-10).y
    np.testing.assert_allclose(run.state, exact.T, atol=2e-3)
    np.testing.assert_allclose(run["v_out"][1:], v_out(exact)[1:], atol=2e-3)


@pytest.mark.parametrize("pwm", [None, "center"])
def test_a_sink_draws_as_a_resistor_would_whatever_the_sign(name, pwm):
    converter = pbcobs.example(name)
    reference, open_load = converter.example_reference, converter.replace(r_load=np.inf)
    rest, half = converter.equilibrium(reference), abs(reference) / converter.r_load / 2
    arguments = dict(duration=0.2, initial=rest.state, pwm=pwm)
    controller = fixed(rest.duty, reference=reference)
    sinks = dict(i_load=half, p_load=0.1 * half * abs(reference))
    run = pbcobs.simulate(
        open_load.replace(r_load=abs(reference) / (0.9 * half)), controller, **arguments, **sinks
    )
    np.testing.assert_allclose(
        run.state[-1], pbcobs.simulate(converter, controller, **arguments).state[-1], rtol=2e-3
    )


def test_a_sink_never_pulls_the_output_past_zero():
    run = pbcobs.simulate(BUCK, fixed(0), duration=5e-3, i_load=3, p_load=50, pwm="center")
    assert np.abs(run["v_out"]).max() < 1e-9
    run = pbcobs.simulate(BUCK, fixed(0.5), duration=0.01, p_load=5, pwm="center")
    assert run.mean_output[-1] == pytest.approx(11.68, abs=0.01)


@pytest.mark.parametrize("pwm", ["trailing", "leading", "center"])
@pytest.mark.parametrize(("i_L", "lost"), [(5, 1), (0, 0), (-5, -1)])
def test_dead_time_follows_the_sign_of_the_current(i_L, lost, pwm):
    buck = BUCK.replace(r_L=0, r_C=0, C=1.0)
    start = [i_L + {"trailing": -0.68, "leading": 0.68, "center": 0}[pwm], 12]
    run = pbcobs.simulate(buck, fixed(0.5), duration=2 * DT, initial=start, pwm=pwm, dead_time=1e-7)
    assert run["i_L"][1] - start[0] == pytest.approx(-lost * 24 * 1e-7 / 22e-6, abs=1e-4)
    assert not run.discontinuous.any()


@pytest.mark.parametrize("pwm", [None, "trailing"])
def test_with_a_forward_current_dead_time_shortens_the_duty(name, pwm):
    converter = pbcobs.example(name, v_diode=0)
    start = converter.steady_state(0.5).state
    arguments = dict(duration=0.05, initial=start, pwm=pwm)
    dead = pbcobs.simulate(converter, fixed(0.52), dead_time=0.02 * DT, **arguments)
    plain = pbcobs.simulate(converter, fixed(0.5), **arguments)
    assert dead.mean_output[-1] == pytest.approx(plain.mean_output[-1], rel=1e-5)


def test_several_periods_to_a_step():
    controller = pbcobs.PI(3 * DT, 12, kp=0.01, ki=30)
    run = pbcobs.simulate(BUCK, controller, duration=300 * DT, pwm="center", periods=3)
    states = Plant("buck", BUCK.parameters, pwm="center").record(np.repeat(run.duty, 3), DT)[0]
    np.testing.assert_allclose(run.state, states[::3], atol=1e-9)


def test_sweep_and_the_command_line_take_them(command):
    grid = {"i_load": [0, 1], "p_load": [0, 5], "dead_time": [0, 1e-7]}
    table = pbcobs.sweep(BUCK, fixed(0.5), duration=0.01, grid=grid, pwm="center")
    assert len(set(table["steady_error"].round(6))) == 8
    words = ["--i-load", "1A", "--p-load", "3W", "--dead-time", "50n", "--out", "run.csv"]
    status, out, _ = command("simulate", "buck", "v_diode=0", *words)
    assert (status, "synchronous" in out) == (0, True)
    run, buck = np.genfromtxt("run.csv", delimiter=",", names=True), pbcobs.example("buck")
    assert run["i_L"][-1] == pytest.approx(12 / (1.5 * buck.r_load) + 1.25, rel=0.01)


@pytest.mark.parametrize(
    "bad",
    [
        {"p_load": -1},
        {"i_load": -np.inf},
        {"p_load": np.nan},
        {"dead_time": DT},
        {"i_load": "1"},
        {"periods": 0},
    ],
)
def test_bad_conditions_are_refused(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        pbcobs.simulate(BUCK, fixed(0.5), duration=1e-3, **bad)
