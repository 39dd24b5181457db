"""A short form of ``benchmarks/faults.py`` and of ``benchmarks/trial.py --protect``."""

import pytest

from reference.firmware import needs_cc

pytest.importorskip("numba")

from reference.trial import faults, figures, regulators, stages
from reference.trial.boards import BOARDS, CORNERS, Board

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

FORMS = [regulators.designed, pytest.param(regulators.exported, marks=needs_cc)]


@pytest.mark.parametrize("make", FORMS)
@pytest.mark.parametrize(("name", "count"), [("twist_buck", 7), ("dpsk_boost", 5)])
def test_no_fault_misses_its_bound(name, count, make):
    found = faults.worst_faults(BOARDS[name], make, CORNERS[1:2], protection=True)
    assert len(found) == count
    assert not faults.missed(found)


@pytest.mark.parametrize("method", ["linear", "passivity"])
def test_retries_into_a_dead_short_do_not_pump_the_current_up(method):
    """At 200 V and a quarter of a per cent of loss, a diode drains the inductor only slowly."""
    values = dict(L=2e-3, C=47e-6, r_load=20, v_in=400, r_L=0.05, r_C=0.05)
    board = Board("buck", values, 25e-6, 200.0, (360, 440), lsb=0.07, noise=0.07)
    regulator = regulators.designed(board, method=method, protection=True)
    rig = faults.Rig(board, regulator, CORNERS[2])
    full = rig.run(faults.SETTLING).current[-faults.TAIL :].mean()
    rig.connect(r_load=0.02)
    assert rig.run(1000).current.mean() < faults.BOUNDS["short"] * full
    rig.connect()
    assert rig.run(600).final_error < faults.BOUNDS["back"]


def test_without_protection_every_fault_does():
    found = faults.worst_faults(BOARDS["twist_buck"], regulators.designed, CORNERS[1:2])
    assert faults.missed(found).keys() == {"open_wire", "stuck", "v_in_wire", "short", "battery"}


@pytest.mark.parametrize("rough", [False, True], ids=["plain", "rough"])
def test_only_the_brown_out_trips_and_the_board_restarts(rough):
    board, corner = BOARDS["twist_buck"], CORNERS[1]
    runs = figures.runs_of(board, regulators.designed, [corner], rough=rough, protection=True)
    assert not figures.false_trips(runs)
    brown, recover = runs[corner]["brown"], runs[corner]["recover"]
    assert brown.trips
    assert brown.peak[-1] == 0
    assert abs(recover.error[-100:].mean()) < 0.005


def test_a_trip_in_another_stage_is_reported():
    board = BOARDS["twist_buck"]
    plan = {"start": {}, "short": {"r_load": faults.SHORT * board.values["r_load"]}}
    traces = stages.run(board, regulators.designed(board, protection=True), plan)
    trips = figures.false_trips({CORNERS[0]: traces})
    assert trips
    assert all(" in short " in trip for trip in trips)
