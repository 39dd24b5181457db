"""The program that checks a port."""

import re
import subprocess

import pytest

import pbcobs
from reference.firmware import STRICT, needs_cc, run

pytest.importorskip("numba")

from reference.trial import regulators
from reference.trial.boards import BOARDS

pytestmark = [needs_cc, pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

CUK, DT = pbcobs.example("cuk"), 10e-6
SUBJECTS = {
    "linear": lambda: regulators.design_for(BOARDS["dpsk_boost"], protection=True),
    "blind": lambda: regulators.design_for(BOARDS["twist_buck"], True, periods=2),
    "passivity": lambda: regulators.design_for(BOARDS["twist_buck"], method="passivity"),
    "passivity, cuk": lambda: regulators.design_for(BOARDS["fast_cuk"], method="passivity"),
    "paper": lambda: pbcobs.Regulator(
        pbcobs.PIPBC(CUK, DT, -15),
        pbcobs.GPEBO(CUK, DT, measure=("v_out", "i_L1")),
        protection=True,
    ),
    "observer": lambda: pbcobs.TrackingGPEBO(CUK, DT, unknown="r_load"),
    "adaptive": lambda: pbcobs.AdaptiveGPEBO(CUK, DT, pwm="center"),
}


def exit_status(source, program):
    run("cc", *STRICT, source, program, "-o", source.with_suffix(""))
    return subprocess.run([source.with_suffix("")]).returncode


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", SUBJECTS)
def test_it_passes_a_true_port_and_fails_one_with_a_wrong_product(tmp_path, name, dtype):
    files = pbcobs.export_c(SUBJECTS[name](), tmp_path, name="board", dtype=dtype, replay=True)
    assert [path.name for path in files] == ["board.h", "board.c", "board_replay.c"]
    _, source, program = files
    assert exit_status(source, program) == 0
    wrong, count = re.subn(
        r"return sum \+ a \* x;", "return sum + a * x * 7 / 8;", source.read_text()
    )
    assert count == 1
    source.write_text(wrong)
    assert exit_status(source, program) == 1


def test_it_starts_afresh_and_leaves_the_regulator_alone(tmp_path):
    regulator = SUBJECTS["linear"]()
    fresh = pbcobs.export_c(regulator, tmp_path, replay=True)[2].read_text()
    duty = [regulator.step(20.0, 12.0) for _ in range(50)][-1]
    assert pbcobs.export_c(regulator, tmp_path, replay=True)[2].read_text() == fresh
    assert regulator.duty == duty


def test_the_command_writes_it_but_over_no_other_file(command, tmp_path):
    assert "pbc_replay.c" in command("export-c", "buck", "--replay", "--out", "c")[1]
    assert exit_status(tmp_path / "c/pbc.c", tmp_path / "c/pbc_replay.c") == 0
    (tmp_path / "c/pbc_replay.c").write_text("mine")
    assert "not an earlier export" in command("export-c", "buck", "--replay", "--out", "c")[2]
