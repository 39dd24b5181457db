import functools
import gzip
import io
import os
import struct
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import pbcobs
from pbcobs.recordings import read

T, A, B = np.arange(5) * 1e-5, np.linspace(11, 11.4, 5), np.linspace(2, 2.4, 5)
PLAIN = {"t": T, "a": A, "b": B}


def mat(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def npz(variables):
    np.savez_compressed(file := io.BytesIO(), **variables)
    return file.getvalue()


def mat73(variables):
    h5py = pytest.importorskip("h5py")

    def put(group, name, value):
        kind = "struct"
        if isinstance(value, dict):
            node = group.create_group(name)
            for field, x in value.items():
                put(node, field, x)
        elif isinstance(value, list):
            node, store = group.create_group(name), group.file.require_group("#refs#")
            for field in value[0]:
                references = [[put(store, str(len(store)), x[field]).ref] for x in value]
                node.create_dataset(field, data=references, dtype=h5py.ref_dtype)
        else:
            kind = "char" if isinstance(value, str) else "double"
            value = np.frombuffer(value.encode("utf-16-le"), "<u2") if kind == "char" else value
            node = group.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(file := io.BytesIO(), "w", userblock_size=512) as root:
        for name, value in variables.items():
            put(root, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(512) + file.getvalue()[512:]


def xlsx(variables, above=(), notes=None):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [*above, list(variables), *zip(*variables.values(), strict=True)]:
        book.active.append(row)
    if notes:
        book.create_sheet("Notes", 0).append(notes)
    book.save(file := io.BytesIO())
    return file.getvalue()


FORMATS = {
    "4.mat": lambda variables: mat(variables, format="4"),
    "6.mat": lambda variables: mat({"run": variables}),
    "7.mat": lambda variables: mat({"run": variables}, do_compression=True),
    "73.mat": mat73,
    "a.npz": npz,
    "a.xlsx": xlsx,
}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("structured")

    def write_and_read(data, name="a.mat", **options):
        (folder / name).write_bytes(data)
        return pbcobs.read_recording(folder / name, **options)

    return write_and_read


def assert_holds(recording, channels, t=T):
    assert set(recording.names) == set(channels)
    np.testing.assert_allclose(recording.t, t, atol=1e-18)
    for name, values in channels.items():
        np.testing.assert_allclose(recording[name], values, rtol=1e-14)


@pytest.mark.parametrize("name", FORMATS)
@given(st.lists(st.floats(-1e12, 1e12, allow_subnormal=False), min_size=5, max_size=5))
def test_any_numbers_come_back(load, name, values):
    data = FORMATS[name](PLAIN | {"b": np.array(values)})
    assert_holds(load(data, name), {"a": A, "b": values})


@pytest.mark.parametrize("name", FORMATS)
@given(st.integers(4, 30))
def test_a_cut_off_file_is_refused_by_name(load, name, lost):
    with pytest.raises(pbcobs.RecordingError, match=f"{name}: .*cut off"):
        load(FORMATS[name](PLAIN)[:-lost], name)


@functools.cache
def intact(name):
    """Write it once: a workbook holds the time, so its length changes from second to second."""
    return FORMATS[name](PLAIN)


@pytest.mark.parametrize("name", FORMATS)
@given(st.randoms(use_true_random=False))
def test_damage_is_read_or_refused(load, name, random):
    data = bytearray(intact(name))
    data[random.randrange(len(data))] = random.randrange(256)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            recording = load(data, name)
        except pbcobs.RecordingError:
            return
    if name in ("7.mat", "a.npz", "a.xlsx"):  # these have checksums
        assert_holds(recording, {x: PLAIN[x] for x in recording.names})


@pytest.mark.parametrize("name", ["7.mat", "73.mat", "a.npz", "a.xlsx"])
def test_the_size_limit_counts_what_is_unpacked(load, name, monkeypatch):
    data = FORMATS[name]({"t": np.zeros(3000), "a": np.zeros(3000)})
    monkeypatch.setattr(read, "LARGEST_FILE", len(data))
    with pytest.raises(pbcobs.RecordingError, match="unpacks to"):
        load(data, name)


def test_simulink_signals_take_their_labels(load):
    signals = np.array([(A, "vout"), (B, "<il>")], [("values", "O"), ("label", "O")])
    data = mat({"Scope": {"time": T, "signals": signals}, "duty": A / 20})
    assert_holds(load(data), {"vout": A, "il": B, "duty": A / 20})


def test_simulink_signals_in_version_73(load):
    signals = [{"values": A, "label": "vout"}, {"values": B, "label": "il"}]
    assert_holds(load(mat73({"Scope": {"time": T, "signals": signals}})), {"vout": A, "il": B})


def test_a_struct_per_signal_needs_one_time_base(load):
    def logged(t):
        return mat(
            {
                "vout": {"time": T, "signals": {"values": A, "label": ""}},
                "il": {"time": t, "signals": {"values": B, "label": ""}},
            }
        )

    assert_holds(load(logged(T)), {"vout": A, "il": B})
    with pytest.raises(pbcobs.RecordingError, match=r"time bases differ.*time=vout\.time"):
        load(logged(2 * T))
    with pytest.warns(UserWarning, match="left out.*'vout'"):
        assert_holds(load(logged(2 * T), time="il.time"), {"il": B}, 2 * T)


@pytest.mark.parametrize("other", [{"XInc": 2e-5}, {"XOrg": 0.0}])
def test_each_channel_of_a_scope_has_its_own_scales(load, other):
    counts = np.arange(5, dtype="i2")
    one = {"Data": counts, "XInc": 1e-5, "XOrg": -2e-5, "YInc": 0.1, "YOrg": 11.0}
    data = mat({"Channel_1": one, "Channel_2": one | {"YOrg": 2.0}})
    assert_holds(load(data), {"Channel_1.Data": A, "Channel_2.Data": B}, T - 2e-5)
    assert_holds(load(mat({"Channel_1": one})), {"Channel_1.Data": A}, T - 2e-5)
    with pytest.raises(pbcobs.RecordingError, match="time bases differ"):
        load(mat({"Channel_1": one, "Channel_2": one | other}))
    with pytest.warns(UserWarning, match="not in whole counts"):
        assert_holds(load(mat({"C": one | {"Data": A}})), {"C.Data": A}, T - 2e-5)


def test_what_is_skipped_is_named(load):
    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    names = b"".join(element(1, x) for x in (b"out", b"MCOS", b"timeseries"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names)
    with pytest.warns(UserWarning, match=r"'z' \(complex.*'cube'.*'out' \(a MATLAB timeseries"):
        recording = load(mat(PLAIN | {"z": A * 1j, "cube": np.ones((2, 2, 5))}) + opaque)
    assert_holds(recording, {"a": A, "b": B})
    with pytest.raises(pbcobs.RecordingError, match=r"only 'out'.*plain vectors"):
        load(mat({}) + opaque)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.mat", lambda: mat({"run": PLAIN | {"short": A[:2]}})),
        ("a.xlsx", lambda: xlsx(PLAIN | {"c": ["1 V"] * 5})),
        ("a.csv", lambda: b"t,a,c\n0,1,1 V\n1,2,2 V\n"),
    ],
)
def test_a_warning_points_at_the_callers_line(load, name, write):
    with pytest.warns(UserWarning, match="left out") as caught:
        load(write(), name)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_repeated_field_is_kept(load):
    data = mat({"run": {"time": T, "volt1": A, "volt2": B}, "t": T, "c": A})
    recording = load(data.replace(b"volt2", b"volt1"))
    np.testing.assert_array_equal([recording[f"run.volt1_{k}"] for k in (2, 3)], [A, B])


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "4.mat"])
@pytest.mark.parametrize("saved_as", ["CAPTURE.DAT", "capture", "capture.csv"])
def test_the_contents_tell_the_format(load, name, saved_as):
    assert_holds(load(FORMATS[name](PLAIN), saved_as), {"a": A, "b": B})


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "a.xlsx"])
def test_columns_of_any_type_and_byte_order(load, name):
    variables = {"t": T[:, None], "a": A.astype(">f8"), "b": np.arange(5, dtype=np.int16)}
    assert_holds(load(FORMATS[name](variables), name), {"a": A, "b": np.arange(5)})


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "a.xlsx"])
def test_options_for_text_are_not_ignored_in_silence(load, name):
    with pytest.warns(UserWarning, match="names and last_line ignored"):
        recording = load(FORMATS[name](PLAIN), name, names=["t (ms)", "x", "y"], last_line=3)
    assert_holds(recording, {"a": A, "b": B})


