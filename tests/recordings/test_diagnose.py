"""`diagnose` on what the exported C logs of a rough board, and the `delay` of such a log."""

import functools
import pickle
import tempfile
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("numba")

import pbcobs
from pbcobs import cli
from pbcobs.cli.options import describe
from reference.firmware import Host
from reference.trial.boards import BOARDS, CORNERS
from reference.trial.logs import logged
from reference.trial.regulators import design_for

BUCK = BOARDS["twist_buck"]


@functools.cache
def firmware(name):
    with tempfile.TemporaryDirectory() as folder:
        pbcobs.export_c(design_for(BOARDS[name], method="passivity", protection=False), folder)
        return Host(Path(folder), np.float32)


def log_of(name="twist_buck", corner=1, **changes):
    rows = 2048 if name == "twist_buck" else 4096  # a start, a probe, and as long again
    return logged(BOARDS[name], firmware(name), CORNERS[corner], rows=rows, **changes)


def diagnosed(name="twist_buck", corner=1, **changes):
    board = BOARDS[name]
    return pbcobs.diagnose(board.converter, log_of(name, corner, **changes), noise=board.noise)


@pytest.mark.parametrize("corner", [0, 2])
@pytest.mark.parametrize("name", ["twist_buck", "fast_cuk"])
def test_a_healthy_board_has_no_findings(name, corner):
    found = diagnosed(name, corner)
    assert found.findings == {}
    assert found.noise == pytest.approx(BOARDS[name].noise, rel=0.15)
    assert found.v_in_gain == pytest.approx(1 / CORNERS[corner].v_in, abs=0.015)


@pytest.mark.parametrize(
    ("name", "corner", "cause"),
    [
        *(("twist_buck", k, cause) for k in (1, 2) for cause in ("C", "delay", "lag", "learning")),
        *(("fast_cuk", 0, cause) for cause in ("delay", "lag", "learning")),
    ],
)
def test_each_cause_is_named_alone(name, corner, cause):
    change = {
        "C": {"C": BUCK.values["C"] + 470e-6},
        "delay": {"early": 1.0},
        "lag": {"lag": 3.0},
        "learning": {"starved": True},
    }
    found = diagnosed(name, corner, **change[cause])
    assert found.findings.keys() - {"unlearned"} == {cause}
    assert ("lands early" in str(found)) == (cause == "delay")


def test_half_a_period_early_shows_in_the_timing():
    found = diagnosed(early=0.5)
    assert found.delay + found.lag / BUCK.dt == pytest.approx(0.5 + 0.2, abs=0.25)


def test_steps_of_the_load_are_no_fault():
    found = diagnosed(steps=[(1024, 14.4), (1536, 4.8)])
    assert found.findings == {}
    assert "steps at 5.12 ms" in str(found)
    assert "steps at 7.68 ms" in str(found)
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_a_steady_log_is_said_to_show_little():
    found = pbcobs.diagnose(BUCK.converter, log_of(starved=True)[1200:])
    assert found.findings == {}
    assert "too little of the timing" in str(found)


def test_rows_with_the_gates_off_are_left_out():
    log = log_of()
    on = np.arange(len(log)) < 1500
    columns = {name: log[name] for name in log.names} | {"v_out": on * log["v_out"]}
    columns["fault"] = 4.0 * ~on
    found = pbcobs.diagnose(BUCK.converter, pbcobs.Recording(log.t, columns | {"gates": 1.0 * on}))
    assert (found.findings, len(found.t)) == ({}, 1500)
    assert "under_voltage at 7.5 ms" in found.notes[0]
    with pytest.raises(ValueError, match="gates are off in every row"):
        pbcobs.diagnose(BUCK.converter, pbcobs.Recording(log.t, columns | {"gates": 0.0 * on}))


def test_a_wrong_divider_and_more_noise():
    log = log_of(corner=0)
    wrong = pbcobs.Recording(log.t, {"u": log["duty"], "v": log["v_out"], "in": 1.2 * log["v_in"]})
    found = pbcobs.diagnose(
        BUCK.converter, wrong, duty="u", measure={"v_out": "v"}, v_in="in", noise=0.02
    )
    assert found.findings.keys() == {"v_in", "noise"}
    assert found.v_in_gain == pytest.approx(1.2, abs=0.02)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (50, {}, "50 samples are too few"),
        (500, {"measure": {"v_C": "v_out"}}, "must have v_out"),
        (500, {"delay": -1}, "delay"),
        (500, {"periods": 0}, "periods"),
        (500, {"duty": "u"}, "'u'"),
    ],
)
def test_bad_input(rows, options, message):
    with pytest.raises(ValueError, match=message):
        pbcobs.diagnose(BUCK.converter, log_of()[:rows], **options)


def test_a_delay_is_a_shifted_column():
    log = log_of()[:600]
    shifted = {"duty": np.r_[log["duty"][0], log["duty"][:-1]], "v_out": log["v_out"]}
    runs = [(log, 1), (pbcobs.Recording(log.t, shifted), 0)]
    columns = {"duty": "duty", "measure": {"v_out": "v_out"}}
    a, b = (pbcobs.fit(BUCK.converter, r, free="C", delay=d, **columns) for r, d in runs)
    assert a.converter == b.converter
    a, b = (pbcobs.observe(BUCK.converter, r, delay=d, **columns) for r, d in runs)
    np.testing.assert_array_equal(a.estimates["i_L"], b.estimates["i_L"])
    with pytest.raises(ValueError, match="as long as the recording"):
        pbcobs.observe(BUCK.converter, log, delay=600, **columns)


def test_the_commands_take_a_natural_log(tmp_path, capsys):
    file, plot = tmp_path / "log.csv", tmp_path / "log.png"
    log_of(starved=True).to_csv(file)
    words = [str(file), "buck", *describe(BUCK.converter).split()]
    assert cli.main(["diagnose", *words, "--plot", str(plot)]) == 0
    assert "pbc_learn is starved" in capsys.readouterr().out
    assert plot.stat().st_size > 10_000
    words += ["--duty", "duty", "--measure", "v_out=v_out", "--pwm", "center", "--del", ","]
    assert cli.main(["observe", *words, "--learn", "--delay", "1"]) == 0
    assert "first learned after" in capsys.readouterr().out
    assert cli.main(["fit", *words, "--free", "C,dead_time", "--delay", "1"]) == 0
