"""The regulator that learns its board, as an object: its options, its memory and its uses."""

import copy
import itertools
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import pbcobs
from pbcobs import Event
from pbcobs._kernel import kernel
from reference.designs import board
from reference.injection import injected_loop_gain, margins_of

BUCK = board("twist_buck")
OFF = BUCK.corner(L=0.7, C=-0.7, r=0.5)
CHARGER = Path(__file__).parents[2] / "examples/charger.cir"


def designed(b=BUCK, **options):
    return b.regulator(method="passivity", **options)


def duties(regulator, samples, v_in=48):
    return [regulator.step(y, v_in) for y in samples]


def settled(run):
    return run.mean_output[-len(run.t) // 20 :].mean()


def assert_learns_and_regulates(run):
    assert run.converged_at is not None
    assert run.fault is None or set(run.fault) == {None}
    assert settled(run) == pytest.approx(run.reference[-1], rel=0.005)
    assert (run.mean_output / run.reference[-1]).max() < 1.1


@pytest.fixture
def regulator():
    return designed()


@pytest.fixture(scope="module")
def start():
    """A start from rest, whose samples take a fresh regulator through the same."""
    return BUCK.run(designed(), 200, OFF, noise=BUCK.noise, seed=0)


@pytest.fixture
def learned(regulator, start):
    duties(regulator, start.measurement)
    return regulator


def test_it_steps_as_in_simulate_and_tells_how_far_it_is(regulator, start):
    found, seen = [], []
    for y in start.measurement[:-1]:
        found.append(regulator.step(y, 48))
        seen.append(regulator.controller.status & {"probing", "cautious", "learned"})
    assert found == start.duty[1:].tolist()
    stages = [status for status, _ in itertools.groupby(seen)]
    assert stages == [{"cautious"}, {"cautious", "probing"}, {"learned"}]
    assert_learns_and_regulates(start)
    values = regulator.observer.parameters
    assert values["L"] * values["C"] == pytest.approx(OFF.L * OFF.C, rel=0.02)


@pytest.mark.parametrize("share", [0.7, 0.99, 1.5], ids=["filling", "fitting", "learned"])
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_in_mid_learning_carries_on_bit_for_bit(regulator, start, clone, share):
    k = round(share * start.converged_at / BUCK.dt)
    duties(regulator, start.measurement[:k])
    twin = clone(regulator)
    assert (twin.duty, twin.controller.status) == (regulator.duty, regulator.controller.status)
    for each in twin, regulator:
        assert duties(each, start.measurement[k:-1]) == start.duty[k + 1 :].tolist()
    assert twin.observer.parameters == regulator.observer.parameters


def test_reset_forgets_the_board(learned, start):
    learned.reset()
    assert (learned.observer.identified, learned.duty) == (False, designed().duty)
    assert duties(learned, start.measurement[:-1]) == start.duty[1:].tolist()


def test_what_was_learned_can_be_given_back_and_skips_the_probe(learned):
    observer = pickle.loads(pickle.dumps(learned.observer))
    again = pbcobs.Regulator(designed().controller, observer)
    run = BUCK.run(again, 200, OFF)
    assert run.identified.all()
    assert settled(run) == pytest.approx(24, rel=0.005)
    seen = []
    for y in run.measurement:
        again.step(y, 48)
        seen.append(again.controller.status & {"probing", "cautious", "learned"})
    assert [status for status, _ in itertools.groupby(seen)] == [{"cautious"}, {"learned"}]


@pytest.mark.usefixtures("fresh_designs")
def test_the_design_is_deterministic(regulator, start):
    again = BUCK.design(method="passivity")
    assert duties(again, start.measurement[:-1]) == start.duty[1:].tolist()
    assert (
        str(again.report) == str(regulator.report) == str(pickle.loads(pickle.dumps(again)).report)
    )


@pytest.mark.parametrize("reference", [12, 30])
def test_a_new_reference_is_approached_softly(reference):
    change = Event(150 * BUCK.radian, reference=reference)
    run = BUCK.run(designed(references=(10, 32)), 300, OFF, events=change)
    after = run.mean_output[run.t >= change.time]
    assert settled(run) == pytest.approx(reference, rel=0.005)
    assert 0.97 * min(reference, 24) < after.min() < after.max() < 1.03 * max(reference, 24)
    assert set(run.fault) == {None}


@pytest.mark.parametrize("reference", [-5, 9, 60, math.nan])
def test_a_reference_outside_the_design_is_refused(reference):
    regulator = designed(references=(10, 32))
    with pytest.raises(ValueError, match=str(reference)):
        regulator.reference = reference
    assert regulator.reference == 24


@pytest.mark.parametrize(
    "options",
    [
        {"delay": 0},
        {"measure_v_in": False},
        {"measure": ("i_L", "v_out")},
        {"periods": 2},
        {"pwm": "trailing"},
        {"pwm": "leading"},
        {"pwm": None},
        {"tolerances": {}},
        {"protection": False},
    ],
    ids=str,
)
def test_it_learns_and_regulates_with_an_option(options):
    plant = BUCK.converter if "tolerances" in options else OFF
    run = BUCK.run(designed(**options), 300, plant, pwm=options.get("pwm", "center"))
    assert_learns_and_regulates(run)


def test_it_holds_a_constant_power():
    step = Event(150 * BUCK.radian, r_load=math.inf, p_load=80)
    assert_learns_and_regulates(BUCK.run(designed(p_load=80), 300, OFF, events=step))


def test_a_measured_current_is_limited():
    regulator = designed(measure=("v_out", "i_L"), current_limit={"i_L": 7.0})
    events = [Event(150 * BUCK.radian, r_load=3), Event(300 * BUCK.radian, r_load=4.8)]
    run = BUCK.run(regulator, 600, OFF, events=events)
    limited = (run.t > 200 * BUCK.radian) & (run.t < events[1].time)
    assert run["i_L"][limited].mean() == pytest.approx(7, rel=0.03)
    assert_learns_and_regulates(run)


@pytest.mark.parametrize("name", ["buck_boost", "filtered_buck", "flyback", "sepic", "zeta"])
def test_a_shipped_netlist_is_designed_for_and_regulated(command, name):
    status, out, errors = command("simulate", f"{name}.cir", "--method", "passivity")
    assert (status, errors) == (0, "")
    rows = {line.split("  ")[0]: line.partition("  ")[2].strip() for line in out.splitlines()}
    assert rows["board learned"].startswith("at ")
    assert "fault" not in rows
    final, reference = (float(rows[x].split()[0]) for x in ("final v_out", "reference"))
    assert final == pytest.approx(reference, rel=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("periods", [1, 3])
def test_it_follows_a_diode_that_blocks_without_a_warning(periods):
    boost = pbcobs.topology("boost", L=100e-6, C=47e-6, r_load=30, v_in=9, r_L=0.25, v_diode=0.4)
    regulator = pbcobs.design(boost, 4e-6, 15, method="passivity", periods=periods)
    loop, step = (regulator.controller, regulator.observer), Event(0.02, r_load=1000)
    run = pbcobs.simulate(boost, *loop, duration=0.06, events=step, pwm="center")
    assert run.discontinuous[-1]
    loaded = (run.t > 0.015) & (run.t < step.time)
    assert not run.discontinuous[loaded].any()
    assert run.mean_output[loaded] == pytest.approx(15, rel=0.005)
    assert settled(run) == pytest.approx(15, rel=0.005)
    assert set(run.fault) == {None}


def test_it_charges_a_battery():
    charger = pbcobs.from_netlist(CHARGER)
    options = {"measure": ("v_out", "i_L"), "current_limit": {"i_L": 8.0}, "method": "passivity"}
    regulator = pbcobs.design(charger, 5e-6, 14.4, **options)
    events = [Event(0.03 + 0.001 * k, Vbat=12.4 + 0.1 * k) for k in range(19)]
    loop = regulator.controller, regulator.observer
    run = pbcobs.simulate(charger, *loop, duration=0.12, events=events, pwm="center")
    assert set(run.fault) == {None}
    assert run["i_L"][(run.t > 0.02) & (run.t < 0.03)].mean() == pytest.approx(8, rel=0.03)
    assert -2 < run["i_L"].min() < run["i_L"].max() < 10
    assert settled(run) == pytest.approx(14.4, rel=0.005)


def test_sweep_varies_the_board_but_not_the_gains(regulator):
    loop = BUCK.converter, regulator.controller, regulator.observer
    options = {"duration": 200 * BUCK.radian, "pwm": "center", "seed": 0}
    spread = {"tolerances": {"L": 0.15, "C": 0.2}, "grid": {"reference": [20, 24]}, "runs": 4}
    table = pbcobs.sweep(*loop, **options, **spread)
    assert not any(table["error"])
    assert table["steady_error"].max() < 0.01
    assert table["converged_at"].max() < options["duration"]
    for varied in {"grid": {"kp": [1, 2]}}, {"tolerances": {"ki": 0.1}}:
        with pytest.raises(ValueError, match="kp and ki cannot be varied"):
            pbcobs.sweep(*loop, **options, **varied)


def test_as_a_block_it_gives_the_same_duties(regulator, start):
    control = pytest.importorskip("control", minversion="0.10")
    count = round(1.2 * start.converged_at / BUCK.dt)
    inputs = [start.measurement[:count], np.full(count, 48)]
    block = pbcobs.as_block(regulator, v_in_input=True)
    response = control.input_output_response(block, start.t[:count], inputs)
    np.testing.assert_allclose(response.outputs[0], start.duty[:count], atol=1e-7)


def test_it_learns_through_missing_samples(regulator):
    run = BUCK.run(regulator, 300, OFF, dropout=0.05, noise=BUCK.noise, seed=0)
    assert_learns_and_regulates(run)


@pytest.mark.parametrize("wild", [math.nan, 1e6, -1e9])
def test_unprotected_it_bridges_a_missing_or_wild_sample_but_not_many(wild):
    regulator = designed(protection=False)
    before = duties(regulator, BUCK.run(regulator, 200, OFF).measurement)[-1]
    assert regulator.step(wild, 48) == pytest.approx(before, abs=0.01)
    assert regulator.controller.status == {"learned", "missing"}
    assert duties(regulator, [wild] * 100)[-1] == 0
    assert regulator.controller.status == {"missing", "lost"}


@pytest.mark.parametrize("bad", [math.nan, 1e6, -1e9])
def test_protected_it_turns_the_gates_off_on_them(learned, bad):
    learned.step(math.nan, 48)
    assert learned.gates
    duties(learned, [bad] * 100)
    assert not learned.gates
    assert learned.observer.identified


@pytest.mark.parametrize("pair", [(math.inf, 48), (24, -math.inf), (1e300, 48)])
def test_an_infinite_sample_is_refused_and_changes_nothing(learned, start, pair):
    twin = copy.copy(learned)
    with pytest.raises(ValueError, match=r"y|v_in"):
        learned.step(*pair)
    assert duties(learned, start.measurement[-20:]) == duties(twin, start.measurement[-20:])


def test_it_needs_an_observer_like_its_own(regulator):
    converter, dt, controller = BUCK.converter, BUCK.dt, regulator.controller
    for observer in (
        pbcobs.TrackingGPEBO(converter, dt, unknown="r_load"),
        pbcobs.AdaptiveGPEBO(converter, dt, unknown=()),
        pbcobs.AdaptiveGPEBO(converter, dt, measure=("v_out", "i_L")),
        pbcobs.AdaptiveGPEBO(pbcobs.example("cuk"), dt),
        BUCK.regulator().observer,
    ):
        with pytest.raises(ValueError, match="both from one regulator"):
            pbcobs.Regulator(controller, observer)
    with pytest.raises(ValueError, match="needs its observer"):
        pbcobs.simulate(converter, controller, duration=1e-3)
    with pytest.raises(NotImplementedError, match="within its Regulator"):
        controller.step([5, 24])


def test_an_overridden_observer_is_refused(regulator):
    class Filtered(pbcobs.AdaptiveGPEBO):
        def update(self, y):
            return super().update(0.5 * y)

    with pytest.raises(TypeError, match="overrides of Filtered"):
        pbcobs.Regulator(regulator.controller, Filtered(BUCK.converter, BUCK.dt, pwm="center"))


def test_the_signals_of_the_plain_law_are_refused(regulator):
    with pytest.raises(ValueError, match="storage"):
        BUCK.run(regulator, 10, record="storage")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("ti_buck", "twist_buck", "hv_boost", "fast_cuk")),
        *(("twist_buck", x) for x in ({"pwm": "trailing"}, {"delay": 0}, {"periods": 2})),
        ("hv_boost", {"measure_v_in": False}),
    ],
    ids=str,
)
def test_the_margins_are_those_measured_by_injection(name, options):
    """As it has learned the board they are within the worst; with the exact model, the nominal."""
    b = board(name)
    regulator = designed(b, protection=False, **options)
    how = {key: options[key] for key in options.keys() & {"pwm", "periods"}}
    v_in = None if "measure_v_in" in options else b.values["v_in"]

    def measured():
        found = margins_of(*injected_loop_gain(b, regulator, b.converter, v_in, **how))
        assert "learned" in regulator.controller.status
        return found

    duties(regulator, b.run(regulator, 100, pwm=how.get("pwm", "center")).measurement, v_in)
    (_, phase, gain, sensitivity), worst = measured(), regulator.report.worst
    assert phase > worst.phase
    assert gain > worst.gain
    assert sensitivity < worst.sensitivity

    memory = kernel.live_memory(regulator.observer)
    memory["known.theta"][:] = memory["known.offset"][:] = 0
    state = b.converter.equilibrium(b.reference).state
    memory["filter.x"][:] = 0  # of which the load, the input and the offset are changes
    memory["filter.x"][: len(state)] = state
    (crossover, phase, gain, sensitivity), m = measured(), regulator.report.nominal
    assert crossover == pytest.approx(m.crossover, rel=0.05)
    assert phase == pytest.approx(m.phase, abs=2)
    assert gain == pytest.approx(m.gain, abs=0.5)
    assert sensitivity == pytest.approx(m.sensitivity, rel=0.05)


