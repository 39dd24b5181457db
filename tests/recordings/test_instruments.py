import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pbcobs
from pbcobs import RecordingError
from pbcobs.recordings.table import Hints, assemble
from pbcobs.recordings.text import read_text

DT = 2.5e-7
PAIRS = [(5 + k / 8, 1500 - 125.0 * k) for k in range(8)]
pairs = st.lists(
    st.tuples(*[st.integers(-(10**5), 10**5).map(lambda n: n / 8)] * 2), min_size=7, max_size=20
)


def load(text, **settled):
    hints = Hints(**settled)
    return assemble(read_text(text.encode(), hints), hints)


def rows(form, values):
    return "".join(
        form.format(t=k * DT, ns=k * 250, a=a, b=b) + "\n" for k, (a, b) in enumerate(values)
    )


def yokogawa(values, time=""):
    n = len(values)
    return (
        f'"Model","X"\n"TraceName","a  ","b  ",\n"BlockSize",{n},{n},\n"VUnit","V","A",\n'
        f'"Time",10:20:30,10:20:30,\n"HUnit","s","s",\n"HResolution",{DT},{DT},\n"HOffset",0,0,\n'
    ) + rows(time + ",{a:.8e},{b:.8e}", values)


def labview(values, form="\t{a:.6f}\t{b:.6f}", names="a\tb", gap="\t"):
    n = len(values)
    return (
        "LabVIEW Measurement\t\nSeparator\tTab\nTime\t10:20:30\n***End_of_Header***\t\n\t\n"
        f"Channels\t2\t\t\nSamples\t{n}{gap}{n}\t\nY_Unit_Label\tVolts{gap}Amps\t\n"
        f"X0\t0.0E+0{gap}0.0E+0\t\nDelta_X\t{DT}{gap}{DT}\t\n***End_of_Header***\t\t\t\n"
        f"X_Value\t{names}\tComment\n"
    ) + rows(form, values)


def ltspice(*steps):
    return "time\ta\tb\n" + "".join(
        f"Step Information: R={k + 1}K  (Run: {k + 1}/{len(steps)})\n"
        + rows("{t:.8e}\t{a:.8e}\t{b:.8e}", values)
        for k, values in enumerate(steps)
    )


def grouped(values, space=" ", delimiter=";"):
    text = "t;a;b\n" + rows("{t:.8f};{a:_.4f};{b:_.4f}", values)
    return text.replace("_", space).replace(".", ",").replace(";", delimiter)


LAYOUTS = {
    "Yokogawa": yokogawa,
    "Yokogawa with times": lambda v: yokogawa(v, "{t:.8e}"),
    "LabVIEW": labview,
    "LabVIEW, decimal commas": lambda v: labview(v).replace(".", ","),
    "LabVIEW, one X": lambda v: labview(v, "{t:.8f}\t{a:.6f}\t{b:.6f}"),
    "LabVIEW, an X each": lambda v: labview(
        v, "{t:.8f}\t{a:.6f}\t{t:.8f}\t{b:.6f}", "a\tX_Value\tb", "\t\t"
    ),
    "LTspice": ltspice,
    "Rohde & Schwarz": lambda v: "in s,a in V,b in A\n" + rows("{t:.5E},{a:.8E},{b:.8E}", v),
    "ISO": lambda v: "Time [s],a,b\n" + rows("2031-05-06T07:08:09.{ns:09}Z,{a:.4f},{b:.4f}", v),
    "ISO, no zone": lambda v: "when;a;b\n" + rows("2031-05-06 07:08:09.{ns:09};{a:.4f};{b:.4f}", v),
    "thousands": grouped,
    "thousands and tabs": lambda v: grouped(v, " ", "\t"),
    "no-break thousands": lambda v: grouped(v, "\xa0", " "),
    "thin thousands": lambda v: grouped(v, "\u202f"),
}


def assert_holds(recording, values):
    assert recording.names == ("a", "b")
    np.testing.assert_allclose(recording.t, np.arange(len(values)) * DT, rtol=1e-12)
    np.testing.assert_array_equal(np.c_[recording["a"], recording["b"]], values)


@pytest.mark.parametrize("layout", LAYOUTS)
@given(values=pairs, newline=st.sampled_from(["\n", "\r\n"]))
def test_what_is_written_is_read_back(layout, values, newline):
    assert_holds(load(LAYOUTS[layout](values).replace("\n", newline)), values)


@pytest.mark.parametrize("layout", LAYOUTS)
@given(values=pairs, data=st.data())
def test_a_cut_file_gives_its_whole_rows_or_is_refused(layout, values, data):
    text = LAYOUTS[layout](values)
    # Without a stated format, it takes a few rows to show how long a number should be.
    known = layout.startswith(("Yoko", "Lab"))
    least = 0 if known else len(LAYOUTS[layout](values[:6]))
    try:
        recording = load(text[: data.draw(st.integers(least, len(text)))])
    except RecordingError:
        return
    assert_holds(recording, values if known else values[: len(recording)])


@pytest.mark.parametrize("layout", LAYOUTS)
@given(values=pairs, data=st.data(), junk=st.sampled_from(["?", "x", "\0", "\ufffd", "1.2.3"]))
def test_a_damaged_row_is_refused(layout, values, data, junk):
    lines = LAYOUTS[layout](values).splitlines()
    k = data.draw(st.integers(len(lines) - len(values) + 3, len(lines) - 2))
    at = data.draw(st.integers(0, len(lines[k])))
    lines[k] = lines[k][:at] + junk + lines[k][at:]
    try:
        recording = load("\n".join(lines) + "\n")
    except RecordingError:
        return
    assert_holds(recording, values)


