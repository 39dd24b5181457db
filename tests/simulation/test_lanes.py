"""A sweep runs its cases side by side and keeps no series. Each row must still be `simulate`'s."""

import dataclasses
import warnings

import numpy as np
import pytest

import pbcobs
from pbcobs import GPEBO, PIPBC, Event
from reference.designs import board
from reference.filtered import FilteredBuck
from reference.ladder import Ladder

DT = 10e-6
CUK, BUCK, BOOST = map(pbcobs.example, ["cuk", "buck", "boost"])
START = [0.75, 15, -1.5, -18]
FIGURES = ["settling_time", "overshoot", "steady_error", "estimation_error", "converged_at"]


@dataclasses.dataclass(frozen=True)
class TwoTaps(Ladder):
    def equilibrium(self, reference):
        unit = self.steady_state([1, 0.5]).state[-1]
        return self.steady_state([reference / unit, 0.5])


def papers(converter, reference=None, kind=GPEBO, **tuning):
    reference = reference or converter.example_reference
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pbcobs.DiscontinuousConductionWarning)
        return converter, PIPBC(converter, DT, reference), kind(converter, DT, **tuning)


def designed(name, **asked):
    regulator = board(name).design(**asked)
    return board(name).converter, regulator.controller, regulator.observer


def under_way():
    """A loop that has run for a while, and so is out of step with the observer's tidying."""
    converter, controller, observer = papers(CUK)
    observer.run(np.full(37, 0.5), np.linspace(0, -1, 37))
    return converter, controller, observer


LOOPS = {
    "the paper's": (lambda: papers(CUK), {"initial": START}),
    "delayed": (lambda: papers(CUK), {"initial": START, "delay": 1}),
    "under way": (under_way, {}),
    "asymptotic": (lambda: papers(CUK, kind=pbcobs.AsymptoticGPEBO), {"initial": START}),
    "two channels with gaps": (
        lambda: papers(CUK, measure=("i_L1", "v_out")),
        {"initial": START, "dropout": 0.4, "resolution": [0, 0.01]},
    ),
    "a sensor that switches": (
        lambda: papers(BOOST.replace(r_C=0.1, v_diode=0), pwm="leading"),
        {"pwm": "leading", "delay": 1},
    ),
    "an averaged one": (lambda: papers(BOOST.replace(r_C=0.1, v_diode=0)), {}),
    "thinned, with events": (
        lambda: papers(CUK),
        {"every": 7, "events": [Event(0.004, v_in=12.05), Event(0.008, reference=-9.0)]},
    ),
    "a step in the tail": (lambda: papers(CUK), {"events": [Event(0.0295, reference=-15.1)]}),
    "a measured input": (lambda: papers(BUCK), {"v_in_noise": 0.01, "pwm": "center"}),
    "an input behind a filter": (
        lambda: papers(FilteredBuck(), 12.0),
        {"measure_v_in": "v_Cf", "v_in_noise": 0.01, "events": [Event(0.01, v_in=26.0)]},
    ),
    "a bus that switches, and a sink": (
        lambda: papers(FilteredBuck(), 12.0, pwm="leading"),
        {"measure_v_in": "v_bus", "pwm": "leading", "events": [Event(0.02, i_load=0.05)]},
    ),
    "five states": (lambda: papers(Ladder(5), 5.0), {}),
    "two duties": (lambda: papers(TwoTaps(4, 2), 5.0), {}),
    "no observer": (lambda: papers(CUK)[:2], {"delay": 1}),
    "a classical PI": (lambda: (BUCK, pbcobs.PI(DT, 12, kp=0.001, ki=20)), {}),
    "tracking": (
        lambda: papers(CUK, kind=pbcobs.TrackingGPEBO, unknown="r_load"),
        {"events": [Event(0.01, r_load=25.0)]},
    ),
    "designed": (lambda: designed("fast_cuk"), {"pwm": "center"}),
    "designed, with dead time and sinks": (
        lambda: designed("st_buck"),
        {"pwm": "center", "dead_time": 5e-8, "events": [Event(0.01, p_load=0.2)]},
    ),
    "designed, on two periods": (lambda: designed("st_buck", periods=2), {"pwm": "center"}),
}


