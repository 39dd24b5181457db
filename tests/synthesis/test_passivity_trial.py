"""The regulator that learns, in short forms of the trial, the faults and the random boards."""

import functools

import pytest

from reference.firmware import needs_cc

pytest.importorskip("numba")

from reference.trial import faults, figures, regulators
from reference.trial.boards import BOARDS, CORNERS, Board
from reference.trial.random_boards import outcome

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

COMPILED = functools.partial(regulators.exported, method="passivity", protection=False)


@pytest.mark.parametrize(
    ("name", "make", "rough", "most"),
    [
        ("twist_buck", regulators.passivity, True, 0.85),
        ("dpsk_boost", regulators.passivity, False, 0.5),
        ("fast_cuk", regulators.passivity, False, 0.75),
        pytest.param("quadratic", COMPILED, False, 0.5, marks=needs_cc),
    ],
)
def test_it_keeps_every_bound_and_beats_the_pid(name, make, rough, most):
    ours, pids = (
        figures.worst_figures(BOARDS[name], each, CORNERS[1:3], rough=rough)
        for each in (make, regulators.pid)
    )
    assert not figures.missed(ours, pids, rough)
    assert ours["load_rms"] < most * pids["load_rms"]


@pytest.mark.parametrize("name", ["dpsk_boost", "quadratic"])
def test_without_the_input_it_still_holds_a_board_with_diodes(name):
    ours = figures.worst_figures(BOARDS[name], regulators.passivity, CORNERS[1:2], blind=True)
    assert max(ours["steady"], ours["ringing"]) < 1
    assert ours["load_peak"] < 15


def test_without_the_input_a_boost_recovers_from_a_brown_out():
    ours = figures.worst_figures(BOARDS["hv_boost"], regulators.passivity, CORNERS[4:], blind=True)
    assert max(ours["steady"], ours["ringing"], ours["recover"]) < 1


@pytest.mark.parametrize("name", ["dpsk_boost", "hv_boost"])
def test_a_restart_neither_adds_to_a_boosts_inrush_nor_undoes_it(name):
    runs = figures.runs_of(BOARDS[name], regulators.passivity, CORNERS[2:3], protection=True)
    assert not figures.false_trips(runs)


def test_a_cuk_whose_output_hides_its_middle_settles_after_a_line_step():
    parts = dict(L1=1e-4, L2=1e-4, C1=4.7e-6, C2=470e-6, r_L1=0.08, r_L2=0.08, r_C2=0.03)
    values = parts | dict(r_on=0.02, r_load=6, v_in=24)
    board = Board("cuk", values, 5e-6, -12.0, (18, 30), lsb=0.0044, noise=0.0044)
    ours = figures.worst_figures(board, regulators.passivity, CORNERS[1:3], rough=True)
    assert max(ours["steady"], ours["ringing"], ours["line_rms"]) < 0.5


def test_a_reading_that_drains_away_is_not_fed():
    make = functools.partial(regulators.designed, method="passivity")
    found = faults.worst_faults(BOARDS["paper_cuk"], make, CORNERS[2:3], protection=True)
    assert not faults.missed(found)


@pytest.mark.parametrize("seed", [0, 7, 12, 13, 26, 32, 43, 154])
def test_a_random_board_starts_learns_and_never_trips(seed):
    found = outcome(seed, rough=bool(seed % 2))
    assert found.is_good, found
    assert found.learned
