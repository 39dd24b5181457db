"""What a step and a fit cost, against the emulator; and the `periods` that a clock needs."""

import math
import pickle

import numpy as np
import pytest

import pbcobs
from pbcobs.control.base import traits_of
from pbcobs.export import cost
from pbcobs.synthesis.cost import first_fit, worst_step
from reference.firmware import needs_arm

pytest.importorskip("numba")

from reference.trial import chip
from reference.trial.boards import BOARDS
from reference.trial.regulators import design_for

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

TWIST = BOARDS["twist_buck"]


def replayed(regulator):
    """Return the worst step and the longest fit, on the samples of a start and of load steps."""
    spec = cost.specification_of(regulator)
    learned, full = spec.soft_start + 2 * regulator.observer.window, spec.r_load[0]
    events = [
        pbcobs.Event(learned + 4 * k * spec.radian, r_load=factor * full)
        for k, factor in enumerate((50, 1, 0.2))
    ]
    run = pbcobs.simulate(
        spec.nominal,
        regulator.controller,
        regulator.observer,
        duration=learned + 12 * spec.radian,
        events=events,
        pwm=spec.pwm,
        noise=spec.noise,
        seed=0,
    )
    firmware = chip.linked(regulator)
    running, counter, counts = chip.OnChip(firmware), chip.Counter(firmware), []
    for t, y in zip(run.t, run.measurement, strict=True):
        if t > learned:
            counts.append(counter.step(running, y, spec.circuit.v_in))
        running.step(y, spec.circuit.v_in)
    return max(counts), running.longest_fit


def assert_estimated(regulator, worst, fit):
    plan = traits_of(regulator.controller).plan
    assert cost.of(regulator) == pytest.approx(worst, rel=0.15)
    # How many passes a fit takes depends on the samples.
    assert first_fit(plan.spec, plan.learning) == pytest.approx(fit, rel=0.4)


@needs_arm
@pytest.mark.parametrize(
    ("name", "periods", "blind", "protection"),
    [("twist_buck", 1, False, False), ("dpsk_boost", 3, True, True), ("fast_cuk", 2, False, True),
     ("quadratic", 1, False, False)],
)  # fmt: skip
def test_a_step_and_a_fit_cost_what_was_estimated(name, periods, blind, protection):
    board, options = BOARDS[name], dict(method="passivity", periods=periods, protection=protection)
    options |= {"blind": True} if blind else {}
    found = chip.cost_of(board, **options)
    assert_estimated(design_for(board, **options), found.worst, found.fit)


@needs_arm
def test_so_they_do_with_a_limit_on_a_measured_current():
    sensor = dict(measure=("v_out", "i_L"), noise=[TWIST.noise, 0.05], current_limit={"i_L": 8})
    regulator = design_for(TWIST, method="passivity", **sensor)
    assert_estimated(regulator, *replayed(regulator))


@needs_arm
def test_so_they_do_with_two_duties():
    twins = pbcobs.example("interleaved_buck")
    regulator = pbcobs.design(twins, 4e-6, 5, measure=twins.example_measure)
    assert_estimated(regulator, *replayed(regulator))


@needs_arm
@pytest.mark.parametrize(
    ("name", "method"),
    [("twist_buck", "passivity"), ("dpsk_boost", "passivity"), ("twist_buck", "linear")],
)
def test_a_clock_picks_the_periods_that_the_emulator_does(name, method):
    board = BOARDS[name]
    regulator = design_for(board, method=method, protection=True, clock=chip.CLOCK)
    spec = cost.specification_of(regulator)
    assert spec.periods == chip.fitted(board, method=method).periods
    assert regulator.controller.dt == pytest.approx(spec.periods * board.dt)
    assert worst_step(spec, method) == cost.of(regulator)


@pytest.mark.parametrize("method", ["linear", "passivity"])
def test_the_report_states_the_cost_even_after_pickling(method):
    regulator = design_for(TWIST, method=method, protection=True, clock=170e6)
    text = str(pickle.loads(pickle.dumps(regulator)).report)
    share = (1.7 * cost.of(regulator) + 40) / (170e6 * regulator.controller.dt)
    assert "at 170 MHz" in text
    assert f"about {cost.of(regulator)} instructions" in text
    assert f"{100 * share:.0f} % of the processor" in text
    assert "Cortex" not in str(design_for(TWIST, method=method, protection=True).report)


@needs_arm
def test_the_learning_time_includes_the_fit():
    times = [
        design_for(TWIST, method="passivity", protection=True, **clock).report.learning_time
        for clock in ({}, {"clock": chip.CLOCK})
    ]
    assert np.diff(times) == pytest.approx(chip.fitted(TWIST).fit_time(TWIST.dt), rel=0.4)


@pytest.mark.parametrize("method", ["linear", "passivity"])
def test_periods_that_do_not_fit_are_refused(method):
    with pytest.raises(ValueError, match=r"periods=2 is too few.*clock=50 MHz.*Leave periods out"):
        design_for(TWIST, method=method, periods=2, clock=50e6)


def test_more_periods_than_are_needed_are_kept():
    assert design_for(TWIST, periods=3, clock=170e6).controller.periods == 3


@pytest.mark.parametrize("clock", [0, -1e8, math.nan, math.inf, "170M", True, 170, 1e-300])
def test_a_bad_clock_is_refused(clock):
    with pytest.raises((TypeError, ValueError), match="clock"):
        design_for(TWIST, clock=clock)


def test_a_clock_at_which_it_would_never_learn_is_refused():
    with pytest.raises(pbcobs.DesignError, match=r"never learns.*faster clock"):
        design_for(TWIST, method="passivity", clock=15e6, noise=0.5)


def test_the_commands_design_for_a_clock(command):
    words = ["buck", "--method", "passivity", "--dt", "2u", "--clock", "170M"]
    exported = command("export-c", *words, "--out", "c")[1]
    assert "it fits in 1020 cycles" in exported
    assert "3 to a step" in exported
    report = command("design", *words)[1]
    assert "every 3 periods" in report
    assert "takes its fast gains after" in report
    assert "sampled every 6 µs" in command("simulate", *words)[1]
    assert "periods=1 is too few" in command("design", *words, "--periods", "1")[2]
    assert "--clock is for" in command("simulate", "buck", "--clock", "170M", "--kp", "1")[2]
