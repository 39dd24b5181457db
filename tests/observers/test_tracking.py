import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pbcobs
from reference.circuits import NAMES, Plant, random_design, relative_error, two_way, varying_duty

DT = 10e-6
BOTH = ("r_load", "v_in")


@pytest.mark.slow
@given(
    st.sampled_from(NAMES),
    st.sampled_from([(), "r_load", "v_in", BOTH]),
    st.sampled_from([None, "trailing", "leading", "center"]),
    st.floats(0, 3),
)
def test_a_kick_at_any_time_is_recovered_within_two_windows(name, unknown, pwm, when):
    converter = two_way(pbcobs.example(name))
    observer = pbcobs.TrackingGPEBO(converter, DT, unknown=unknown, pwm=pwm)
    window = round(observer.window / DT)
    kick = round(when * window)
    u = varying_duty(kick + 3 * window)
    plant = Plant(name, converter.parameters, converter.steady_state(0.4).state, pwm)
    before = plant.record(u[:kick], DT)
    plant.z = plant.z * np.array([1.5, 0.8, 0.6, 1.2])[: plant.n]
    states, y = plant.record(u[kick:], DT)
    observer.run(u[:kick], before[1])
    error = relative_error(observer.run(u[kick:], y), states)
    assert error[0] > 0.01
    assert error[2 * window :].max() < 1e-8


@pytest.mark.slow
@given(st.sampled_from(NAMES), st.integers(0, 10**6))
def test_exact_untuned_on_random_designs(name, seed):
    values, dt, duty = random_design(name, np.random.default_rng(seed))
    converter = pbcobs.topology(name, **values)
    u = varying_duty(900, duty, seed)
    states, y = Plant(name, values, converter.steady_state(duty).state / 2).record(u, dt)
    observer = pbcobs.TrackingGPEBO(converter, dt)
    error = relative_error(observer.run(u, y), states)
    assert observer.converged_at == pytest.approx(observer.window)
    assert error[round(observer.window / dt) :].max() < 1e-8


@pytest.mark.parametrize("pwm", [None, "trailing"])
@pytest.mark.parametrize("unknown", [("r_load",), ("v_in",), BOTH])
def test_parameters_are_found_through_dropped_samples(name, lossy, unknown, pwm):
    truth = {key: lossy.parameters[key] * {"r_load": 1.5, "v_in": 1.2}[key] for key in unknown}
    u = varying_duty(1200)
    states, y = Plant(name, {**lossy.parameters, **truth}, pwm=pwm).record(u, DT)
    y[np.random.default_rng(0).random(1200) < 0.2] = np.nan
    observer = pbcobs.TrackingGPEBO(lossy, DT, unknown=unknown, pwm=pwm)
    assert relative_error(observer.run(u, y), states)[700:].max() < 1e-3
    assert observer.parameters == pytest.approx(truth, rel=1e-3)
    assert observer.identified


def test_a_measured_input_goes_with_an_unknown_load(cuk):
    u, v_in = varying_duty(1000), 12 + 2 * np.sin(np.arange(1000) / 50)
    y = Plant("cuk", {**cuk.parameters, "r_load": 30}).record(u, DT, v_in)[1]
    observer = pbcobs.TrackingGPEBO(cuk, DT, unknown="r_load")
    observer.run(u, y, v_in=v_in)
    assert observer.parameters == pytest.approx({"r_load": 30}, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.02])
def test_what_a_steady_state_cannot_tell_is_held_and_reported(name, lossy, noise):
    truth = {"r_load": 1.3 * lossy.r_load, "v_in": 0.9 * lossy.v_in}
    u = np.r_[varying_duty(1500), np.full(8000, 0.5)]
    y = Plant(name, {**lossy.parameters, **truth}).record(u, DT)[1]
    y = np.r_[y, np.full(500_000, y[-1])]
    y += np.random.default_rng(0).normal(0, noise, len(y))
    observer = pbcobs.TrackingGPEBO(lossy, DT, unknown=BOTH)
    observer.run(u, y[: len(u)])
    held = observer.parameters["r_load"]
    observer.run(np.full(500_000, 0.5), y[len(u) :])
    assert not observer.identified
    assert observer.parameters["r_load"] == held
    assert observer.parameters == pytest.approx(truth, rel=0.02 if noise else 2e-3)


