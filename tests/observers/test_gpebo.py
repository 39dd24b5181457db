import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pbcobs
from pbcobs._kernel import kernel
from pbcobs.observers.base import tuning_of
from reference import paper
from reference.circuits import (
    NAMES,
    Plant,
    converged_error,
    random_design,
    relative_error,
    varying_duty,
)

DT = 10e-6


def assert_exact(observer, estimates, states, t):
    assert observer.converged_at < t[-1] / 2
    assert relative_error(estimates, states)[t >= observer.converged_at].max() < 1e-8


def test_exact_from_convergence_on(name, lossy):
    u = varying_duty(1500)
    states, y = Plant(name, lossy.parameters, 0.7 * lossy.steady_state(0.6).state).record(u, DT)
    observer = pbcobs.GPEBO(lossy, DT)
    estimates = observer.run(u, y)
    assert_exact(observer, estimates, states, np.arange(1500) * DT)
    assert relative_error(estimates, states)[0] > 0.1


@given(st.sampled_from(NAMES), st.integers(0, 10**6))
def test_exact_untuned_on_random_designs(name, seed):
    rng = np.random.default_rng(seed)
    values, dt, duty = random_design(name, rng)
    converter = pbcobs.topology(name, **values)
    start = converter.steady_state(duty).state
    u = varying_duty(800, duty, seed)
    states, y = Plant(name, values, start * rng.uniform(-1, 2, len(start))).record(u, dt)
    observer = pbcobs.GPEBO(converter, dt)
    assert_exact(observer, observer.run(u, y), states, np.arange(800) * dt)


@pytest.mark.parametrize("duty", [0.08, 0.9])
def test_default_tuning_reaches_to_extreme_duties(name, lossy, duty):
    u = np.full(3000, duty)
    states, y = Plant(name, lossy.parameters, lossy.steady_state(0.5).state).record(u, DT)
    observer = pbcobs.GPEBO(lossy, DT)
    assert_exact(observer, observer.run(u, y), states, np.arange(3000) * DT)


@pytest.mark.parametrize(("gamma", "t_c"), [(1e10, 20e-3), (1e12, 3.4e-3), (1e17, 1.84e-3)])
def test_the_papers_convergence_times(cuk, gamma, t_c):
    observer = pbcobs.GPEBO(cuk, DT, gamma=gamma, lam=5)
    controller = pbcobs.PIPBC(cuk, DT, -15, kp=10, ki=5)
    run = pbcobs.simulate(cuk, controller, observer, duration=0.05, initial=paper.START)
    assert run.converged_at == pytest.approx(t_c, rel=0.03)
    assert converged_error(run) < 1e-8
    assert (observer.gamma, observer.lam) == pytest.approx((gamma, 5))


def test_signals_approach_the_continuous_equations(cuk):
    end, gamma, lam = 4e-3, 1e17, 5
    expected = paper.gpebo(end, gamma, lam)
    assert 0.05 < expected["omega"] < 0.95

    def errors(dt):
        t = np.arange(round(end / dt)) * dt
        u = paper.duty(t + dt / 2)
        plant = Plant("cuk", cuk.parameters, paper.START)
        observer = pbcobs.GPEBO(cuk, dt, gamma=gamma, lam=lam)
        observer.run(u, plant.record(u, dt)[1])
        observer.update(plant.v_out)
        r = kernel.memory(observer)
        scale = tuning_of(observer).scale
        signals = {
            "xi": r["xi"],
            "Phi": r["Phi"] / scale,
            "Y": r["Y"] / scale,
            "Omega": r["Omega"] / np.outer(scale, scale),
            "theta": r["theta"] * scale,
            "omega": 1 - r["learned"],
        }
        return np.array(
            [np.abs(v - expected[k]).max() / np.abs(expected[k]).max() for k, v in signals.items()]
        )

    coarse, fine = errors(2.5e-6), errors(0.25e-6)
    assert (fine < coarse / 8).all()
    assert fine.max() < 3e-3


@pytest.mark.parametrize("converge_in", [0.5e-3, 1e-3, 3e-3])
def test_converge_in_is_met_and_not_by_far(name, lossy, converge_in):
    u = varying_duty(400)
    observer = pbcobs.GPEBO(lossy, DT, converge_in=converge_in)
    states, y = Plant(name, lossy.parameters, lossy.steady_state(0.4).state).record(u, DT)
    error = relative_error(observer.run(u, y), states)
    assert 0.3 * converge_in < observer.converged_at <= converge_in
    assert error[round(observer.converged_at / DT) :].max() < 1e-8


