import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pbcobs
from pbcobs.recordings import read

ROWS = np.array([[0, 11, 2], [1e-6, 11.5, 2.25], [2e-6, 12, -2.5], [4e-6, 12.5, 2.75]])
LAYOUTS = {  # the header's encoding, the simulator, its flags, and the type of a channel
    "ascii": ("utf-8", "ngspice", "", None),
    "wide ascii": ("utf-16-le", "LTspice", "forward", None),
    "ngspice": ("utf-8", "ngspice", "", "<f8"),
    "qspice": ("cp1252", "QSPICE64\n.param temp=27\n.alias I(R1•X1) (1mho*V(out))", "", "<f8"),
    "ltspice": ("utf-16-le", "LTspice", "forward", "<f4"),
    "ltspice iv": ("cp1252", "LTspice IV", "forward", "<f4"),
    "double": ("utf-16-le", "LTspice", "forward double", "<f8"),
    "fastaccess": ("utf-16-le", "LTspice", "forward FastAccess", "<f4"),
}


def raw(layout, rows=ROWS, flags="real", offset=0, axis="time\ttime", last="I(L1)\tcurrent"):
    encoding, command, more, kind = LAYOUTS[layout]
    head = (
        f"Title: test\nPlotname: Analysis\nFlags: {flags} {more}\nNo. Variables: 3\n"
        f"No. Points: {len(rows):8}\nOffset: {offset:e}\nCommand: {command}\nVariables:\n"
        f"\t0\t{axis}\n\t1\tV(out)\tvoltage\n\t2\t{last}\n"
    )
    if kind is None:
        body = "".join(f"{k}" + "".join(f"\t{x:.17e}\n" for x in r) for k, r in enumerate(rows))
        return f"{head}Values:\n{body}".encode(encoding)
    parts = [(row[0], row[1:]) for row in rows]
    parts = [(rows[:, 0], rows[:, 1:].T)] if layout == "fastaccess" else parts
    body = b"".join(t.astype("<f8").tobytes() + x.astype(kind).tobytes() for t, x in parts)
    return f"{head}Binary:\n".encode(encoding) + body


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("raw") / "run.raw"

    def write_and_read(data, **options):
        path.write_bytes(data)
        recording = pbcobs.read_recording(path, **options)
        return np.column_stack([recording.t, *(recording[x] for x in recording.names)])

    return write_and_read


@pytest.mark.parametrize("layout", LAYOUTS)
@given(st.lists(st.tuples(*[st.floats(-1e6, 1e6, width=32)] * 2), min_size=2, max_size=9))
def test_any_numbers_come_back_exactly(load, layout, values):
    rows = np.column_stack([np.arange(len(values)) * 1e-7, values])
    np.testing.assert_array_equal(load(raw(layout, rows)), rows)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_file_cut_off_anywhere_is_refused(load, layout):
    data = raw(layout)
    for end in range(12, len(data) - 2 * ("ascii" in layout)):  # the last newline holds no data
        with pytest.raises(pbcobs.RecordingError, match=r"run\.raw: .*cut off"):
            load(data[:end])


@pytest.mark.filterwarnings("ignore:.*rises like a time")  # damage can leave a "t" in a name
@pytest.mark.parametrize("layout", LAYOUTS)
@given(st.randoms(use_true_random=False))
def test_damage_changes_one_value_or_is_refused(load, layout, random):
    data = bytearray(raw(layout))
    data[random.randrange(len(data))] = random.randrange(256)
    try:
        rows = load(data)
    except pbcobs.RecordingError:
        return
    assert (rows[:, 1:] != ROWS[:, 1:]).sum() <= 1 or layout == "fastaccess"  # if its flag is hit


