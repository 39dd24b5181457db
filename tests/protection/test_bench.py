"""A short form of the bench: honest loads trip nothing, and the regulator keeps up with the PID."""

import pytest

from reference.firmware import needs_cc

pytest.importorskip("numba")

from reference.trial import bench
from reference.trial.boards import BOARDS, CORNERS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

QUICK = [title for title, condition in bench.CONDITIONS.items() if not condition.slow_fit]


@pytest.mark.parametrize("title", QUICK)
@pytest.mark.parametrize(("name", "corner"), [("ti_buck", 4), ("st_buck", 1)])
def test_no_condition_trips_a_buck_or_doubles_its_error(name, corner, title):
    assert not bench.verdict(*bench.compare(BOARDS[name], bench.CONDITIONS[title], CORNERS[corner]))


@needs_cc
@pytest.mark.parametrize(
    ("name", "corner", "title"),
    [
        ("ti_buck", 1, "one more period of delay"),
        ("twist_buck", 2, "C x5, stored knowledge"),
        ("quadratic", 4, "C x0.5 after learning"),
        ("paper_cuk", 4, "spikes at 2 % load"),
        ("paper_cuk", 1, "pulses x0.2 from the start"),
    ],
)
def test_nor_in_float32(name, corner, title):
    outcomes = bench.compare(BOARDS[name], bench.CONDITIONS[title], CORNERS[corner], exported=True)
    assert not bench.verdict(*outcomes)


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("st_buck", "pulses x0.2 from the start"),
        ("hv_boost", "pulses x0.2 from the start"),  # which the cautious filter does not see
        ("twist_buck", "noise x3"),
        ("ti_buck", "C x10 from the start"),
        ("ti_buck", "C x10 plugged in, charged"),
        ("twist_buck", "C x5, stored knowledge"),
    ],
)
def test_it_learns_the_board_as_it_is(name, title):
    board, condition = BOARDS[name], bench.CONDITIONS[title]
    bench.run(board, plugged := bench.regulator_for(board, condition), condition)
    regulator = plugged[0].regulator
    found = regulator.observer.parameters
    true = board.values["L"] * board.values["C"] * condition.capacitors
    assert "learned" in regulator.controller.status
    assert found["L"] * found["C"] == pytest.approx(true, rel=0.15)


@pytest.mark.parametrize(
    ("name", "corner", "condition"),
    [
        ("hv_boost", 0, bench.CONDITIONS["C x10 plugged in, charged"]),
        ("paper_cuk", 0, bench.CONDITIONS["pulses x2, half to full"]),
        ("quadratic", 2, bench.Condition(load=bench.pulses(4, 0.1))),
    ],
)
def test_a_filter_that_loses_the_output_is_given_up_in_time(name, corner, condition):
    board = BOARDS[name]
    regulator = bench.regulator_for(board, condition)
    assert bench.run(board, regulator, condition, CORNERS[corner]).trips == ()


@pytest.mark.parametrize("name", ["twist_buck", "hv_boost"])
def test_a_load_that_jumps_often_is_no_wrong_model(name):
    board, condition = BOARDS[name], bench.CONDITIONS["pulses x2, half to full"]
    bench.run(board, plugged := bench.regulator_for(board, condition), condition)
    assert "learned" in plugged[0].regulator.controller.status
