"""The export's log, from the interrupt through a serial console to `read_recording`."""

import ctypes
import functools
import shutil
import zlib

import numpy as np
import pytest

import pbcobs
from pbcobs.cli import main
from reference.firmware import CortexM4, Host, macros, needs_arm, needs_cc, run

pytest.importorskip("numba")

from reference.trial import regulators
from reference.trial.boards import BOARDS
from reference.trial.plant import Plant

pytestmark = [needs_cc, pytest.mark.slow]

BOARD, ROWS = BOARDS["twist_buck"], 200
V_IN, LOST, MISSING_READING = BOARD.values["v_in"], 0x80, 7


def design(method="linear", protection=True, **options):
    return regulators.design_for(BOARD, method=method, protection=protection, **options)


class Rig:
    """The C on an independent plant, and what a log should hold of that."""

    def __init__(self, host, size):
        self.c, self.size, self.rows = host.another(), size, []
        self.plant, self.duty = Plant(BOARD.kind, BOARD.values), 0.0

    def run(self, steps, reading=1.0, v_in=V_IN):
        for _ in range(steps):
            duty = self.c.step(sample := reading * self.plant.v_out, v_in)
            gates, fault = self.c.call("gates", returns=ctypes.c_bool), self.ask("fault")
            self.rows.append((sample, v_in, duty, self.c.status, gates, fault))
            self.plant.step(self.duty, BOARD.dt) if gates else self.plant.coast(BOARD.dt)
            self.duty = duty
        return self

    def ask(self, name, *arguments):
        return getattr(self.c.library, f"pbc_{name}")(self.c.state, *arguments) & 0xFF

    def dump(self):
        line, lines = ctypes.create_string_buffer(1000), []
        while self.ask("log_line", len(lines), line):
            assert len(line.value) < self.size
            lines.append(line.value)
        return lines

    def capture(self, reading=1.0):
        self.ask("log_arm", ROWS), self.ask("log_trigger")
        return self.run(ROWS + 5, reading).dump()


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    @functools.cache
    def built(method):
        pbcobs.export_c(design(method), folder := tmp_path_factory.mktemp("log"), log=ROWS)
        return Host(folder, np.float32), macros(folder)["LOG_LINE"]

    return lambda method="linear": Rig(*built(method))


@pytest.fixture
def read(tmp_path):
    def read(lines, **options):
        (tmp_path / "console.log").write_bytes(b"".join(lines))
        return pbcobs.read_recording(tmp_path / "console.log", **options)

    return read


def table(recording):
    return np.column_stack([recording[name] for name in recording.names])


@pytest.mark.parametrize("method", ["linear", "passivity"])
def test_it_stops_a_quarter_of_the_ring_after_a_fault(rig, read, method):
    board = rig(method).run(450)
    assert not board.ask("log_stopped")
    assert board.dump() == []
    log = read(board.run(300, reading=np.nan).dump())
    end = [row[-1] for row in board.rows].index(MISSING_READING) + ROWS // 4
    assert log.names == ("v_out", "v_in", "duty", "status", "gates", "fault")
    assert log.t == pytest.approx(BOARD.dt * np.arange(ROWS), rel=1e-12)
    np.testing.assert_array_equal(table(log), np.float32(board.rows[end - ROWS : end]))


def test_it_captures_a_start_and_can_be_armed_again(rig, read):
    board = rig()
    np.testing.assert_array_equal(table(read(board.capture())), np.float32(board.rows[:ROWS]))
    board.ask("log_trigger")
    assert board.run(5).ask("log_stopped")
    board.ask("log_arm", 10), board.run(30).ask("log_trigger")
    log = read(board.run(20).dump())
    np.testing.assert_array_equal(table(log), np.float32(board.rows[-50:-10]))


def test_an_input_that_is_still_to_come_is_no_trigger(rig, read):
    board = rig().run(2 * ROWS, v_in=0.0).run(ROWS)
    assert not board.ask("log_stopped")
    board.ask("log_stop")
    np.testing.assert_array_equal(table(read(board.dump())), np.float32(board.rows[-ROWS:]))


def test_without_protection_lost_samples_trigger_it(tmp_path, read):
    pbcobs.export_c(design(protection=False, blind=True), tmp_path, dtype="float64", log=128)
    board = Rig(Host(tmp_path, np.float64), macros(tmp_path)["LOG_LINE"])
    for k in range(3 * ROWS):
        board.c.step(1.0 if k < ROWS else np.inf)
    log = read(board.dump())
    assert log.names == ("v_out", "duty", "status")
    assert np.count_nonzero(log["status"].astype(int) & LOST) == 32
    assert len(log) == 128
    assert (log["v_out"][0], np.isnan(log["v_out"][-1])) == (1, True)


@pytest.mark.parametrize(
    "console",
    [
        lambda x: b"[12:00:01.250] I (312) app: " + x,
        lambda x: b"\x1b[0;32m" + x[:20] + b"\x1b[0m" + x[20:],
        lambda x: b"1.5,2.5,3\r\n\xff\xfe\x80 boot @ 170 MHz\n" + x + b"uart:~$ ",
        lambda x: x.rstrip(),
        lambda x: x[:25] + x,
        lambda x: x.replace(b" ", b"\t"),
        lambda x: x.decode().encode("utf-16-le"),
    ],
)
def test_it_is_read_among_other_output(rig, read, console):
    lines = rig().capture()
    np.testing.assert_array_equal(table(read(map(console, lines))), table(read(lines)))


