import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import pbcobs
from pbcobs.recordings import read

T, A, B = (
    np.arange(6) * 2e-3 - 4e-3,
    np.array([1.5, -2.25, 3, 0.125, 5, 6.5]),
    np.arange(6) / 4 + 10,
)


def rows(form, t=T):
    return "".join(
        form.format(k=k, t=t[k], ms=t[k] * 1e3, a=A[k], mv=A[k] * 1e3, b=B[k]) + "\n"
        for k in range(6)
    )


PLAIN = rows("{t},{a},{b}")
BESIDE = ["Record Length,6", "Sample Interval,2e-3", ",", "Source,CH1", ",", ","]


@pytest.fixture
def load(tmp_path):
    def write_and_read(text, encoding="utf-8", **options):
        (tmp_path / "capture.csv").write_bytes(text.encode(encoding))
        return pbcobs.read_recording(tmp_path / "capture.csv", **options)

    return write_and_read


def assert_whole(recording, names):
    assert recording.names == names
    np.testing.assert_allclose(recording.t, T, atol=1e-15)
    np.testing.assert_allclose([recording[name] for name in names], [A, B])


LAYOUTS = {
    "plain": ("t,a,b\n" + PLAIN, ("a", "b")),
    "no header": (PLAIN, ("column2", "column3")),
    "title only": ("Bench 3, run 12\n\n" + PLAIN, ("column2", "column3")),
    "preamble": (
        "SCOPE,609,Wave\n1,2000,3\n#1,23-Dec-2021 15:57:23,0\nTIME,a,b\n" + PLAIN,
        ("a", "b"),
    ),
    "stated units": (
        "Horizontal Units,ms,\nVertical Units,mV,A\nTIME,a,b\n" + rows("{ms},{mv},{b}"),
        ("a", "b"),
    ),
    "units row": (
        "Time,Channel A,Channel B\n(ms),(mV),(V)\n\n" + rows("{ms},{mv},{b}"),
        ("Channel A", "Channel B"),
    ),
    "a strange unit": ("time,a,b\nms,mV,degC\n" + rows("{ms},{mv},{b}"), ("a", "b")),
    "a unit as the name": ("Seconds,CH1,CH2\n" + PLAIN, ("CH1", "CH2")),
    "numbered channels": ("x-axis,1,2\nsecond,Volt,Volt\n" + PLAIN, ("1", "2")),
    "units in names": ('"Time / ms","a [mV]","b (A)"\n' + rows("{ms},{mv},{b}"), ("a", "b")),
    "both": ("t (ms),a (mV),b\nms,-,V\n" + rows("{ms},{mv},{b}"), ("a", "b")),
    "capitals": ("TIME (MS),A (MV),B\n" + rows("{ms},{mv},{b}"), ("A", "B")),
    "suffixes": ("time_ms,a_mV,v_s\n" + rows("{ms},{mv},{b}"), ("a", "v_s")),
    "index": (
        "X,a,b,Start,Increment,\nSequence,Volt,Volt,-4e-3,2e-3\n" + rows("{k},{a},{b},"),
        ("a", "b"),
    ),
    "index below settings": (
        "Start,-4 ms\nIncrement,2 ms\nIndex,a,b\n" + rows("{k},{a},{b}"),
        ("a", "b"),
    ),
    "rate only": ("Sample rate: 0.5 kHz\nStart: -0.004\na,b\n" + rows("{a},{b}"), ("a", "b")),
    "time second": ("note,Time,a,b\n" + rows("ok,{t},{a},{b}"), ("a", "b")),
    "comma in name": ("time,V(a,d),I(L1)\n" + PLAIN, ("V(a,d)", "I(L1)")),
    "repeated time": (rows(" {t}  {a}  {t} {b} "), ("column2", "column4")),
    "repeated names": ("t,v,t,v\n" + rows("{t},{a},{t},{b}"), ("v", "v_2")),
    "settings beside": (
        "".join(f"{s},,{r},\n" for s, r in zip(BESIDE, PLAIN.split(), strict=True)),
        ("column5", "column6"),
    ),
    "trailing": ("t,a,b,,\n,,,,\n" + rows("{t},{a},{b},,\n") + ",,,,\n\nEnd of data\n", ("a", "b")),
    "tabs": ("t\ta\tb\n" + PLAIN.replace(",", "\t"), ("a", "b")),
    "spaces": ("# Time (ms)  a (mV)  b\n" + rows("  {ms}   {mv} {b}"), ("a", "b")),
    "decimal commas": ("Zeit;a;b\n" + rows("{t};{a};{b}").replace(".", ","), ("a", "b")),
    "spaced commas": (rows("{t} {a} {b}").replace(".", ","), ("column2", "column3")),
    "quoted commas": ("t,a,b\n" + rows('"{t}","{a}","{b}"').replace(".", ","), ("a", "b")),
    "declared": ("sep=;\nt;a;b\n" + PLAIN.replace(",", ";"), ("a", "b")),
    "no last newline": ("t,a,b\n" + PLAIN.rstrip(), ("a", "b")),
}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(load, layout, newline):
    text, names = LAYOUTS[layout]
    assert_whole(load(text.replace("\n", newline)), names)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
