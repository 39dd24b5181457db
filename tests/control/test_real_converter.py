"""The regulator under load and line changes, ripple, noise and delay, with default tuning."""

import itertools
import pickle
import warnings

import numpy as np
import pytest

import pbcobs
from pbcobs import Event
from pbcobs.converter.topology import storage_values
from reference.circuits import Plant, dips

DT = 10e-6


def parts(converter, unknown="r_load", dt=DT, **arguments):
    controller = pbcobs.PIPBC(converter, dt, converter.example_reference)
    return controller, pbcobs.TrackingGPEBO(converter, dt, unknown=unknown, **arguments)


@pytest.mark.parametrize(
    ("parameter", "factor"), [("r_load", 1.5), ("r_load", 0.75), ("v_in", 1.2)]
)
@dips
def test_an_untold_step_under_noise(name, parameter, factor):
    converter = pbcobs.example(name)
    controller, observer = parts(converter, parameter)
    value = factor * converter.parameters[parameter]
    for seed in range(16):  # at every phase of the windows
        at = 0.03 + seed / 16 * observer.window
        events = [Event(at, **{parameter: value})]
        run = pbcobs.simulate(
            converter, controller, observer, duration=0.08, events=events, noise=0.02, seed=seed
        )
        assert 0 < run.settling_time(after=at) < 12e-3
        np.testing.assert_allclose(run.parameters[parameter][-2000:], value, rtol=0.01)
        np.testing.assert_allclose(run["v_out"][-2000:], controller.reference, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("unknown", ["r_load", ("r_load", "v_in")])
@dips
def test_wrong_components_quantisation_and_delay_together(name, unknown):
    converter = pbcobs.example(name)
    controller, observer = parts(converter, unknown)
    values, reference = storage_values(converter), controller.reference
    for factors in itertools.product([0.9, 1.1], repeat=len(values)):
        plant = converter.replace(
            **{k: values[k] * f for k, f in zip(values, factors, strict=True)}
        )
        run = pbcobs.simulate(
            plant,
            controller,
            observer,
            duration=0.15,
            delay=1,
            resolution=2 * abs(reference) / 4096,
            events=[Event(0.05, r_load=1.5 * converter.r_load)],
        )
        np.testing.assert_allclose(run["v_out"][3000:5000], reference, rtol=0.01)
        np.testing.assert_allclose(run["v_out"][5000:], reference, rtol=0.35)
        np.testing.assert_allclose(run["v_out"][8000:], reference, rtol=0.01)


def test_a_longer_window_bears_parts_that_are_off_by_a_fifth(cuk):
    values, events = storage_values(cuk), [Event(0.05, r_load=15)]
    for factors in itertools.product([0.8, 1.2], repeat=4):
        plant = cuk.replace(**{k: values[k] * f for k, f in zip(values, factors, strict=True)})
        run = pbcobs.simulate(plant, *parts(cuk, window=4e-3), duration=0.2, delay=1, events=events)
        assert run.settling_time(after=0.05) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize("pwm", ["trailing", "leading", "center"])
def test_the_mean_of_an_independent_switched_plant_is_regulated(name, lossy, pwm, delay):
    dt, reference = 20e-6, lossy.example_reference
    regulator = pbcobs.Regulator(*parts(lossy, dt=dt, pwm=pwm), delay=delay)
    plant = Plant(name, {**lossy.parameters, "r_load": 1.3 * lossy.r_load}, pwm=pwm)
    duties = [0.1] * delay  # not the duty that the regulator assumes for the first period
    for k in range(2000):
        if k == 100:
            regulator = pickle.loads(pickle.dumps(regulator))
        duties.append(regulator.step(plant.v_out))
        plant.step(duties[k], dt)
    assert plant.mean == pytest.approx(reference, rel=2e-5)
    assert regulator.observer.parameters["r_load"] == pytest.approx(1.3 * lossy.r_load, rel=1e-3)


@pytest.mark.parametrize("observed", [True, False])
@pytest.mark.parametrize("pwm", [None, "trailing", "leading", "center"])
def test_simulate_switches_and_delays_as_the_independent_plant_does(name, lossy, pwm, observed):
    reference = lossy.example_reference
    controller = pbcobs.PIPBC(lossy, DT, reference, kp=10)  # unstable unless the delay is bridged
    observer = pbcobs.GPEBO(lossy, DT, pwm=pwm) if observed else None
    start = lossy.equilibrium(reference).state * 0.9
    run = pbcobs.simulate(
        lossy, controller, observer, duration=0.1, initial=start, pwm=pwm, delay=1
    )
    states, _ = Plant(name, lossy.parameters, start, pwm).record(run.duty[:300], DT)
    np.testing.assert_allclose(run.state[:300], states, rtol=1e-9, atol=1e-9)
    assert run.mean_output[-1] == pytest.approx(reference, rel=1e-5)
    assert np.ptp(run.duty[-100:]) < 1e-6
    assert np.ptp(run.duty) > 1e-3  # a fixed duty would settle too
    assert not observed or run.estimation_error()[run.t >= run.converged_at].max() < 1e-8


def test_an_unreachable_reference_is_reported_held_and_recovered(cuk):
    regulator, plant = pbcobs.Regulator(*parts(cuk)), Plant("cuk", cuk.parameters)
    for r_load in (20, 8, 20):
        plant.change(r_load=r_load)
        for _ in range(5000):
            plant.step(regulator.step(plant.v_out), DT)
        # The Ćuk's output peaks at v_in r / (2 sqrt(r_L1 (r + r_L2))).
        nearest = max(-15, -12 * r_load / (2 * np.sqrt(1.7 * (r_load + 1.7))))
        assert regulator.reachable == (r_load == 20)
        assert (plant.v_out, regulator.setpoint) == pytest.approx((nearest, nearest), rel=1e-4)


@dips
def test_a_duty_limit_is_a_limit_of_reach_too():
    buck = pbcobs.example("buck")
    controller = pbcobs.PIPBC(buck, DT, 12, limits=(0, 0.8))
    observer = pbcobs.TrackingGPEBO(buck, DT, unknown="v_in")
    events = [Event(0.02, v_in=13), Event(0.04, v_in=24)]
    run = pbcobs.simulate(buck, controller, observer, duration=0.06, events=events)
    assert run.reachable[[1999, 3999, -1]].tolist() == [True, False, True]
    assert (run.duty[3999], run["v_out"][-1]) == pytest.approx((0.8, 12), rel=1e-4)


@pytest.mark.filterwarnings("ignore::pbcobs.DiscontinuousConductionWarning")
@pytest.mark.parametrize("starts_open", [False, True])
def test_an_open_load(name, starts_open):
    loaded = pbcobs.example(name)
    first, second = (np.inf, loaded.r_load)[:: 1 if starts_open else -1]
    converter = loaded.replace(r_load=first)
    events = [Event(0.05, r_load=second)]
    run = pbcobs.simulate(
        converter, *parts(converter), duration=0.2, events=events, noise=0.02, seed=0
    )
    np.testing.assert_allclose(run["v_out"][-5000:], loaded.example_reference, rtol=1e-3)
    assert loaded.r_load / run.parameters["r_load"][-1] == pytest.approx(
        float(starts_open), abs=0.01
    )


def test_a_new_reference_keeps_the_estimated_load(cuk):
    events = [Event(0.02, r_load=40), Event(0.05, reference=-10)]
    run = pbcobs.simulate(cuk, *parts(cuk), duration=0.08, events=events)
    assert run.settling_time(after=0.05) < 8e-3
    assert run["v_out"][-1] == pytest.approx(-10, rel=1e-5)


def test_random_load_steps_noise_and_dropouts(cuk):
    loads = np.random.default_rng(0).uniform(16, 60, 50)
    events = [Event(0.2 * k, r_load=load) for k, load in enumerate(loads)]
    run = pbcobs.simulate(
        cuk, *parts(cuk), duration=10, events=events, noise=0.02, dropout=0.05, seed=0, every=10
    )
    assert np.isfinite(run.estimate).all()
    assert run["v_out"].reshape(50, -1)[:, 300:] == pytest.approx(-15, rel=2e-3)


class TestDiscontinuousConduction:
    # With L = 100 µH at 100 kHz the boundary is near 2 L f / (1 − u) = 40 Ω.
    def buck(self, r_load, **changes):
        return pbcobs.example("buck", L=100e-6, C=100e-6, r_load=r_load, **changes)

    def count(self, action):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            action()
        assert all("discontinuous" in str(warning.message) for warning in caught)
        return len(caught)

    @pytest.mark.parametrize(
        ("r_load", "v_diode", "expected"), [(35, 0.5, 0), (45, 0.5, 1), (1000, 0, 0)]
    )
    def test_it_is_reported_once(self, r_load, v_diode, expected):
        buck = self.buck(r_load, v_diode=v_diode)

        def regulate():
            regulator = pbcobs.Regulator(*parts(buck))
            regulator.controller.reference = 11.9
            regulator.step(12.0)

        assert self.count(regulate) == expected
        assert self.count(lambda: pbcobs.simulate(buck, *parts(buck), duration=0.01)) == expected

    @pytest.mark.parametrize(("r_load", "expected"), [(30, 0), (100, 1)])
    def test_a_load_that_turns_light_is_noticed(self, r_load, expected):
        buck = self.buck(10)
        regulator, plant = (
            pbcobs.Regulator(*parts(buck)),
            Plant("buck", self.buck(r_load).parameters),
        )

        def regulate():
            for _ in range(1000):
                plant.step(regulator.step(plant.v_out), DT)

        events = [Event(0.005, r_load=r_load)]
        assert self.count(regulate) == expected
        assert expected == self.count(
            lambda: pbcobs.simulate(buck, *parts(buck), duration=0.01, events=events)
        )


@pytest.mark.parametrize(("parameter", "change"), [("v_in", 2), ("v_in", -1), ("v_diode", 0.4)])
@dips
def test_with_both_unknown_a_wrong_input_or_drop_leaves_the_output_regulated(
    name, parameter, change
):
    converter = pbcobs.example(name)
    plant = converter.replace(**{parameter: converter.parameters[parameter] + change})
    controller, observer = parts(converter, ("r_load", "v_in"))
    run = pbcobs.simulate(plant, controller, observer, duration=0.1, noise=0.02, seed=0)
    np.testing.assert_allclose(run["v_out"][-2000:], controller.reference, rtol=1e-3)


def test_a_load_that_would_have_to_supply_power_is_not_identified():
    buck = pbcobs.example("buck")
    run = pbcobs.simulate(buck, *parts(buck), duration=0.06, events=[Event(0.03, v_in=26.4)])
    assert run.identified[2000:3000].all()
    assert not run.identified[-2000:].any()


def test_the_regulators_reference_is_the_controllers_and_may_be_zero():
    buck = pbcobs.example("buck", v_diode=0.5)
    regulator, plant = pbcobs.Regulator(*parts(buck)), Plant("buck", buck.parameters, [2, 12])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pbcobs.DiscontinuousConductionWarning)
        regulator.reference = 0
        for k in range(2000):
            duty = regulator.step(plant.v_out)
            if k == 300:  # the model alone is still wrong
                np.testing.assert_allclose(regulator.estimate, plant.z, atol=1e-6)
            plant.step(duty, DT)
    assert regulator.controller.reference == 0
    assert plant.v_out == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("unknown", [None, (), "r_load", "v_in", ("r_load", "v_in")])