def test_the_report_tells_when_it_learns_and_plots(regulator, tmp_path):
    report = regulator.report
    assert isinstance(report, pbcobs.PassivityReport)
    run = BUCK.run(regulator, 200, noise=BUCK.noise, seed=1)
    assert report.learning_time == pytest.approx(run.converged_at, rel=0.1)
    assert report.worst_corner in str(report)
    assert len(report.plot(tmp_path / "loop.png").axes) >= 3
    assert (tmp_path / "loop.png").stat().st_size > 10_000


def test_the_report_tells_what_the_start_has_taught():
    """A diode blocks early in this boost's window, so only the loop's own observer can fit it."""
    losses = dict(r_L=0.04, r_C=0.015, r_on=0.03, v_diode=0.33)
    boost = pbcobs.topology("boost", L=47e-6, C=100e-6, r_load=12, v_in=12, **losses)
    regulator = pbcobs.design(boost, 5e-6, 24, v_in=(9, 15), method="passivity")
    report, loop = regulator.report, (regulator.controller, regulator.observer)
    assert report.learning_time < 0.01
    errors = []
    for seed, (L, C) in enumerate(itertools.product((0.9, 1.1), (0.86, 1.14))):
        plant = boost.replace(L=L * boost.L, C=C * boost.C)
        run = pbcobs.simulate(plant, *loop, duration=0.01, pwm="center", noise=0.009, seed=seed)
        errors.append(run["L_estimate"][-1] * run["C_estimate"][-1] / (plant.L * plant.C) - 1)
    assert report.standard_errors["L·C"] < 0.01  # the tolerances alone give 0.17
    assert np.abs(errors).max() < report.remaining["L"]  # which the fast gains allow for