@pytest.mark.parametrize("newline", [b"\n", b"\r\n", b"\r"])
def test_any_line_ends_and_none_at_the_end(load, newline):
    np.testing.assert_array_equal(load(raw("ascii").rstrip().replace(b"\n", newline)), ROWS)
    with pytest.raises(pbcobs.RecordingError, match="cut off"):
        load(raw("ascii")[:-2].replace(b"\n", newline))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_text_that_an_editor_has_saved_again(load, encoding):
    text = raw("ascii").decode().replace("\n", "\r\n")
    np.testing.assert_array_equal(load(text.encode(encoding)), ROWS)


def test_a_title_in_any_code_page(load):
    data = raw("ltspice iv").replace(b"test", "測定、一".encode("shift_jis"))
    np.testing.assert_array_equal(load(data), ROWS)


@pytest.mark.parametrize("layout", ["ngspice", "qspice", "ltspice", "wide ascii"])
def test_a_name_that_is_not_ascii(tmp_path, layout):
    (tmp_path / "run.raw").write_bytes(raw(layout, last="I(L§µ)\tcurrent"))
    assert pbcobs.read_recording(tmp_path / "run.raw").names == ("V(out)", "I(L§µ)")


def test_lines_cannot_be_chosen(load):
    with pytest.warns(UserWarning, match="first_line ignored"):
        np.testing.assert_array_equal(load(raw("ltspice"), first_line=2), ROWS)


def test_times_lose_their_sign_and_gain_the_offset(load):
    rows = ROWS.copy()
    rows[2, 0] *= -1
    np.testing.assert_allclose(load(raw("ltspice", rows, offset=1e-3))[:, 0], ROWS[:, 0] + 1e-3)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_step_must_be_chosen(load, layout):
    second = ROWS[:3] * [1, 2, 2]
    data = raw(layout, np.r_[ROWS, second], "real stepped")
    with pytest.raises(pbcobs.RecordingError, match=r"2 steps: 1 \(4 points.*pass step=1"):
        load(data)
    with pytest.raises(pbcobs.RecordingError, match="no step 3"):
        load(data, step=3)
    np.testing.assert_array_equal(load(data, step=2), second)


def test_qspice_steps_are_named_by_their_parameters(load):
    data = raw("qspice", np.r_[ROWS, ROWS * [1, 1, 2]], "real stepped", last="R\tparameter")
    with pytest.raises(pbcobs.RecordingError, match=r"1 \(R=2\), 2 \(R=4\)"):
        load(data)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (raw("ltspice", flags="complex", axis="frequency\tfrequency"), r"complex \(AC\)"),
        (raw("ngspice", ROWS[:1], axis="V(in)\tvoltage"), "operating point"),
        (raw("ascii", axis="V1\tvoltage"), "a sweep of V1"),
        (raw("ltspice") + bytes(16), "more data than the 4 points"),
    ],
    ids=["ac", "op", "dc", "surplus"],
)
def test_what_is_not_a_time_series_is_named(load, data, message):
    with pytest.raises(pbcobs.RecordingError, match=message):
        load(data)


def test_the_size_limit_counts_floats_as_doubles(load, monkeypatch):
    monkeypatch.setattr(read, "LARGEST_FILE", 20_000)
    with pytest.raises(pbcobs.RecordingError, match="unpacks to"):
        load(raw("ltspice", np.arange(3000.0).reshape(-1, 3)))


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
@pytest.mark.parametrize("filetype", ["ascii", "binary"])
def test_ngspice_itself(tmp_path, filetype):
    (tmp_path / "rc.cir").write_text(
        "rc\nV1 in 0 1 AC 1\nR1 in out 1k\nC1 out 0 1u\n"
        f".options filetype={filetype}\n.op\n.ac dec 2 1 100\n.tran 10u 2m uic\n.end\n"
    )
    command = ["ngspice", "-b", "-r", "rc.raw", "rc.cir"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=60)
    with pytest.warns(UserWarning, match="AC Analysis"):
        run = pbcobs.read_recording(tmp_path / "rc.raw")
    np.testing.assert_allclose(run["v(out)"], 1 - np.exp(-run.t / 1e-3), atol=1e-4)
