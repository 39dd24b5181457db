import csv
import pickle

import numpy as np
import pytest

import pbcobs
from pbcobs import Event
from reference.circuits import Plant

DT = 10e-6


@pytest.fixture
def loop(cuk):
    return cuk, pbcobs.PIPBC(cuk, DT, -15), pbcobs.GPEBO(cuk, DT)


def test_it_matches_a_regulator_on_an_independent_plant(name, lossy):
    reference = lossy.example_reference
    controller, observer = pbcobs.PIPBC(lossy, DT, reference), pbcobs.GPEBO(lossy, DT)
    start, load = 0.5 * lossy.equilibrium(reference).state, 1.2 * lossy.r_load
    events = [Event(6e-3, r_load=load), Event(3e-3, reference=0.8 * reference)]
    before = pickle.dumps((controller, observer))
    run = pbcobs.simulate(lossy, controller, observer, duration=0.01, initial=start, events=events)
    assert pickle.dumps((controller, observer)) == before
    assert run.estimation_error()[round(run.converged_at / DT) : 600].max() < 1e-8

    regulator, plant = pbcobs.Regulator(controller, observer), Plant(name, lossy.parameters, start)
    for k in range(1000):
        if k == 300:
            controller.reference = 0.8 * reference
        if k == 600:
            plant.change(r_load=load)
        row = [*plant.z, plant.v_out, u := regulator.step(plant.v_out), controller.reference]
        recorded = [*run.state[k], run["v_out"][k], run.duty[k], run.reference[k]]
        np.testing.assert_allclose(recorded, row, rtol=1e-7, atol=1e-7)
        plant.step(u, DT)


def test_noise_is_seeded_and_of_the_size_asked_for(loop):
    first, again, other = (
        pbcobs.simulate(*loop, duration=0.2, noise=0.02, dropout=0.1, seed=s) for s in (1, 1, 2)
    )
    np.testing.assert_array_equal(first.measurement, again.measurement)
    assert not np.array_equal(first.duty, other.duty)
    assert np.nanstd(first.measurement - first["v_out"]) == pytest.approx(0.02, rel=0.03)
    assert np.isnan(first.measurement).mean() == pytest.approx(0.1, rel=0.1)


def test_samples_are_rounded_to_the_resolution(loop):
    run = pbcobs.simulate(*loop, duration=0.01, resolution=0.25)
    np.testing.assert_array_equal(run.measurement, np.round(run["v_out"] * 4) / 4)


def test_every_keeps_rows_of_the_same_run(loop):
    arguments = {"duration": 0.4, "noise": 0.02, "seed": 3, "events": [Event(0.0101, reference=-9)]}
    whole, thin = pbcobs.simulate(*loop, **arguments), pbcobs.simulate(*loop, **arguments, every=7)
    for name, series in whole.columns.items():
        np.testing.assert_array_equal(thin[name], series[::7])


def test_settling_time(loop):
    run = pbcobs.simulate(*loop, duration=0.06, events=[Event(0.03, reference=-10)])
    settled = run.t >= 0.03 + run.settling_time(after=0.03) - DT / 2
    error = np.abs(run["v_out"] + 10)
    assert error[settled].max() <= 0.1 < error[~settled][-1]
    assert pbcobs.simulate(*loop, duration=1e-3).settling_time() is None


def test_csv_keeps_every_digit(loop, tmp_path):
    run = pbcobs.simulate(*loop, duration=2e-3, dropout=0.2, seed=0)
    run.to_csv(tmp_path / "run.csv")
    with (tmp_path / "run.csv").open() as file:
        rows = list(csv.DictReader(file))
    for name, series in run.columns.items():
        np.testing.assert_array_equal([float(row[name] or "nan") for row in rows], series)


def test_the_plot_has_labelled_axes(loop, tmp_path):
    figure = pbcobs.simulate(*loop, duration=5e-3).plot(tmp_path / "run.png")
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    assert [axis.get_ylabel() for axis in figure.axes] == [
        "output (V)", "current (A)", "voltage (V)", "error / peak", "duty",
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"duration": 0}, "duration must be positive"),
        ({"duration": 1e-6}, "duration must be from 1"),
        ({"duration": 1e4}, "every="),
        ({"noise": -1}, "noise"),
        ({"every": 0}, "every"),
        ({"seed": -1}, "seed"),
        ({"initial": [1, 2]}, "initial"),
        ({"events": [Event(1e-3, rload=3)]}, "did you mean 'r_load'"),
        ({"events": [Event(1e-3, r_load=-3)]}, "r_load must be positive"),
        ({"events": [Event(1e-3, reference=-20)]}, "unreachable"),
    ],
)
def test_bad_arguments_are_refused(loop, arguments, message):
    with pytest.raises(ValueError, match=message):
        pbcobs.simulate(*loop, **{"duration": 0.01, **arguments})


def test_the_learned_values_share_a_panel(cuk, tmp_path):
    board, observer = cuk.replace(L1=1.1 * cuk.L1), pbcobs.AdaptiveGPEBO(cuk, 1e-5)
    run = pbcobs.simulate(board, pbcobs.PIPBC(cuk, 1e-5, -15), observer, duration=1e-3)
    axes = {axis.get_ylabel(): axis for axis in run.plot(tmp_path / "run.png").axes}
    learned, true = axes["values, from the first (%)"].lines[:2]
    assert (learned.get_label(), true.get_ydata()[0]) == ("L1", pytest.approx(10))
    assert not [label for label in axes if "A or V" in label]