@pytest.mark.parametrize("label", ["{} ({})", "{}\uff08{}\uff09", "{} \uff3b{}\uff3d"])
@pytest.mark.parametrize("cell", [float, str])
def test_a_sheet_as_people_type_it(load, label, cell):
    columns = {label.format("Time", "ms"): T * 1e3, label.format("a", "mV"): A * 1e3}
    data = xlsx({name: list(map(cell, x.tolist())) for name, x in columns.items()})
    assert_holds(load(data, "a.xlsx"), {"a": A})


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 11", "1,200.5"])
def test_a_sheets_bad_cell_is_named(load, cell):
    with pytest.raises(pbcobs.RecordingError, match=f"line 5: '{cell}' is not a number"):
        load(xlsx(PLAIN | {"b": [*B[:3], cell, B[4]]}), "a.xlsx")


def test_a_sheet_follows_the_rules_for_text(load):
    columns = {"Time (ms)": T * 1e3, "a [mV]": A * 1e3, "b": [*B[:4], None]}
    with pytest.warns(UserWarning, match="left out 'Notes'"):
        recording = load(xlsx(columns, [["Bench 3"], []], ["load", 10]), "a.xlsx")
    assert_holds(recording, {"a": A, "b": [*B[:4], np.nan]})


@pytest.mark.parametrize(("name", "package"), [("73.mat", "h5py"), ("a.xlsx", "openpyxl")])
def test_a_missing_extra_says_how_to_install_it(load, monkeypatch, name, package):
    data = FORMATS[name](PLAIN)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=r"pip install (h5py|openpyxl)"):
        load(data, name)


