"""A loop may sense its input at a state or an output of the plant, as behind an input filter."""

import numpy as np
import pytest

import pbcobs
from pbcobs import Event
from reference.circuits import Plant
from reference.filtered import FilteredBuck, filtered_buck

DT, REFERENCE = 10e-6, 12.0
BOARD = FilteredBuck()
STAGE = pbcobs.topology("buck", **{name: BOARD.parameters[name] for name in FilteredBuck.STAGE})
START = 0.9 * BOARD.equilibrium(REFERENCE).state


def loop():
    """The regulator knows the power stage alone, and takes the sensed voltage as its source."""
    return pbcobs.PIPBC(STAGE, DT, REFERENCE), pbcobs.GPEBO(STAGE, DT)


def sensed(plant, name):
    """The bus differs from its capacitor's voltage by the drop across the ESR."""
    i_Lf, v_Cf, i_L, _ = plant.z
    v_bus = v_Cf + BOARD.r_Cf * (i_Lf - plant.switch * i_L)
    return {"v_Cf": v_Cf, "v_bus": v_bus, True: plant.values["v_in"]}[name]


@pytest.mark.parametrize("pwm", [None, "trailing", "leading"])
@pytest.mark.parametrize("name", ["v_Cf", "v_bus", True])
def test_it_matches_a_regulator_on_an_independent_plant(name, pwm):
    gain, noise, steps = 1.03, 0.05, 400
    options = dict(measure_v_in=name, v_in_gain=gain, v_in_noise=noise, pwm=pwm, seed=4)
    events = [Event(200 * DT, v_in=28.0)]
    run = pbcobs.simulate(
        BOARD, *loop(), duration=steps * DT, initial=START, events=events, **options
    )
    rng = np.random.default_rng(np.random.SeedSequence(4, spawn_key=[2]))
    regulator = pbcobs.Regulator(*loop())
    plant = Plant(filtered_buck, BOARD.parameters, START, pwm, n=4)
    for k in range(steps):
        if k == 200:
            plant.change(v_in=28.0)
        duty = regulator.step(plant.v_out, gain * sensed(plant, name) + noise * rng.normal())
        np.testing.assert_allclose([*run.state[k], run.duty[k]], [*plant.z, duty], atol=1e-7)
        plant.step(duty, DT)


def test_a_sink_shows_in_a_sensed_output_at_once():
    """The output is no input, but it is the signal that a current at the load moves directly."""
    buck = pbcobs.topology("buck", L=1e-4, C=1e-4, r_C=0.2, r_load=6, v_in=24)
    regulator = pbcobs.Regulator(pbcobs.PIPBC(buck, DT, 5.0), pbcobs.GPEBO(buck, DT))
    options = dict(duration=20 * DT, initial=[3, 12], i_load=1.0, measure_v_in="v_out")
    run = pbcobs.simulate(buck, regulator.controller, regulator.observer, **options)
    np.testing.assert_allclose(run.duty, [regulator.step(v, v) for v in run["v_out"]], atol=1e-9)


def test_a_start_from_rest_survives_an_input_that_reads_zero():
    run = pbcobs.simulate(
        BOARD, *loop(), duration=0.1, measure_v_in="v_Cf", v_in_noise=0.01, seed=0
    )
    assert run["v_out"][-1] == pytest.approx(REFERENCE, rel=0.02)


@pytest.fixture(scope="module")
def designed():
    regulator = pbcobs.design(BOARD, DT, REFERENCE, measure_v_in="v_Cf")
    return regulator.controller, regulator.observer


@pytest.mark.parametrize("errors", [{}, {"v_in_gain": 1.02}, {"v_in_noise": 0.02}])
def test_the_default_is_where_a_design_senses(designed, errors):
    default, named, source = (
        pbcobs.simulate(BOARD, *designed, duration=0.01, seed=1, measure_v_in=x, **errors).duty
        for x in (None, "v_Cf", True)
    )
    np.testing.assert_array_equal(default, named)
    assert np.abs(named - source).max() > 0.001


def test_a_name_that_the_plant_lacks_is_refused(designed):
    with pytest.raises(ValueError, match=r"designed with measure_v_in = 'v_Cf'.*i_L, v_C, v_out"):
        pbcobs.simulate(STAGE, *designed, duration=DT)
    for call in (pbcobs.simulate, pbcobs.sweep):
        for name in ("v_cf", "v_in", ""):
            with pytest.raises(
                ValueError, match=r"lacks.*i_Lf, v_Cf, i_L, v_C, v_out, v_bus.*True"
            ):
                call(BOARD, *loop(), duration=DT, measure_v_in=name)
        with pytest.raises(TypeError, match="name of a state or an output"):
            call(BOARD, *loop(), duration=DT, measure_v_in=["v_Cf"])
