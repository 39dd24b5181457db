"""What AdaptiveGPEBO learns, on plants that share no code with it."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import pbcobs
from reference import circuits, piml, probing
from reference.designs import Sepic

NAMES, DT = [*circuits.NAMES, "sepic"], 10e-6
DATA = Path(os.environ.get("PBCOBS_DATA", "absent"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="set PBCOBS_DATA to the captures' folder")


class Run(NamedTuple):
    nominal: pbcobs.Topology
    true: pbcobs.Topology
    u: np.ndarray
    y: np.ndarray
    states: np.ndarray


def example(name):
    return Sepic(**Sepic.example_design) if name == "sepic" else pbcobs.example(name)


def probed(name, seed, radians, nominal=None, dt=DT, duty=None, **shares):
    rng, nominal = np.random.default_rng(seed), nominal or circuits.two_way(example(name))
    true = probing.off_nominal(nominal, rng, **shares or dict(L=0.2, C=0.2, r=0.2))
    duty = duty or nominal.equilibrium(nominal.example_reference).duty
    u = probing.probe(duty, probing.radian(nominal, duty) / dt, radians, rng)
    law = probing.sepic if name == "sepic" else name
    states, v_out, _ = probing.record(law, true.parameters, true.steady_state(duty).state, u, dt)
    return Run(nominal, true, u, probing.twelve_bits(v_out, 1.5 * v_out[0], rng), states)


def errors(observer, true, letters="LC"):
    found = observer.parameters
    return {k: found[k] / getattr(true, k) - 1 for k in found if k[0] in letters}


def worst(values):
    return np.abs(list(values.values())).max()


def rms_of_peak(estimates, states):
    return (np.sqrt(np.mean((estimates - states) ** 2, axis=0)) / np.abs(states).max(axis=0)).max()


def after_75_radians(run, **options):
    """Return the errors of L and C then, and of the states from then on."""
    observer, k = (
        pbcobs.AdaptiveGPEBO(run.nominal, DT, pwm="center", **options),
        len(run.u) * 3 // 4,
    )
    observer.run(run.u[:k], run.y[:k])
    found = errors(observer, run.true)
    return found, rms_of_peak(observer.run(run.u[k:], run.y[k:]), run.states[k:])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", NAMES[1:])
def test_with_a_known_load_the_voltage_gives_each_l_and_c(name, seed):
    found, state_error = after_75_radians(probed(name, seed, 100), unknown=())
    assert worst(found) < 0.03
    assert state_error < 0.03


@pytest.mark.parametrize("seed", range(3))
def test_a_bucks_voltage_gives_its_states_and_says_what_it_cannot_give(seed):
    """Its damping is r / L + 1 / (r_load C), so another r stands for another scale."""
    run = probed("buck", seed, 100)
    found, state_error = after_75_radians(run, unknown=())
    assert abs((1 + found["L"]) * (1 + found["C"]) - 1) < 0.01
    assert state_error < 0.03
    observer = pbcobs.AdaptiveGPEBO(run.nominal, DT, pwm="center", unknown=())
    observer.run(run.u, run.y)
    assert observer.standard_errors["L"] > 0.04 * run.true.L
    assert max(standard_scores(observer, run.true)) < 2.5


@pytest.mark.parametrize("factor", [0.85, 1.15])
def test_of_a_bucks_two_scales_it_takes_the_one_that_fits(factor):
    run = probed("buck", 0, 75, L=0)
    true = run.nominal.replace(L=factor * run.nominal.L, C=(2 - factor) * run.nominal.C)
    v_out = probing.record("buck", true.parameters, run.states[0], run.u, DT)[1]
    tolerances = {"L": 0.15, "C": 0.2}
    observer = pbcobs.AdaptiveGPEBO(
        run.nominal, DT, pwm="center", unknown=(), tolerances=tolerances
    )
    observer.run(run.u, probing.twelve_bits(v_out, 18, np.random.default_rng(0)))
    assert worst(errors(observer, true)) < 0.03


def test_two_bucks_of_other_values_give_one_voltage():
    """So no method finds L from it to 3 %, even with a known load."""
    first = circuits.two_way(pbcobs.example("buck")).replace(r_on=0, v_diode=0)
    L, C, r, esr, R = first.L, first.C, first.r_L, first.r_C, first.r_load
    lag, inertia = (L + C * (r * (R + esr) + R * esr)) / (R + r), L * C * (R + esr) / (R + r)
    C, esr = C / 1.08, esr * 1.08
    per_ohm = inertia / (C * (R + esr))
    r = (lag * R - per_ohm * R - C * R * esr) / (per_ohm + C * (R + esr) - lag)
    gain = (R + r) / (R + first.r_L)
    second = first.replace(L=per_ohm * (R + r), C=C, r_L=r, r_C=esr, v_in=gain * first.v_in)
    u = probing.probe(0.5, 27, 50, np.random.default_rng(0))
    one, other = (
        probing.record("buck", x.parameters, [0, 0], u, DT, None)[1] for x in (first, second)
    )
    assert other == pytest.approx(one, abs=1e-9)
    assert second.L / first.L > 1.07
    assert second.r_L / first.r_L < 1.2
    assert gain < 1.01


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", NAMES)
def test_with_an_unknown_load_it_gives_the_products(name, seed):
    found, _ = after_75_radians(probed(name, seed, 100))
    Ls, Cs = ([1 + x for k, x in found.items() if k[0] == letter] for letter in "LC")
    assert np.abs(np.outer(Ls, Cs) - 1).max() < 0.03


def standard_scores(observer, true):
    found, spread = observer.parameters, observer.standard_errors
    return [abs(found[k] - getattr(true, k)) / spread[k] for k in found]


@pytest.mark.parametrize("unknown", [(), "r_load"])
def test_the_truth_is_within_two_standard_errors(unknown):
    scores = []
    for seed in range(40):
        name = circuits.NAMES[seed % 4]
        values, dt, duty = circuits.random_design(name, np.random.default_rng(seed))
        nominal = circuits.two_way(pbcobs.topology(name, **values))
        run = probed(name, seed, 75, nominal, dt, duty, L=0.15, C=0.2, r=0.3, v=0.02)
        observer = pbcobs.AdaptiveGPEBO(nominal, dt, pwm="center", unknown=unknown)
        observer.run(run.u, run.y)
        scores += standard_scores(observer, run.true)
    assert np.mean(np.less(scores, 2)) >= 0.9
    assert np.median(scores) > 0.3  # nor are they far too wide


@pytest.mark.slow
def test_ten_million_quiet_periods_move_nothing():
    run, rng = probed("boost", 1, 75), np.random.default_rng(1)
    observer = pbcobs.AdaptiveGPEBO(run.nominal, DT, pwm="center")
    steady = np.full(10**6, run.u.mean())
    tail = probing.record("boost", run.true.parameters, run.states[-1], steady[:20_000], DT)[1]
    observer.run(run.u[:-1], run.y[:-1])
    observer.run(steady[:20_000], probing.twelve_bits(tail, 1.5 * tail[-1], rng))
    before, spread = observer.parameters, observer.standard_errors
    for _ in range(10):
        observer.run(steady, probing.twelve_bits(np.full(10**6, tail[-1]), 1.5 * tail[-1], rng))
    assert worst(errors(observer, run.nominal)) > 0.05
    assert worst({k: (x - before[k]) / spread[k] for k, x in observer.parameters.items()}) < 1


def with_current(true, state, radians, rng):
    u = probing.probe(0.5, 27, radians, rng)
    states, v_out, last = probing.record("buck", true.parameters, state, u, DT)
    return u, probing.twelve_bits(np.c_[v_out, states[:, 0]], [18, 5], rng), states, last


@pytest.mark.parametrize("stages", [1, 20], ids=["at once", "slowly"])
def test_it_follows_a_capacitor_that_ages(stages):
    buck, rng = circuits.two_way(pbcobs.example("buck")), np.random.default_rng(0)
    observer = pbcobs.AdaptiveGPEBO(buck, DT, pwm="center", measure=("v_out", "i_L"))
    state = buck.steady_state(0.5).state
    for age in [0] * 4 + [*np.arange(1, stages + 1) / stages] + [1] * 3:
        true = buck.replace(C=buck.C * (1 - 0.2 * age), r_C=buck.r_C * (1 + age))
        u, y, _, state = with_current(true, state, 50, rng)
        observer.run(u, y)
    assert observer.parameters["C"] == pytest.approx(true.C, rel=0.03)
    assert observer.parameters["r_C"] == pytest.approx(true.r_C, rel=0.1)


def test_it_stands_in_for_a_current_sensor_that_is_lost():
    buck, rng = circuits.two_way(pbcobs.example("buck")), np.random.default_rng(0)
    true = buck.replace(
        L=1.15 * buck.L, C=0.85 * buck.C, r_L=1.25 * buck.r_L, v_in=1.02 * buck.v_in
    )
    u, y, states, _ = with_current(true, true.steady_state(0.5).state, 1000, rng)
    y[len(y) // 5 :, 1], found = np.nan, []
    for kind in (pbcobs.AdaptiveGPEBO, pbcobs.TrackingGPEBO):
        observer = kind(buck, DT, pwm="center", measure=("v_out", "i_L"), unknown="r_load")
        found.append(rms_of_peak(observer.run(u, y)[-3000:], states[-3000:]))
    assert found[0] < 0.02 < 0.1 < found[1]


def test_it_sees_a_load_step_within_a_few_samples_and_is_quiet_before():
    run, rng = probed("buck", 0, 75, L=0.1, C=0.1), np.random.default_rng(0)
    observer = pbcobs.AdaptiveGPEBO(run.nominal, DT, pwm="center")
    observer.run(run.u[:-1], run.y[:-1])
    state, loads = run.states[-1], []
    for r_load in (6, 3):
        values = run.true.parameters | {"r_load": r_load}
        _, v_out, state = probing.record("buck", values, state, [0.5] * 3000, DT)
        for y in probing.twelve_bits(v_out, 18, rng):
            observer.update(y)
            loads.append(1 / observer.parameters["r_load"])
            observer.predict(0.5)
    before = np.mean(loads[2000:3000])
    assert np.std(loads[2000:3000]) < 0.02 * before
    assert np.array(loads[3005:]) == pytest.approx(2 * before, rel=0.2)


@pytest.mark.parametrize("pwm", [None, "trailing", "leading"])
def test_with_uneven_steps_gaps_and_a_measured_input(pwm):
    boost, rng = circuits.two_way(pbcobs.example("boost")), np.random.default_rng(0)
    true = probing.off_nominal(boost, rng, L=0.2, C=0.2, r=0.2)
    u = probing.probe(0.5, 47, 75, rng)
    steps, v_in = DT * rng.uniform(0.5, 1.5, len(u)), 12 + (np.arange(len(u)) // 700 % 2)
    plant = circuits.Plant("boost", true.parameters, true.steady_state(0.5).state, pwm)
    y = probing.twelve_bits(plant.record(u, steps, v_in)[1], 36, rng)
    y[rng.uniform(size=len(y)) < 0.2] = np.nan
    observer = pbcobs.AdaptiveGPEBO(boost, DT, pwm=pwm, unknown=())
    observer.run(u, y, np.r_[0, np.cumsum(steps[:-1])], v_in / 1.015)
    assert worst(errors(observer, true)) < 0.03 < worst(errors(observer, boost))


def test_it_learns_in_discontinuous_conduction():
    pytest.importorskip("numba")
    from reference.trial.plant import Plant

    rng = np.random.default_rng(0)
    buck = pbcobs.topology("buck", L=20e-6, C=50e-6, r_load=20, v_in=24, r_L=0.05, v_diode=0.5)
    true = buck.replace(L=1.18 * buck.L, C=0.83 * buck.C)
    plant, u, rows = Plant("buck", true.parameters, 7), probing.probe(0.15, 30, 100, rng), []
    for duty in u:
        rows.append((plant.z[0], plant.v_out))
        plant.step(duty, DT)
    currents, v_out = np.transpose(rows)
    assert np.mean(currents == 0) > 0.5
    observer = pbcobs.AdaptiveGPEBO(buck, DT, pwm="center", unknown=(), window=500 * DT)
    observer.run(u, probing.twelve_bits(v_out, 18, rng))
    assert worst(errors(observer, true)) < 0.03


def test_no_samples_take_it_out_of_a_plausible_range():
    cuk, rng = pbcobs.example("cuk"), np.random.default_rng(0)
    observer = pbcobs.AdaptiveGPEBO(cuk, DT, window=200 * DT)
    for scale in (1, 100, 1e11):
        wild = scale * np.sin(np.arange(2000) / 9) * rng.uniform(0.9, 1, 2000)
        assert np.isfinite(observer.run(rng.uniform(size=2000), wild)).all()
        assert worst(errors(observer, cuk)) < 1.5


@needs_data
@pytest.mark.parametrize("order", [1, -1])
def test_the_measured_buck_from_its_stated_values(order):
    files = ["buck_13v_open_loop.csv", "buck_20v_pid.csv"][::order]
    first, second = (pbcobs.read_recording(DATA / "hardware" / name) for name in files)
    stated = pbcobs.topology("buck", L=47e-6, C=560e-6, r_L=0.03, r_C=0.06, r_load=1.1, v_in=16)

    def current(observer, run, *measured):
        y = np.column_stack([run[name][60:] for name in measured])
        return observer.run(run["u"][60:], y, v_in=run["Vin_buck"][60:])[40:, 0]

    observer = pbcobs.AdaptiveGPEBO(stated, 5e-6, measure=("v_out", "i_L"))
    current(observer, first, "Vo_buck", "IL_avg")
    errors = [
        current(pbcobs.AdaptiveGPEBO(converter, 5e-6, unknown=()), second, "Vo_buck")
        - second["IL_avg"][100:]
        for converter in (observer.learned, stated)
    ]
    learned, unlearned = np.sqrt(np.mean(np.square(errors), axis=1))
    assert learned < 0.15 < 0.4 < unlearned


@needs_data
@pytest.mark.parametrize("file", piml.PUBLISHED)
def test_the_simulated_buck_on_line(file):
    true = pbcobs.topology("buck", **piml.TRUE, r_load=5)
    start = probing.off_nominal(true, np.random.default_rng(0), L=0.2, C=0.2, r=0.2, v=0.02)
    tolerances = dict.fromkeys(piml.TRUE, 0.3)
    runs = piml.runs(DATA / "simulated" / file)
    dt = np.diff(runs[0].t).mean()
    observer = pbcobs.AdaptiveGPEBO(
        start, dt, measure=("v_out", "i_L"), tolerances=tolerances, window=240 * dt
    )
    began = 0
    for run in runs:
        observer.run(run["Dswitch"], np.c_[run["Voltage"], run["Current"]], began + run.t)
        began += run.t[-1] + dt
    found = np.abs([observer.parameters[name] / x - 1 for name, x in piml.TRUE.items()])
    assert found.mean() < {"buckSimulation_0.mat": 0.003, "buckSimulation_5.mat": 0.025}[file]