def figures_of(run):
    tail, step = (
        len(run.t) - max(len(run.t) // 10, 1),
        np.argmax(run.reference == run.reference[-1]),
    )
    excess = (run.mean_output if run.switched else run["v_out"]) / run.reference - 1
    return [
        run.settling_time(),
        max(0, (-excess if excess[step] > 0.01 else excess)[step:].max()),
        np.abs(excess[tail:]).max(),
        None if run.estimate is None else run.estimation_error()[tail:].max(),
        run.converged_at,
    ]


def assert_rows_are_simulated(loop, names, table, **options):
    assert not any(table["error"])
    for k, seed in enumerate(table["seed"]):
        plant = loop[0].replace(**{name: table[name][k] for name in names})
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            run = pbcobs.simulate(plant, *loop[1:], seed=seed, **options)
        row, expected = [table[name][k] for name in FIGURES], np.array(figures_of(run), float)
        np.testing.assert_allclose(row, expected, rtol=1e-6, atol=1e-9)
        assert table["discontinuous"][k] == (bool(warned) or run.discontinuous.any())


@pytest.mark.parametrize("name", LOOPS)
def test_each_row_is_what_simulate_gives(name):
    make, options = LOOPS[name]
    loop, options = make(), {"duration": 0.03, "noise": 0.005, **options}
    varied = {key: 0.1 for key in loop[0].parameters if key[0] in "LC"}
    table = pbcobs.sweep(*loop, runs=6, seed=1, tolerances=varied, **options)  # a lane or two idle
    assert len(set(table["steady_error"])) == 6
    assert_rows_are_simulated(loop, varied, table, **options)


@pytest.mark.parametrize("pwm", [None, "trailing"])
def test_neighbours_whose_diodes_block_or_are_absent_leave_each_other_alone(pwm):
    loop, options = papers(BUCK, pwm=pwm), {"duration": 0.005, "noise": 0.005, "pwm": pwm}
    grid = {"r_load": [BUCK.r_load, 600], "v_diode": [0, 0.4], "L": [BUCK.L, BUCK.L / 300]}
    table = pbcobs.sweep(*loop, grid=grid, seed=2, **options)
    assert table["discontinuous"].any()
    assert not table["discontinuous"][table["v_diode"] == 0].any()
    assert_rows_are_simulated(loop, grid, table, **options)


def test_each_lane_has_its_own_gains_and_reference():
    loop, grid = papers(CUK), {"kp": [0.003, 0.1], "reference": [-9, -15]}
    table = pbcobs.sweep(*loop, duration=0.04, grid=grid)
    for k, (kp, reference) in enumerate(zip(table["kp"], table["reference"], strict=True)):
        controller = PIPBC(CUK, DT, reference, kp=kp, ki=loop[1].ki)
        run = pbcobs.simulate(CUK, controller, loop[2], duration=0.04)
        expected = np.array(figures_of(run), float)
        np.testing.assert_allclose([table[x][k] for x in FIGURES], expected, rtol=1e-6, atol=1e-9)


def test_a_row_does_not_depend_on_which_cases_share_its_task():
    options = {"duration": 0.003, "seed": 3, "noise": 0.02, "tolerances": {"L1": 0.9, "C1": 0.9}}
    few, many = (pbcobs.sweep(*papers(CUK), runs=runs, **options) for runs in (5, 300))
    for name in ["L1", "seed", *FIGURES]:
        np.testing.assert_array_equal(few[name], many[name][:5])


def test_a_seed_draws_what_it_did_in_the_first_release():
    table = pbcobs.sweep(*papers(CUK), duration=DT, runs=3, seed=5, tolerances={"L1": 0.1})
    for case in range(3):
        rng = np.random.default_rng(np.random.SeedSequence(5, spawn_key=[case]))
        assert table["L1"][case] == CUK.L1 * (1 + 0.1 * rng.uniform(-1, 1))
        assert table["seed"][case] == rng.integers(2**63)
    run = pbcobs.simulate(*papers(CUK), duration=200 * DT, noise=0.5, dropout=0.3, seed=5)
    noise, gaps = (np.random.default_rng(np.random.SeedSequence(5, spawn_key=[k])) for k in (0, 1))
    errors = np.where(gaps.random(200) < 0.3, np.nan, 0.5 * noise.standard_normal(200))
    np.testing.assert_allclose(run.measurement, run["v_out"] + errors, rtol=1e-14)