@pytest.mark.parametrize(
    ("data", "advice"),
    [
        (gzip.compress(b"t,a\n0,1\n"), "unpack"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "xlsx or CSV"),
        (np.arange(999, dtype="<i2").tobytes(), "as CSV"),
        (np.random.default_rng(0).bytes(999), "as CSV"),
    ],
    ids=["gzip", "xls", "counts", "noise"],
)
def test_other_binary_files_are_named_as_binary(load, data, advice):
    with pytest.raises(pbcobs.RecordingError, match=f"a binary file.*{advice}"):
        load(data, "capture.bin")


@pytest.mark.skipif("PBCOBS_DATA" not in os.environ, reason="needs outside data")
def test_outside_files():
    def outside(name):
        return pbcobs.read_recording(Path(os.environ["PBCOBS_DATA"], "faults", name))

    assert_holds(outside("struct_with_time_plus_duty.mat"), {"vout": A, "il": B, "duty": 0.5})
    assert_holds(outside("struct_per_signal.mat"), {"vout": A, "il": B})
    with pytest.warns(UserWarning, match="'out'"):
        assert_holds(outside("object_beside_vectors.mat"), {"vout": A})
    for name, second in [("spice_ascii.raw", 11.1), ("ltspice_binary.raw", 11.054)]:
        run = outside(name)
        found = [run.t, run["V(out)"], run["I(L1)"]]
        np.testing.assert_allclose(found, [T[:4] / 10, [11, second, 11.2, 11.3], B[:4]], rtol=1e-6)
