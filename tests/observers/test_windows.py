"""The exported fit, on windows as a regulator records them from independent plants."""

import ctypes
import dataclasses
import functools

import numpy as np
import pytest

import pbcobs
from pbcobs.observers.adaptive import covariance_of, learning_of, with_tuning
from pbcobs.observers.setting import Setting
from reference.firmware import CortexM4, needs_arm, needs_cc

pytest.importorskip("numba")

from reference import probing, windows
from reference.trial.boards import BOARDS, CORNERS
from reference.trial.plant import Plant

pytestmark = [needs_cc, pytest.mark.slow]

KINDS = ["st_buck", "dpsk_boost", "fast_cuk", "quadratic"]
GENTLE = 0.2  # of a PID's gains, so that it stays stable with other capacitors
FOUND = 0.15  # of L·C; with ten times the capacitance a window holds little more than a cycle
SPOILERS = {
    "glide": lambda time: 0.75 + 0.25 * np.cos(4.5 * time),
    "small step": lambda time: np.where(time < 0.4, 1, 0.85),
    "large step": lambda time: np.where(time < 0.6, 0.4, 1),
    "pulses": lambda time: np.where(5 * time % 1 < 0.5, 1, 0.6),
}


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    """Gives a board's fit with nothing learned. Each is compiled once."""

    @functools.cache
    def compiled(name, periods):
        return windows.Fit(name, tmp_path_factory.mktemp(name), periods)

    def forgetful(name, periods=1):
        (fit := compiled(name, periods)).forget()
        return fit

    return forgetful


def built(name, factor=1, corner=3):
    return windows.with_capacitors(CORNERS[corner].apply(BOARDS[name].values), factor)


@pytest.mark.parametrize("periods", [1, 3])
def test_a_diode_may_block_in_a_step_of_several_periods(fresh, periods):
    name, errors = "dpsk_boost", []
    for corner in range(1, 5):
        fit, values = fresh(name, periods), built(name, corner=corner) | {"r_load": 375}
        duty, _, current = window = windows.record(name, values, periods=periods, seed=corner)
        half_ripple = values["v_in"] * duty.mean() * BOARDS[name].dt / values["L"] / 2
        assert np.mean(current < half_ripple) > 0.05
        assert fit.learns(window)
        errors.append(fit.detuning(values))
    assert max(errors) < 0.04


def test_a_diode_may_block_in_every_period():
    """The load is known, so L and C are each found; and alike, however seldom it is sampled."""
    dt, rng, found = 10e-6, np.random.default_rng(0), {}
    buck = pbcobs.topology("buck", L=20e-6, C=200e-6, r_load=20, v_in=24, r_L=0.05, v_diode=0.5)
    true = buck.replace(L=1.18 * buck.L, C=0.83 * buck.C)
    plant, u, rows = Plant("buck", true.parameters, 7), probing.probe(0.15, 43, 36, rng), []
    for duty in u:  # which holds for 30 periods
        rows.append((plant.z[0], plant.v_out + 0.002 * rng.normal()))
        plant.step(duty, dt)
    currents, y = np.transpose(rows)
    assert np.mean(currents == 0) > 0.5
    for periods in (1, 3, 5):
        setting = Setting.of(buck, periods * dt, "v_out", "center", None)
        learning = learning_of(setting, (), {"L": 0.15, "C": 0.2}, 0.002, 1500 * dt)
        observer = with_tuning(dataclasses.replace(learning, periods=periods))
        observer.run(u[::periods], y[::periods])
        found[periods] = np.array([observer.learned.L / true.L, observer.learned.C / true.C])
        assert found[periods] == pytest.approx(found[1], abs=0.01)
        assert found[periods].prod() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("share", "bound"), [(1, 0.04), (0.5, 0.06), (0.26, 0.15)])
