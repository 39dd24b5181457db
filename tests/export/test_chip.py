"""A short form of benchmarks/chip.py, and what the regulator that learns may take of a chip."""

import pytest

from reference.firmware import needs_arm

pytest.importorskip("numba")

from reference.trial import chip
from reference.trial.boards import BOARDS, CORNERS
from reference.trial.figures import missed

pytestmark = [needs_arm, pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

STACK = 1024  # B, which OwnTech gives a task
STATE = 12 * 1024


def test_on_a_chip_it_has_less_error_than_the_pid():
    ours, pids = chip.beside_the_pid(BOARDS["twist_buck"], corners=CORNERS[1:2])
    assert not missed(ours, pids)
    assert ours["load_rms"] < 0.85 * pids["load_rms"]


@pytest.mark.parametrize(
    ("name", "periods", "budget"),
    [("twist_buck", 1, 400), ("dpsk_boost", 3, 500), ("fast_cuk", 2, 560), ("quadratic", 1, 630)],
)
def test_the_step_and_the_state_are_within_their_budgets(name, periods, budget):
    """The steps' budgets leave a tenth for another compiler."""
    cost = chip.cost_of(BOARDS[name], method="passivity", periods=periods, protection=True)
    assert cost.worst <= budget
    assert cost.state <= STATE


@pytest.mark.parametrize(
    ("name", "periods"), [("twist_buck", 1), ("dpsk_boost", 3), ("fast_cuk", 2), ("quadratic", 1)]
)
def test_a_fit_and_its_tables_need_a_small_stack(name, periods):
    cost = chip.cost_of(BOARDS[name], method="passivity", periods=periods, protection=True)
    assert cost.fit > 0
    assert cost.stack <= STACK