@pytest.mark.parametrize("dt", [DT, DT / 20])
def test_no_gain_makes_it_converge_on_rounding_noise(cuk, dt):
    u = varying_duty(round(2e-3 / dt))
    states, y = Plant("cuk", cuk.parameters, paper.START).record(u, dt)
    observer = pbcobs.GPEBO(cuk, dt, gamma=1e200)
    assert_exact(observer, observer.run(u, y), states, np.arange(len(u)) * dt)


def test_no_convergence_while_the_duty_hides_half_the_circuit(cuk):
    observer = pbcobs.GPEBO(cuk, DT, gamma=1e200)
    u = np.zeros(1000)
    estimates = observer.run(u, Plant("cuk", cuk.parameters, paper.START).record(u, DT)[1])
    assert observer.converged_at is None
    assert np.isfinite(estimates).all()


def test_missing_samples_irregular_steps_and_a_measured_input(name, lossy):
    rng = np.random.default_rng(1)
    u, steps = varying_duty(900), rng.uniform(0.2, 3, 900) * DT
    v_in = lossy.v_in * rng.uniform(0.8, 1.2, 900)
    start = lossy.steady_state(0.4).state
    states, y = Plant(name, lossy.parameters, start).record(u, steps, v_in)
    y[rng.random(900) < 0.3] = np.nan
    t = np.r_[0, np.cumsum(steps)[:-1]]
    observer = pbcobs.GPEBO(lossy, DT)
    assert_exact(observer, observer.run(u, y, t, v_in), states, t + 1e-12)


@pytest.mark.parametrize("dt", [DT, 0.3e-3])
def test_a_stiff_or_slowly_sampled_model_is_exact_too(dt):
    converter = pbcobs.example("boost", C=1e-6 if dt == DT else 100e-6)
    u = varying_duty(300)
    states, y = Plant("boost", converter.parameters, [1, 30]).record(u, dt)
    observer = pbcobs.GPEBO(converter, dt)
    assert_exact(observer, observer.run(u, y), states, np.arange(300) * dt)


@pytest.mark.slow
def test_ten_million_steps_stay_exact_in_constant_memory(cuk):
    cycle = varying_duty(1000)
    plant = Plant("cuk", cuk.parameters, paper.START)
    observer = pbcobs.GPEBO(cuk, DT)
    states, y = plant.record(cycle, DT)
    # Only this early does the estimate need the samples; later the model alone is right.
    assert_exact(observer, observer.run(cycle, y), states, np.arange(1000) * DT)
    for _ in range(7):  # by then the plant repeats itself to rounding
        states, y = plant.record(cycle, DT)
        observer.run(cycle, y)
    u, y, states = np.tile(cycle, 100), np.tile(y, 100), np.tile(states, (100, 1))
    tracemalloc.start()
    worst = [np.abs(observer.run(u, y) - states).max() for _ in range(100)]
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert np.max(worst) < 1e-10
    assert held < 100_000
    numbers = np.abs(np.hstack([x.ravel() for x in kernel.memory(observer).values()]))
    assert numbers[numbers > 0].min() > 1e-200  # nothing on its way to being subnormal


@pytest.mark.slow
def test_ten_million_steps_stay_exact_on_a_plant_that_rings_for_ever():
    """Nothing damps an error here, so the last estimate needs the samples as the first does."""
    buck = pbcobs.example("buck", r_load=np.inf, r_L=0, r_C=0, r_on=0, v_diode=0)
    observer, u = pbcobs.GPEBO(buck, DT), np.full(100_000, 0.5)
    for stretch in range(100):
        t = (stretch * len(u) + np.arange(len(u))) * DT
        ring = 5 * np.exp(1j * t / np.sqrt(buck.L * buck.C))
        states = np.column_stack([-ring.imag * np.sqrt(buck.C / buck.L), buck.v_in / 2 + ring.real])
        assert_exact(observer, observer.run(u, states[:, 1]), states, t)


def test_a_measurement_that_cannot_observe_is_refused_by_name():
    open_buck = pbcobs.example("buck", r_load=np.inf, r_L=0, r_C=0, r_on=0)
    half_a_ring = np.pi * np.sqrt(open_buck.L * open_buck.C)
    with pytest.raises(pbcobs.UnobservableError, match=r"v_out.*i_L would be unobservable"):
        pbcobs.GPEBO(open_buck, half_a_ring)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gamma": 0}, "gamma must be positive"),
        ({"lam": np.nan}, "lam must be positive"),
        ({"lam": 1e9}, "lower lam"),
        ({"mu": 1}, "mu must be in"),
        ({"converge_in": 2e-5}, "lengthen converge_in"),
        ({"converge_in": 1e-3, "gamma": 1e12}, "not both"),
    ],
)
def test_bad_tuning_is_refused(cuk, arguments, message):
    with pytest.raises(ValueError, match=message):
        pbcobs.GPEBO(cuk, DT, **arguments)