@pytest.mark.parametrize("name", KINDS)
def test_a_window_may_be_closed_early(fresh, name, share, bound):
    """The rows beyond its end are those of another board."""
    fit, values = fresh(name), built(name, corner=2)
    fit.fill(windows.record(name, built(name, corner=1)))
    fit.host.library.pbc_discard(fit.host.state)
    assert fit.learns(windows.record(name, values), share)
    assert fit.detuning(values) < bound


@pytest.mark.parametrize("name", ["hv_boost", "paper_cuk"])
def test_voltages_teach_nothing_of_the_scale(name):
    """However long the rows and however quiet the samples, the tolerances alone must hold it."""
    learning = windows.learning_for(name)
    observer = with_tuning(dataclasses.replace(learning, noise=learning.noise / 3, heaviest=False))
    duty, y, _ = windows.record(name, built(name, corner=2), noise=1 / 3)
    observer.run(duty, y)
    assert observer.identified
    scale = np.array([{"L": 1, "r": 1, "C": -1, "v": 0}[x[0]] for x in learning.tolerances])
    known = scale @ np.linalg.solve(covariance_of(observer), scale)
    assert known == pytest.approx(np.sum((scale / learning.sigma) ** 2), rel=0.05)


@pytest.mark.parametrize("name", KINDS)
def test_three_times_the_stated_noise(fresh, name):
    fit, values = fresh(name), built(name, corner=2)
    assert fit.learns(windows.record(name, values, noise=3))
    assert fit.detuning(values) < 0.06


@pytest.mark.parametrize(
    ("before", "factor"), [(None, 0.4), (None, 10), (1, 0.4), (1, 10), (10, 1)]
)
@pytest.mark.parametrize("name", KINDS)
def test_it_finds_other_capacitors_whatever_it_knew(fresh, name, before, factor):
    """Two windows may be needed. What it then knows is accepted back, by Python and by C."""
    fit, values = fresh(name), built(name, factor)
    for seed in (2, 3) * bool(before):
        fit.learns(windows.record(name, built(name, before), gain=GENTLE, seed=seed))
    assert not before or fit.detuning(built(name, before)) < FOUND
    for seed in (0, 1):
        fit.learns(windows.record(name, values, gain=GENTLE, seed=seed), relied_on=bool(before))
    assert (learned := fit.detuning(values)) < FOUND

    observer = with_tuning(fit.learning)
    observer.knowledge = fit.host.saved(fit.index["KNOWLEDGE"])
    fit.forget()
    assert fit.host.call("restore", observer.knowledge, returns=ctypes.c_bool)
    assert fit.detuning(values) == learned


@pytest.mark.parametrize("rough", [False, True], ids=["plain", "rough"])
@pytest.mark.parametrize("name", KINDS)
def test_no_load_is_taken_for_another_board(fresh, name, rough):
    fit, values = fresh(name), built(name, corner=2)
    record = functools.partial(windows.record, name, rough=rough)
    assert any(fit.learns(record(values, seed=seed)) for seed in range(1, 5))
    known = {x: values[x] * np.exp(error) for x, error in fit.errors(values).items()}
    power = 0.7 * BOARDS[name].reference ** 2 / values["r_load"]
    spoiled = [record(values, loads=x, probe=size) for x in SPOILERS.values() for size in (None, 0)]
    for window in [*spoiled, record(values | {"p_load": power, "r_load": 1e6})]:
        fit.learns(window, relied_on=True)
        assert fit.detuning(known) < 0.1


@needs_arm
def test_the_largest_board_fits_a_small_task(fresh, tmp_path):
    fit = fresh("quadratic")
    chip = CortexM4(fit.folder)
    fit.fill(windows.record("quadratic", built("quadratic")))
    assert fit.cost(chip) < 45e6
    assert chip.stack < 920  # which leaves room for an interrupt's frame in 1 kB
    pbcobs.export_c(with_tuning(dataclasses.replace(fit.learning, models=1)), tmp_path)
    assert CortexM4(tmp_path).static < 8.6 * 1024