@pytest.mark.parametrize("write", [yokogawa, labview])
def test_fewer_rows_than_stated_are_named_as_cut_off(write):
    lines = write(PAIRS).splitlines(keepends=True)[:-2]
    with pytest.raises(RecordingError, match=f"cut off.*6 of the 8 rows.*last_line={len(lines)}"):
        load("".join(lines))
    assert_holds(load("".join(lines), last_line=len(lines)), PAIRS[:6])


def test_keyed_headers_give_units_and_the_start():
    text = yokogawa(PAIRS).replace('"A"', '"mA"').replace('"HOffset",0,0', '"HOffset",-1,-1')
    recording = load(text)
    assert (recording.t[0], recording["b"][0]) == (-1, 1.5)
    assert load(text, first_line=11).t[0] == recording.t[2]
    with pytest.raises(RecordingError, match="differ in HOffset"):
        load(text.replace("-1,-1", "-1,-2"))


def test_labview_comments_and_segments():
    assert_holds(load(labview(PAIRS).replace("1500.000000", "1500.000000\tload on")), PAIRS)
    with pytest.raises(RecordingError, match=r"another segment.*last_line=20"):
        load(labview(PAIRS) * 2)


def test_steps_are_named_and_picked():
    text = ltspice(PAIRS, PAIRS[::-1])
    with pytest.raises(RecordingError, match=r"2 steps \(1: R=1K; 2: R=2K\); pass step=1"):
        load(text)
    assert_holds(load(text, step=1), PAIRS)
    assert_holds(load(text, step=2), PAIRS[::-1])
    for wrong in text, yokogawa(PAIRS), grouped(PAIRS):
        with pytest.raises(RecordingError, match="no step 3"):
            load(wrong, step=3)
    with pytest.raises(RecordingError, match="cut off"):
        load(text[: text.rindex("Step")])


def test_a_stated_increment_outranks_a_rising_channel():
    recording = load(f"Sample Interval,{DT},s\n" + rows("{a},{b}", PAIRS))
    assert recording.t[1] == DT
    assert recording["column1"][0] == 5


@pytest.mark.parametrize("first", [[0.7, 1.1, 2.9, 3.2, 4.8], [3, 1.5, 4, 1, 5.5]])
def test_a_channel_is_not_taken_for_the_time(first):
    text = "".join(f"{x},2.5\n" for x in first)
    with pytest.raises(RecordingError, match=r"no time base.*dt="):
        load(text)
    np.testing.assert_array_equal(load(text, dt=1)["column1"], first)


def test_uneven_times_without_a_name_are_read_with_a_warning():
    text = "0,1\n1e-9,2\n5e-9,3\n4e-8,4\n"
    with pytest.warns(UserWarning, match="time='column1'"):
        assert load(text).t[-1] == load(text, time="column1").t[-1] == 4e-8


@pytest.mark.parametrize("cell", ["1.5 V", "15m", "1,234,567", "12 34"])
def test_no_numeric_column_is_dropped_without_a_word(cell):
    with pytest.warns(UserWarning, match="'b' is left out"):
        load("t;a;b\n" + rows("{t};{a};" + cell, PAIRS))


def test_stamps_cross_zones_and_days():
    text = "when,gate\n2031-03-29T23:59:59.5+01:00,1\n2031-03-30T01:00:00+02:00,2\n"
    assert list(load(text).t) == list(load(text, time="when").t) == [0, 0.5]
    assert load(text, dt=1).names == ("gate",)
    with pytest.raises(RecordingError, match=r"line 3.*not a time stamp"):
        load(text.replace("03-30", "03-32"))


@pytest.fixture
def faults():
    folder = Path(os.environ.get("PBCOBS_DATA", "")) / "faults"
    if "PBCOBS_DATA" not in os.environ or not folder.is_dir():
        pytest.skip("needs the folder that PBCOBS_DATA names")
    return folder


@pytest.mark.parametrize(
    ("name", "microseconds", "first"),
    [
        ("yokogawa.csv", np.arange(-2, 10), {"vout": 11, "il": 2}),
        ("thousands_spaces.csv", np.arange(4) * 500, {"Vout": 11.95, "IL": 1.2505}),
        ("rs_in_s.csv", np.arange(-2, 2), {"C1": 11.95, "C2": 1.25}),
        ("ltspice_one_step.txt", np.arange(4), {"V(out)": 11, "I(L1)": 2}),
        ("labview_no_x.lvm", np.arange(12) * 10, {"vout": 11, "il": 2}),
        ("iso_time.csv", [0, 10, 12, 20, 22, 30], {"gate": 0, "sync": 0}),
    ],
)
def test_outside_files(faults, name, microseconds, first):
    recording = pbcobs.read_recording(faults / name)
    np.testing.assert_allclose(recording.t * 1e6, microseconds, atol=1e-9)
    assert {name: recording[name][0] for name in recording.names} == pytest.approx(first)


def test_outside_files_that_need_an_option(faults):
    with pytest.raises(RecordingError, match=r"no time base.*dt="):
        pbcobs.read_recording(faults / "rs_two_channels.Wfm.csv")
    with pytest.raises(RecordingError, match=r"Rl=4.*Rl=8.*step=1"):
        pbcobs.read_recording(faults / "ltspice_two_steps.txt")
    assert load((faults / "ltspice_two_steps.txt").read_text(), step=2)["V(out)"][0] == 12


def test_a_bad_first_row_with_a_stamp_is_not_taken_for_the_header():
    with pytest.raises(RecordingError, match="line 2: '#DIV/0!' is not a number"):
        load(LAYOUTS["ISO"](PAIRS).replace(",5.0000,", ",#DIV/0!,"))


def test_keys_are_known_in_any_case():
    assert_holds(load(yokogawa(PAIRS).lower()), PAIRS)
