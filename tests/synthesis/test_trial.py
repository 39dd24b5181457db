"""The trial of benchmarks/trial.py, at every corner of every board, and checks on its parts."""

import numpy as np
import pytest

pytest.importorskip("numba")

from reference import circuits
from reference.trial.boards import BOARDS, NOMINAL
from reference.trial.figures import BOUNDS, mean_ratios, missed, worst_figures
from reference.trial.plant import Plant
from reference.trial.regulators import designed, pid
from reference.trial.stages import all_stages, run
from reference.trial.tuning import tune

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("blind", "rough"),
    [(False, False), (True, False), (False, True)],
    ids=["plain", "blind", "rough"],
)
def test_the_designs_keep_every_bound(blind, rough):
    """The boards share a test, so that the mean ratios need no second run in another process."""
    pairs = {
        name: [worst_figures(board, make, rough=rough, blind=blind) for make in (designed, pid)]
        for name, board in BOARDS.items()
    }
    misses = {name: found for name, pair in pairs.items() if (found := missed(*pair, rough))}
    means = mean_ratios(pairs.values(), rough)
    misses |= {f"mean {name}": ratio for name, ratio in means.items() if not ratio <= 1}
    assert not misses, misses


def test_feed_forward_alone_misses_the_bounds():
    def open_loop(board):
        return (lambda v_out, v_in: min(board.reference / v_in, 0.9)), 0.0

    ours, pids = (worst_figures(BOARDS["st_buck"], make, [NOMINAL]) for make in (open_loop, pid))
    assert {"load_peak", "load_rms", "start", "steady", "wave"} <= set(missed(ours, pids))
    assert set(missed(dict.fromkeys(BOUNDS, np.nan), pids)) == set(BOUNDS)


def test_the_search_finds_the_pids_gains_again():
    board = BOARDS["st_buck"]
    assert tune(board) == pytest.approx(board.gains, rel=0.1)


@pytest.mark.parametrize("board", ["ti_buck", "dpsk_boost", "fast_cuk", "quadratic"])
def test_the_plant_agrees_with_the_exact_circuit_in_continuous_conduction(board):
    board = BOARDS[board]
    rest = board.converter.equilibrium(board.reference)
    live = [0, 3] if len(rest.state) == 2 else [0, 1, 2, 3]
    z = np.zeros(4)
    z[live] = rest.state
    plant = Plant(board.kind, board.values)
    plant.z = tuple(z.tolist())
    exact = circuits.Plant(board.kind, board.values, rest.state, pwm="center")
    for duty in rest.duty + np.linspace(0, 0.05, 50):
        mean, _, _ = plant.step(duty, board.dt)
        exact.step(duty, board.dt)
    assert [*np.take(plant.z, live), plant.v_out, mean] == pytest.approx(
        [*exact.z, exact.v_out, exact.mean], rel=1e-5
    )


def test_a_diode_blocks_and_the_three_loads_drain_a_precharged_output():
    board = BOARDS["dpsk_boost"]
    v, C, duration = 20.0, board.values["C"], 20 * board.dt
    for load in (dict(r_load=v / 0.1), dict(i_load=0.1), dict(p_load=0.1 * v)):
        stages = {"drain": dict(r_load=np.inf, r_C=0) | load}
        trace = run(board, (lambda *_: 0.0, 0.0), stages, precharge=v, periods=21)["drain"]
        fall = (trace.error[0] - trace.error[-1]) * board.reference
        assert fall == pytest.approx(0.1 * duration / C, rel=0.01)
        assert not trace.peak.any()


@pytest.mark.parametrize("rough", [False, True])
def test_the_compiled_loop_is_the_interpreted_one(rough):
    board = BOARDS["dpsk_boost"]
    step, duty = pid(board)
    compiled, interpreted = (
        run(board, regulator, all_stages(board), periods=200, rough=rough)
        for regulator in (pid(board), (lambda *samples: step(*samples), duty))
    )
    for name, trace in compiled.items():
        np.testing.assert_allclose(trace[:-1], interpreted[name][:-1], atol=1e-9)


def test_the_wave_takes_the_load_to_half_and_back_three_times():
    board = BOARDS["twist_buck"]
    stages = {name: all_stages(board)[name] for name in ("start", "wave")}
    wave = run(board, pid(board), stages, periods=6000)["wave"]
    shares = wave.current * board.values["r_load"] / board.reference
    assert shares.reshape(12, -1)[:, :50].mean(axis=1) == pytest.approx(
        [1, 0.75, 0.5, 0.75] * 3, abs=0.05
    )


def test_on_the_rough_plant_a_pids_lucky_error_sets_no_bound():
    pids, ours = dict.fromkeys(BOUNDS, 0.03), dict.fromkeys(BOUNDS, 0.03) | {"load_rms": 0.12}
    assert set(missed(ours, pids)) == {"load_rms"}
    assert not missed(ours, pids, rough=True)
    assert mean_ratios([(ours, pids)])["load_rms"] == pytest.approx(4)
    assert mean_ratios([(ours, pids)], rough=True)["load_rms"] == pytest.approx(0.8)