def test_it_coasts_through_a_long_gap_and_then_listens_again(cuk):
    u, plant = varying_duty(3000), Plant("cuk", cuk.parameters, [1, 20, -1, -10])
    observer = pbcobs.TrackingGPEBO(cuk, DT, unknown="r_load")
    states, y = plant.record(u, DT)
    y[500:] = np.nan
    assert relative_error(observer.run(u, y), states)[400:].max() < 1e-8
    plant.z = plant.z / 2
    states, y = plant.record(u, DT)
    assert relative_error(observer.run(u, y), states)[700:].max() < 1e-8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"unknown": "rload"}, "did you mean 'r_load'"),
        ({"unknown": "r_load", "measure": "i_L1"}, "needs 'v_out'"),
        ({"window": 5e-5}, "too short"),
        ({"window": -1}, "window must be positive"),
    ],
)
def test_bad_arguments_are_refused(cuk, arguments, message):
    with pytest.raises(ValueError, match=message):
        pbcobs.TrackingGPEBO(cuk, DT, **arguments)


def test_v_in_cannot_be_both_given_and_unknown(cuk):
    observer = pbcobs.TrackingGPEBO(cuk, DT, unknown="v_in")
    with pytest.raises(ValueError, match="being estimated"):
        observer.predict(0.5, v_in=12)
    with pytest.raises(ValueError, match="being estimated"):
        observer.run([0.5], [0], v_in=[12])


@pytest.mark.filterwarnings("ignore::pbcobs.DiscontinuousConductionWarning")
@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize("name", NAMES)
def test_both_unknowns_outlast_a_noiseless_steady_state(name, delay):
    """There the last pivot is nothing but cancellation, and can come out as zero or less."""
    converter = pbcobs.example(name)
    controller = pbcobs.PIPBC(converter, DT, converter.example_reference)
    observer = pbcobs.TrackingGPEBO(converter, DT, unknown=BOTH)
    run = pbcobs.simulate(converter, controller, observer, duration=2, delay=delay, every=100)
    assert np.abs(run["v_out"][100:] / converter.example_reference - 1).max() < 1e-5


@pytest.mark.parametrize("pwm", ["trailing", "center"])
def test_batches_stop_where_a_diode_blocks_and_follow_a_measured_input(pwm):
    buck = pbcobs.example("buck").replace(r_load=20)
    changes = [pbcobs.Event(0.01, reference=3.0), pbcobs.Event(0.02, reference=16.0)]
    changes += [pbcobs.Event(0.025, v_in=28.0)]
    with pytest.warns(pbcobs.DiscontinuousConductionWarning):
        run = pbcobs.simulate(
            buck, pbcobs.PIPBC(buck, DT, 12), duration=0.03, pwm=pwm, events=changes
        )
    assert 0.01 < run.discontinuous.mean() < 0.5
    v_in = np.where(np.arange(3000) < 2500, buck.v_in, 28.0)
    whole, stepped = (pbcobs.TrackingGPEBO(buck, DT, pwm=pwm) for _ in range(2))
    expected = []
    for duty, sample, line in zip(run.duty, run["v_out"], v_in, strict=True):
        expected.append(stepped.update(sample))
        stepped.predict(duty, v_in=line)
    estimates = whole.run(run.duty, run["v_out"], v_in=v_in)
    assert relative_error(estimates, np.array(expected)).max() < 1e-9
    assert relative_error(estimates, run.state)[500:].max() < 1e-6
