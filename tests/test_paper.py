"""The verdicts of docs/paper.md, in its order."""

import numpy as np
import pytest

import pbcobs
from pbcobs.experiments.paper import (
    DT,
    STARTS,
    classical_loop,
    closed_loop,
    finite_time,
    rivals,
    tuned_kalman,
)
from reference.circuits import converged_error


def ms_to(tolerance, observer, **changes):
    run = closed_loop(observer, **changes)
    return 1e3 * run.t[np.flatnonzero(run.estimation_error() > tolerance).max() + 1]


def near(value):
    return pytest.approx(value, rel=0.02)


def test_the_table_of_observers(cuk):
    observers = {**rivals(), "untuned": pbcobs.GPEBO(cuk, DT), "tuned": tuned_kalman()}
    observers["concurrent"] = pbcobs.ConcurrentGPEBO(cuk, DT)
    found = {
        name: (ms_to(0.01, o), ms_to(1e-8, o), ms_to(0.01, o, noise=0.02, seed=0))
        for name, o in observers.items()
    }
    assert found == {
        "FCT-GPEBO": near((3.4, 3.4, 3.4)),
        "asymptotic GPEBO": near((6.1, 18.6, 6.1)),
        "emulator": near((9.4, 36.8, 9.4)),
        "Kalman-Bucy": near((9.4, 36.8, 9.4)),
        "gradient GPEBO": near((8.8, 32.3, 8.8)),
        "concurrent": near((2.12, 2.44, 2.17)),
        "untuned": near((1.4, 1.4, 1.4)),
        "tuned": near((1.27, 4.2, 1.5)),
    }


def test_t_c_is_not_30_ms():
    run = closed_loop(finite_time())
    assert run.converged_at == near(3.38e-3)
    assert converged_error(run) < 1e-8


def test_full_rank_is_not_enough_without_assumption_1():
    """Δ dies away with Φ, so waiting longer does not help."""
    mu = 1e-6
    run = closed_loop(finite_time(1e9), duration=0.3, record=("Omega", "omega"))
    assert (np.linalg.matrix_rank(run.signals["Omega"][run.t >= 0.002]) == 4).all()
    learned = 1 - run.signals["omega"]
    assert learned[-1] == near(0.206 * mu)
    assert np.ptp(learned[run.t >= 0.2]) < 2e-4 * mu
    assert run.converged_at is None
    assert run.estimation_error()[run.t >= 0.01].max() > 1e-3


@pytest.mark.parametrize("gamma", [1e10, 1e12])
def test_it_converges_at_the_sample_that_meets_assumption_1(gamma):
    run = closed_loop(finite_time(gamma), record=("Delta",))
    excitation = np.cumsum(np.log1p(gamma * DT * run.signals["Delta"] ** 2))
    first = np.flatnonzero(excitation >= -np.log1p(-1e-6))[0]
    assert run.converged_at == pytest.approx(run.t[first], abs=DT / 2)
    assert converged_error(run) < 1e-8


def test_o2_larger_s_changes_little(cuk):
    times = [ms_to(0.01, pbcobs.KalmanBucy(cuk, DT, S=S)) for S in (1, 1e2, 1e4, 1e6, 1e8)]
    assert 8.9 < min(times) < max(times) < 9.5


def test_o4_the_gradient_overshoots_because_its_regressor_has_rank_one(cuk):
    assert closed_loop(rivals()["gradient GPEBO"]).estimation_error().max() == near(1.56)
    filtered = pbcobs.GradientGPEBO(cuk, DT, regression="filtered")
    assert ms_to(0.01, filtered) == near(2.9)


def test_the_reference_step_is_followed():
    run = closed_loop(finite_time(), events=[pbcobs.Event(0.015, reference=-5)])
    assert run.settling_time(after=0.015) == near(10.9e-3)
    assert converged_error(run) < 1e-8


def test_it_is_not_insensitive_to_the_load():
    step = {"events": [pbcobs.Event(0.015, r_load=30)], "duration": 0.2}
    run = closed_loop(finite_time(), **step)
    assert run["v_out"][-1] == pytest.approx(-16.3, abs=0.01)
    # An emulator ends there too, but is not exact before the step.
    assert run.estimation_error()[(run.t >= run.converged_at) & (run.t < 0.015)].max() < 1e-8
    assert closed_loop(None, **step)["v_out"][-1] == pytest.approx(-20.8, abs=0.05)
    assert classical_loop(8, **step)["v_out"][-1] == pytest.approx(-15, abs=0.01)


def test_observed_feedback_settles_nearly_as_soon():
    for start in STARTS:
        assert 6.3e-3 < closed_loop(None, initial=start).settling_time() < 6.9e-3
        assert 8.0e-3 < closed_loop(finite_time(), initial=start).settling_time() < 8.9e-3


@pytest.mark.slow
def test_it_settles_sooner_than_any_classical_pi_tried():
    assert closed_loop(finite_time()).settling_time() == near(8.8e-3)
    assert classical_loop(8).settling_time() == near(36e-3)
    grid = [(ki, kp) for kp in np.linspace(0, 0.04, 21) for ki in np.arange(2, 30, 0.5)]
    assert min(classical_loop(*gains).settling_time() or 1 for gains in grid) == near(17.6e-3)


def test_more_integral_gain_destabilises_the_classical_pi():
    assert classical_loop(12)["v_out"][-1] == pytest.approx(0, abs=0.1)