def test_damage_gives_no_wrong_number_and_no_shift(rig, read):
    lines = rig().capture()
    whole, damaged = read(lines), [*lines]
    for k in range(len(lines[20]) - 2):  # a flipped bit in each place of a line
        line = lines[20 + k]
        damaged[20 + k] = line[:k] + bytes([line[k] ^ 1]) + line[k + 1 :]
    with pytest.warns(UserWarning, match=f"{k + 4} of the log's 200 rows are lost or garbled"):
        log = read(damaged[4:])
    expected = table(whole)
    expected[19 : 20 + k] = np.nan
    np.testing.assert_array_equal(log.t, whole.t[3:])
    np.testing.assert_array_equal(table(log), expected[3:])
    np.testing.assert_array_equal(table(read(damaged + lines[:100])), table(whole))


def test_two_logs_are_never_mixed(rig, read):
    first, second = rig().capture(), rig().capture(reading=1.01)
    with pytest.warns(UserWarning, match="has 2 logs, and the last"):
        np.testing.assert_array_equal(table(read(first + second)), table(read(second)))
    with pytest.warns(UserWarning, match="from row 99 on"):
        assert len(read([*first[:100], first[100][:30], *second[100:]], step=1)) == 99
    with pytest.raises(pbcobs.RecordingError, match="no log 3"):
        read(first + second, step=3)


def test_a_dump_that_cannot_be_read_says_why(rig, read):
    lines = rig().capture()
    later = lines[0].split(b" *")[0].replace(b"log 1", b"log 2")
    for cause, kept in {
        "first and its last line are lost": lines[1:-1],
        "none is intact": lines[:1],
        "upgrade": [later + b" *%08x" % zlib.crc32(later)],
    }.items():
        with pytest.raises(pbcobs.RecordingError, match=cause):
            read(kept)


@needs_arm
@pytest.mark.parametrize("method", ["linear", "passivity"])
def test_it_adds_at_most_25_instructions(rig, tmp_path, method):
    rows, worst = rig(method).run(600).run(30, reading=np.nan).rows, []
    for log in (None, 2048):
        pbcobs.export_c(design(method), tmp_path, log=log)
        chip, counts = CortexM4(tmp_path), []
        chip.count_instructions()
        for row in rows:
            chip.call("step", *row[:2])
            counts.append(chip.instructions)
        worst.append(max(counts))
    assert 0 < worst[1] - worst[0] <= 25


@pytest.mark.parametrize("compiler", [["c++", "-xc++", "-std=c++20"], ["avr-gcc", "-std=c99"]])
def test_it_compiles_as_cpp_and_with_a_short_int(tmp_path, compiler):
    if not shutil.which(compiler[0]):
        pytest.skip(f"there is no {compiler[0]}")
    _, source = pbcobs.export_c(design(), tmp_path, log=1000)
    run(*compiler, "-Wall", "-Werror", "-fsyntax-only", source)


def test_the_command_adds_it_only_when_asked(tmp_path):
    for flags in (["--log", "64"], []):
        main(["export-c", "buck", "--method", "linear", "--out", str(tmp_path), *flags])
        text = (tmp_path / "pbc.h").read_text() + (tmp_path / "pbc.c").read_text()
        assert ("pbc_log" in text.lower()) == ("#define PBC_LOG 64" in text) == bool(flags)


def test_what_cannot_have_a_log_is_refused(tmp_path):
    for subject, log, error, cause in [
        (pbcobs.GPEBO(BOARD.converter, BOARD.dt), 64, ValueError, "only a regulator from design"),
        (design(), 3, ValueError, "log must be from 4"),
        (design(), True, TypeError, "log must be an integer"),
    ]:
        with pytest.raises(error, match=cause):
            pbcobs.export_c(subject, tmp_path, log=log)
    assert not [*tmp_path.iterdir()]


def test_diagnose_reads_the_dump_of_a_start_though_rows_are_lost(tmp_path, read):
    pbcobs.export_c(design("passivity"), tmp_path, log=2048)
    board = Rig(Host(tmp_path, np.float32), macros(tmp_path)["LOG_LINE"])
    board.plant = Plant(BOARD.kind, BOARD.values | {"C": BOARD.values["C"] + 470e-6})
    board.ask("log_arm", 2048), board.ask("log_trigger")
    lines = board.run(2100).dump()
    with pytest.warns(UserWarning, match="lost"):
        log = read([b"boot\r\n", *lines[:700], *lines[702:], b"ok\r\n"])
    with pytest.warns(UserWarning, match="lacks 2 values"):
        found = pbcobs.diagnose(BOARD.converter, log)
    assert found.findings.keys() - {"unlearned"} == {"C"}
    assert found.delay == pytest.approx(1, abs=0.2)
