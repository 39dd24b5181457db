"""A short form of benchmarks/trial.py: its stages and bounds, at fewer corners on slow boards."""

import numpy as np
import pytest

pytest.importorskip("numba")

from reference import circuits
from reference.trial.boards import BOARDS, CORNERS, NOMINAL
from reference.trial.figures import BOUNDS, missed, worst_figures
from reference.trial.plant import Plant
from reference.trial.regulators import designed, pid
from reference.trial.stages import run
from reference.trial.tuning import tune

pytestmark = pytest.mark.slow

LEAST_STORAGE = CORNERS[1:2]  # low L and low C


@pytest.mark.parametrize(
    ("board", "blind"),
    [
        *(pytest.param(name, False, id=name) for name in BOARDS),
        *(pytest.param(n, True, id=f"{n}-blind") for n in ("twist_buck", "dpsk_boost", "fast_cuk")),
    ],
)
def test_a_design_keeps_every_bound(board, blind):
    board = BOARDS[board]
    corners = CORNERS if board.kind == "buck" else LEAST_STORAGE
    ours, pids = (worst_figures(board, make, corners, blind=blind) for make in (designed, pid))
    assert missed(ours, pids) == {}


def test_feed_forward_alone_misses_the_bounds():
    def open_loop(board):
        return (lambda v_out, v_in: min(board.reference / v_in, 0.9)), 0.0

    ours, pids = (worst_figures(BOARDS["st_buck"], make, [NOMINAL]) for make in (open_loop, pid))
    assert {"load_peak", "load_rms", "start", "steady"} <= set(missed(ours, pids))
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
