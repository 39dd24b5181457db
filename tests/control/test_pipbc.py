import copy
import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pbcobs
from reference import paper
from reference.circuits import NAMES, Plant, converged_error, dips, random_design, relative_error

DT = 10e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kp", "ki"), list(itertools.product([1e-4, 1e-2, 1, 100], [1e-2, 1, 1e2, 1e4]))
)
@dips
def test_any_gains_settle_with_a_steady_duty(lossy, kp, ki):
    reference = lossy.example_reference
    rest = lossy.equilibrium(reference).state
    controller, observer = pbcobs.PIPBC(lossy, 2 * DT, reference, kp=kp, ki=ki), None
    starts = [0 * rest, *(rest * np.random.default_rng(0).uniform(-2, 3, (2, len(rest))))]
    for start, observer in zip(starts, [pbcobs.GPEBO(lossy, 2 * DT)] * 2 + [None], strict=True):
        run = pbcobs.simulate(lossy, controller, observer, duration=2, initial=start, every=7)
        assert run["v_out"][-100:] == pytest.approx(reference, rel=0.01)
        assert np.ptp(run.duty[-100:]) < 1e-4
        assert np.ptp(run.duty) > 1e-4  # a fixed duty would settle too
        assert observer is None or converged_error(run) < 1e-8


@given(st.sampled_from(NAMES), st.integers(0, 10**6))
@dips
def test_default_gains_regulate_random_designs(name, seed):
    values, dt, duty = random_design(name, np.random.default_rng(seed))
    converter = pbcobs.topology(name, **values)
    reference = converter.model().output("v_out", duty) @ converter.steady_state(duty).state
    controller, observer = pbcobs.PIPBC(converter, dt, reference), pbcobs.GPEBO(converter, dt)
    for start in (None, converter.steady_state(duty).state / 2):  # the observer assumes the first
        run = pbcobs.simulate(converter, controller, observer, duration=20_000 * dt, initial=start)
        assert run["v_out"][-100:] == pytest.approx(reference, rel=1e-4)
        assert converged_error(run) < 1e-8


def test_it_approaches_the_continuous_law(cuk):
    kp, ki, end = 0.002, 5.0, 3e-3
    rest = cuk.equilibrium(-15)
    i1, v1, i2, _ = rest.state
    row = np.array([v1, i2 - i1, -v1, 0])

    def field(t, s):
        passive = row @ (s["x"] - rest.state)
        return {"x": paper.Lambda(-kp * passive - ki * s["x_c"]) @ s["x"] + paper.B, "x_c": passive}

    expected = paper.integrate(field, {"x": paper.START, "x_c": -rest.duty / ki}, end)["x"]

    def error(dt):
        plant = Plant("cuk", cuk.parameters, paper.START)
        controller = pbcobs.PIPBC(cuk, dt, -15, kp=kp, ki=ki)
        for _ in range(round(end / dt)):
            plant.step(controller.step(plant.z), dt)
        return np.abs(plant.z / expected - 1).max()

    assert error(1e-6) < min(error(10e-6) / 8, 1e-3)


def test_it_starts_at_the_equilibrium_duty(lossy):
    rest = lossy.equilibrium(lossy.example_reference)
    assert pbcobs.PIPBC(lossy, DT, lossy.example_reference).step(rest.state) == rest.duty


def test_saturation_does_not_wind_it_up(cuk):
    rest = cuk.equilibrium(-15)
    controller = pbcobs.PIPBC(cuk, DT, -15, kp=1, ki=1e4, limits=(0.1, 0.7))
    assert {controller.step([-5, 26, 0, 0]) for _ in range(10_000)} == {0.7}
    assert controller.step(rest.state) == pytest.approx(rest.duty)


def test_a_refused_reference_changes_nothing(cuk):
    controller = pbcobs.PIPBC(cuk, DT, -15, limits=(0, 0.7))
    before = pickle.dumps(controller)
    for reference in (-20, -19.5, np.nan):
        with pytest.raises(ValueError, match="reference"):
            controller.reference = reference
    with pytest.raises(ValueError, match="state must be finite"):
        controller.step([0, np.nan, 0, 0])
    assert pickle.dumps(controller) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"kp": -1}, "kp"), ({"ki": np.inf}, "ki"), ({"kp": [1, 2]}, "kp"),
     ({"limits": (0.6, 0.4)}, "limits"), ({"limits": (0, 100)}, "limits"),
     ({"limits": (0, 0.5)}, "reachable range")],
)  # fmt: skip
def test_bad_arguments_are_refused(cuk, arguments, message):
    with pytest.raises(ValueError, match=message):
        pbcobs.PIPBC(cuk, DT, -15, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))]
)
def test_a_regulator_holds_an_independent_plant_and_survives_copying(name, lossy, clone):
    reference = lossy.example_reference
    regulator = pbcobs.Regulator(pbcobs.PIPBC(lossy, DT, 0.9 * reference), pbcobs.GPEBO(lossy, DT))
    plant = Plant(name, lossy.parameters, 0.3 * lossy.equilibrium(reference).state)
    states, estimates = [], []
    for k in range(4000):
        if k == 100:
            original, regulator = regulator, clone(regulator)
            regulator.controller.reference = reference
        states.append(plant.z)
        plant.step(regulator.step(plant.v_out), DT)
        estimates.append(regulator.estimate)
    assert plant.v_out == pytest.approx(reference, rel=1e-4)
    np.testing.assert_allclose(regulator.estimate, states[-1], rtol=1e-9)
    error = relative_error(np.array(estimates), np.array(states))
    assert error[round(regulator.observer.converged_at / DT) :].max() < 1e-8
    assert original.controller.reference == 0.9 * reference


def test_a_regulator_refuses_parts_that_do_not_match(cuk):
    controller = pbcobs.PIPBC(cuk, DT, -15)
    with pytest.raises(ValueError, match="dt"):
        pbcobs.Regulator(controller, pbcobs.GPEBO(cuk, 2 * DT))
    with pytest.raises(ValueError, match="states"):
        pbcobs.Regulator(controller, pbcobs.GPEBO(pbcobs.example("buck"), DT))