def test_encodings(load, encoding):
    assert_whole(load("t (µs);a;b\n" + rows("{t};{a};{b}", T * 1e6), encoding), ("a", "b"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be"])
def test_greek_is_not_taken_for_windows_1252(load, encoding):
    assert_whole(load("t (μs),R (Ω),Δi\n" + rows("{t},{a},{b}", T * 1e6), encoding), ("R", "Δi"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("padding", ["\0", "\0" * 500, "\x1a"], ids=["one", "many", "Ctrl-Z"])
def test_padding_after_the_text(load, encoding, padding):
    text = "t (µs),a,b\n" + rows("{t},{a},{b}", T * 1e6)
    assert_whole(load(text + padding, encoding), ("a", "b"))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_first_odd_character_may_come_late(load, encoding):
    text = "t;v\n" + "".join(f"{k};{k:_}\n" for k in range(1100)).replace("_", "\xa0")
    assert load(text, encoding)["v"][-1] == 1099


@pytest.mark.parametrize("encoding", ["shift_jis", "utf-32"])
@pytest.mark.parametrize("end", ["", "\n"])  # an even number of bytes is valid UTF-16
def test_another_encoding_is_asked_for(load, tmp_path, encoding, end):
    with pytest.raises(pbcobs.RecordingError, match=r"not text in UTF-8.*pass encoding=NAME"):
        load("測定、一\nt,a,b\n" + PLAIN + end, encoding)
    assert_whole(pbcobs.read_recording(tmp_path / "capture.csv", encoding=encoding), ("a", "b"))


def test_a_guessed_code_page_is_reported(load, tmp_path):
    with pytest.warns(UserWarning, match="Windows-1252"):
        load("t,ток,b\n" + PLAIN, "cp1251")
    assert_whole(pbcobs.read_recording(tmp_path / "capture.csv", encoding="cp1251"), ("ток", "b"))


@pytest.mark.parametrize("gap", ["", " ", "NaN", "#N/A"])
def test_an_empty_cell_is_a_missing_sample(load, gap):
    recording = load(f"t,a,b\n0,{gap},1\n1,2,{gap}\n2,{gap},{gap}\n3,4,5\n4,4,5\n5,4,5\n")
    np.testing.assert_array_equal(recording["a"][:4], [np.nan, 2, np.nan, 4])
    np.testing.assert_array_equal(recording["B"][:4], [1, np.nan, np.nan, 5])


@given(
    st.lists(st.floats(-1e12, 1e12) | st.just(np.nan), min_size=1, max_size=30),
    st.sampled_from([",.", ";,", ";.", "\t,", "\t."]),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, values, dialect):
    cells = [("0.5", "1.5", "2.5")] + [
        (f"{k + 1}.5", "1", "" if x != x else repr(x)) for k, x in enumerate(values)
    ]
    lines = ["t", "a", "b"], *cells
    path = tmp_path_factory.mktemp("numbers") / "numbers.txt"
    path.write_text("".join(dialect[0].join(row).replace(".", dialect[1]) + "\n" for row in lines))
    np.testing.assert_array_equal(pbcobs.read_recording(path)["b"][1:], values)


@pytest.mark.parametrize(
    ("text", "message", "option"),
    [
        (
            "t,a,b\n" + PLAIN + "0,1,2\n",
            "line 8: time runs backwards.*last_line=7",
            {"last_line": 7},
        ),
        (
            "t,a,b\n" + PLAIN + "0.008,1",
            "line 8: the row is cut off.*last_line=7",
            {"last_line": 7},
        ),
        ("t,a,b\n" + PLAIN + "0.008,1,2,3\n", "line 8: the row has 4 cells", {"last_line": 7}),
        ("t,a,b\n" + PLAIN + "0.008,1 V,2\n", "line 8: '1 V' is not a number", {"last_line": 7}),
        ("t,a,b\n" + PLAIN + ",1,2\n", "line 8: the time is missing", {"last_line": 7}),
        ("t,a,b\n" + PLAIN + "t,a,b\n" + PLAIN, "line 8: 't' is not a number", {"last_line": 7}),
        (
            rows("{t:.4e},{a:.4e},{b:.4e}") + "8.0000e-03,1.0000e+00,1.00",
            "line 7: .*cut off",
            {"last_line": 6},
        ),
        ("t (ticks),a,b\n" + rows("{ms},{a},{b}"), "'ticks'.*time_unit=", {"time_unit": "ms"}),
        ("clock,a,b\n" + PLAIN, "no time base.*time=", {"time": "clock"}),
        ("t,a\n" + PLAIN, "line 1 .*names=", {"names": ["t", "a", "b"]}),
        ("t,a,t,b\n" + rows("{t},{a},{k},{b}"), "line 2: the time columns differ", None),
        ("t;a;b\n" + rows("{t};{a};{b}").replace("-2.25", "-2,25"), "line 3.*decimal marks", None),
        ("t,a,b\n0,x1,2\n" + PLAIN, "line 2", None),
        ("t,a,b\nO.5,1.5,2.5\n" + PLAIN, "line 2", None),
        ("t (s),a,b\nms,V,V\n" + PLAIN, "line 2: .*contradicts", {"names": "t,a,b"}),
        ("", "no rows of numbers", None),
        ("\0\1\2\3 binary 1,2\n" * 9, "not text", None),
    ],
)
def test_what_is_broken_is_named_and_can_be_settled(load, text, message, option):
    with pytest.raises(pbcobs.RecordingError, match=message):
        load(text)
    if option:
        recording = load(text, **option)
        assert_whole(recording, recording.names)


@pytest.mark.parametrize(
    "text", ["a,b\n" + rows("{a},{b}"), "X,a,b\n" + rows("{k},{a},{b}"), rows("{k},{a}")]
)
def test_no_time_base_is_settled_by_dt(load, text):
    with pytest.raises(pbcobs.RecordingError, match=r"no time base.*dt="):
        load(text)
    np.testing.assert_allclose(load(text, dt=2e-3).t, T - T[0])


def test_commas_that_could_be_thousands_are_not_guessed(load):
    text = "t;a\n1;1,234\n2;2,500\n3;12,750\n"
    with pytest.raises(pbcobs.RecordingError, match=r"line .*thousands"):
        load(text)
    assert load(text, decimal=",")["a"][0] == 1.234


def test_a_wrong_name_lists_the_right_ones(load):
    recording = load("t,Vout (mV),gate\n" + PLAIN)
    assert recording["Vout (mV)"] is recording["VOUT"]
    with pytest.raises(KeyError, match=r"did you mean 'Vout'\? Known: Vout, gate"):
        recording["v_out"]


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("clock", [{"time": T[:, None]}, {"Tstart": -4e-3, "Tinterval": 2e-3}])
def test_array_files(tmp_path, suffix, clock):
    path, variables = (
        tmp_path / f"capture{suffix}",
        {**clock, "a": A, "b": B.astype(np.float32), "note": "x"},
    )
    np.savez(path, **variables) if suffix == ".npz" else savemat(path, {"run": variables})
    assert_whole(pbcobs.read_recording(path), ("a", "b"))
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(pbcobs.RecordingError, match="not a readable"):
        pbcobs.read_recording(path)


def test_pickled_objects_are_not_loaded(tmp_path):
    np.savez(tmp_path / "objects.npz", t=T, a=np.array([{}] * 6))
    with pytest.raises(pbcobs.RecordingError, match="allow_pickle"):
        pbcobs.read_recording(tmp_path / "objects.npz")


def test_the_size_limit_holds_before_and_after_unpacking(load, tmp_path, monkeypatch):
    monkeypatch.setattr(read, "LARGEST_FILE", 5000)
    np.savez_compressed(tmp_path / "zeros.npz", t=np.zeros(10**4), a=np.zeros(10**4))
    with pytest.raises(pbcobs.RecordingError, match="unpacks to"):
        pbcobs.read_recording(tmp_path / "zeros.npz")
    with pytest.raises(pbcobs.RecordingError, match="over the limit"):
        load(PLAIN * 100)


def test_a_trajectory_reads_back(cuk, tmp_path):
    run = pbcobs.simulate(
        cuk,
        pbcobs.PIPBC(cuk, 1e-5, -15),
        pbcobs.GPEBO(cuk, 1e-5),
        duration=0.6,
        dropout=0.7,
        seed=0,
    )
    run.to_csv(tmp_path / "run.csv")
    recording = pbcobs.read_recording(tmp_path / "run.csv")
    assert ("t", *recording.names) == tuple(run.columns)
    np.testing.assert_array_equal(recording["v_out_measured"], run.measurement)


def test_a_time_column_named_by_its_unit_is_scaled(load):
    assert_whole(load("ms,alpha,beta\n" + rows("{ms},{a},{b}"), time="ms"), ("alpha", "beta"))


def test_the_overrange_marker_is_a_missing_sample(load):
    recording = load("t,a\n0,1\n1,9.9E+37\n2,-9.9E+37\n3,9.91E+37\n4,2\n")
    np.testing.assert_equal(recording["a"], [1, np.nan, np.nan, np.nan, 2])


def test_a_column_with_thousands_is_refused_and_not_dropped(load):
    with pytest.raises(pbcobs.RecordingError, match=r"line 2: '1\.000,5'"):
        load("t;a;b\n" + "".join(f"{k},5;1.00{k},5;2\n" for k in range(6)))


def test_a_bad_first_row_can_be_skipped_without_losing_the_header(load):
    text = "t (ms),a,b\n-8,1,1\n-6,OVER,1\n" + rows("{ms},{a},{b}")
    with pytest.raises(pbcobs.RecordingError, match="first_line=4"):
        load(text)
    assert_whole(load(text, first_line=4), ("a", "b"))
