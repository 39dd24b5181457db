"""The program that checks a port."""

import re
import subprocess

import numpy as np
import pytest

import pbcobs
from pbcobs.export.precision import PRECISIONS
from pbcobs.export.replay import record_of
from pbcobs.protection.settings import FAULTS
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


def protected(method, **settings):
    regulator = regulators.design_for(BOARDS["dpsk_boost"], method=method, protection=True)
    guard = pbcobs.Protection(**settings)
    return pbcobs.Regulator(regulator.controller, regulator.observer, protection=guard)


@pytest.mark.parametrize("retry", [None, np.inf])
@pytest.mark.parametrize("method", ["linear", "passivity"])
def test_the_record_holds_each_event(method, retry):
    regulator = protected(method, retry=retry)
    record = record_of(regulator, PRECISIONS["float32"])
    cues, duty = record["CUES"][:-1], record["RECORD"][:, -1]

    def cued(kind):
        return cues[cues[:, 1] == record[f"CUE_{kind}"]][:, ::2].T

    assert 4 * (record["RECORD"].size + cues.size) < 32_000
    _, line, light, fault, commands, _ = map(int, cued("INIT")[0])
    steps, volts = cued("INPUT")
    nominal, lower, higher = volts[(line <= steps) & (steps < light)]
    assert lower < nominal < higher
    assert duty[light + 10 : fault].min() < 0.5 * duty[light - 1]  # the diode blocks
    steps, shown = cued("EXPECT")
    shown = shown[(fault <= steps) & (steps < commands)].astype(int).tolist()
    tripped = shown.index(4 * FAULTS.index("missing_reading"))
    assert shown[tripped - 1] & 1
    assert shown[-1] in (1, 3)  # the gates are on again, with no fault
    assert 3 in cued("EXPECT")[1]
    assert cued("REFERENCE")[1] < regulator.reference
    assert cued("LIMIT")[1] > 0
    assert cued("ENABLE")[1].tolist() == [0, 1] * (2 if retry else 1)


def test_a_long_wait_takes_one_row_and_fails_if_it_is_counted_in_16_bits(tmp_path):
    regulator = protected("linear", retry=80_000 * BOARDS["dpsk_boost"].dt)
    _, source, program = pbcobs.export_c(regulator, tmp_path, replay=True)
    assert int(re.search(r"#define STEPS (\d+)", program.read_text())[1]) < 2500
    assert exit_status(source, program) == 0
    wrong, count = re.subn(r"\.wait = ", ".wait = (uint16_t)", source.read_text())
    assert count == 1
    source.write_text(wrong)
    assert exit_status(source, program) == 1


def test_memory_that_an_int_cannot_index_does_not_compile(tmp_path):
    _, source = pbcobs.export_c(SUBJECTS["adaptive"](), tmp_path)
    narrow = ["cc", "-E", "-U__INT_MAX__", "-D__INT_MAX__=127", source]
    done = subprocess.run(narrow, capture_output=True, text=True)
    assert done.returncode
    assert "too large for an int to index" in done.stderr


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