def test_any_regulator_takes_a_measured_input(name, unknown):
    converter = pbcobs.example(name)
    controller, observer = parts(converter, unknown or ())
    observer = pbcobs.GPEBO(converter, DT) if unknown is None else observer
    regulator, plant = pbcobs.Regulator(controller, observer), Plant(name, converter.parameters)
    for k in range(6000):
        if k == 3000:
            plant.change(v_in=1.2 * converter.v_in)
        state = plant.z
        # Only now and then: None and NaN keep the last.
        v_in = [None, np.nan][k % 2] if k % 100 else converter.v_in * (1.2 if k >= 3000 else 1)
        plant.step(regulator.step(plant.v_out, v_in), DT)
        if k >= 2900:  # the step never reaches the estimate
            np.testing.assert_allclose(regulator.estimate, state, rtol=2e-3, atol=2e-3)
    assert plant.v_out == pytest.approx(controller.reference, rel=1e-3)


@pytest.mark.filterwarnings("ignore::pbcobs.DiscontinuousConductionWarning")
@pytest.mark.parametrize("factor", [0.85, 1.1, 1.5])
def test_the_output_is_held_when_no_load_explains_it(name, factor):
    converter = pbcobs.example(name)
    events = [Event(0.03, v_in=factor * converter.v_in), Event(0.13, v_in=converter.v_in)]
    events += [Event(0.2, r_load=1.5 * converter.r_load)]
    run = pbcobs.simulate(
        converter, *parts(converter), duration=0.25, events=events, noise=0.005, seed=0
    )
    np.testing.assert_allclose(run["v_out"][9000:13000], converter.example_reference, rtol=0.01)
    assert factor < 1.5 or not run.identified[9000:13000].any()
    # With the input as it was told, it is exact again.
    assert run.identified[-1]
    assert run.parameters["r_load"][-1] == pytest.approx(1.5 * converter.r_load, rel=0.01)


@pytest.mark.filterwarnings("ignore::pbcobs.DiscontinuousConductionWarning")
def test_a_load_ten_times_heavier_than_told_is_not_put_down_to_the_input(name):
    plant = pbcobs.example(name)
    told = plant.replace(r_load=10 * plant.r_load)
    run = pbcobs.simulate(plant, *parts(told), duration=0.1, noise=0.005, seed=0)
    assert run.identified[-5000:].all()
    np.testing.assert_allclose(run.parameters["r_load"][-5000:], plant.r_load, rtol=0.01)
