import pickle

import numpy as np
import pytest

import pbcobs
from reference import paper
from reference.circuits import Plant, converged_error, dips

DT = 10e-6


def test_it_approaches_the_continuous_law(cuk):
    start, end = np.array([0.25, 5, -0.5, -6]), 10e-3

    def field(t, s):
        error = -15 - s["x"][3]
        u = -0.008 * error - 8 * s["x_c"]
        return {"x": paper.Lambda(u) @ s["x"] + paper.B, "x_c": error}

    expected = paper.integrate(field, {"x": start, "x_c": 0.0}, end)["x"]

    def error(dt):
        plant, pi = Plant("cuk", cuk.parameters, start), pbcobs.PI(dt, -15, kp=0.008, ki=8)
        for _ in range(round(end / dt)):
            plant.step(pi.step(plant.v_out), dt)
        return np.abs(plant.z / expected - 1).max()

    assert error(1e-6) < min(error(10e-6) / 8, 1e-3)


@dips
def test_it_regulates_either_polarity_with_or_without_an_observer(lossy):
    reference = lossy.example_reference
    pi = pbcobs.PI(DT, reference, kp=0.01 / abs(reference), ki=30 / abs(reference))
    alone = pbcobs.simulate(lossy, pi, duration=0.5)
    measure, wrong = (lossy.model().states[0], "v_out"), lossy.equilibrium(reference).state
    observer = pbcobs.GPEBO(lossy, DT, measure=measure, initial=wrong)
    watched = pbcobs.simulate(lossy, pi, observer, duration=0.5)
    assert alone["v_out"][-1] == pytest.approx(reference, rel=1e-5)
    np.testing.assert_array_equal(watched.duty, alone.duty)
    assert converged_error(watched) < 1e-8


def test_no_wind_up_and_a_missing_sample_holds_the_duty():
    pi = pbcobs.PI(DT, 5, kp=0.01, ki=100, limits=(0, 0.8))
    assert [pi.step(0) for _ in range(10_000)][-1] == 0.8
    released = pi.step(6)
    assert released < 0.8
    assert pickle.loads(pickle.dumps(pi)).step(np.nan) == released
    with pytest.raises(ValueError, match="v_out"):
        pi.step(np.inf)
