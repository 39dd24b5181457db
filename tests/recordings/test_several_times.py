"""Tables in which the channels have time columns of their own."""

import itertools

import numpy as np
import pytest
from scipy.io import savemat

import pbcobs

FINE, COARSE = np.arange(12) * 1e-3, np.arange(5) * 2e-3


def series(t=FINE, s=COARSE):
    """Return v = 100 t and i = 3 - 100 s, with their times."""
    return {"t": t, "v": 100 * t, "s": s, "i": 3 - 100 * s, "m": 1e3 * s}


def rows(order, data):
    return list(itertools.zip_longest(*(data[key].tolist() for key in order), fillvalue=""))


def written(tmp_path, header, order="tvsi", data=None):
    lines = [header, *(",".join(map(str, row)) for row in rows(order, data or series()))]
    (tmp_path / "a.csv").write_text("\n".join(lines) + "\n")
    return tmp_path / "a.csv"


def assert_read(path, t=FINE, s=COARSE, base=None, **options):
    with pytest.warns(UserWarning, match="interpolated from"):
        found = pbcobs.read_recording(path, **options)
    base = t if base is None else base
    assert sorted(found.names) == ["i", "v"]
    np.testing.assert_allclose(found.t, base)
    for name, own, y in [("v", t, 100 * base), ("i", s, 3 - 100 * base)]:
        inside = (base > own[0] - 1e-9) & (base < own[-1] + 1e-9)
        np.testing.assert_allclose(found[name], np.where(inside, y, np.nan), atol=1e-12)


@pytest.mark.parametrize(("t", "s"), [(FINE, COARSE), (COARSE, FINE), (FINE, FINE + 5e-4)])
@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("Time V [s],v [V],Time I [s],i [A]", "tvsi"),
        ("Time V [s],v,Time I [ms],i", "tvmi"),
        ("t,v,t,i", "tvsi"),
        ("Time,v,Time.1,i", "tvsi"),
        ("t1,v,t2,i", "tvsi"),
        ("v time,v,i time,i", "tvsi"),
        ("X1,v,X2,i\ns,V,s,A", "tvsi"),
        ("v,time,i,time", "vtis"),
        ("t_v,t_i,i,v", "tsiv"),
        ("LabVIEW Measurement,\n***End_of_Header***\nX_Value,v,X_Value,i", "tvsi"),
    ],
)
def test_each_channel_keeps_its_own_times(tmp_path, header, order, t, s):
    assert_read(written(tmp_path, header, order, series(t, s)), t, s)


def test_time_picks_the_base(tmp_path):
    assert_read(written(tmp_path, "Time V,v,Time I,i"), base=COARSE, time="Time I")


@pytest.mark.parametrize("s", [COARSE, FINE + 5e-4])
@pytest.mark.parametrize("suffix", ["npz", "mat", "xlsx"])
def test_arrays_and_workbooks(tmp_path, suffix, s):
    data, path = series(s=s), tmp_path / f"a.{suffix}"
    named = {"i": data["i"], "t_v": FINE, "t_i": s, "v": data["v"]}
    if suffix == "xlsx":
        book = pytest.importorskip("openpyxl").Workbook()
        for row in [list(named), *rows("itsv", data)]:
            book.active.append(row)
        book.save(path)
    elif suffix == "mat":
        savemat(path, named)
    else:
        np.savez(path, **named)
    assert_read(path, s=s)


def test_the_same_numbers_in_another_unit_are_another_time(tmp_path):
    data = series(s=FINE)
    path = written(tmp_path, "t (ms),v,t (us),i", "mvmi", data)
    with pytest.warns(UserWarning, match="interpolated from"):
        np.testing.assert_array_equal(pbcobs.read_recording(path)["i"][:2], [3, np.nan])


def test_a_damaged_first_row_does_not_hide_the_header(tmp_path):
    path = written(tmp_path, "Time V [s],v,Time I [s],i\n#DIV/0!,1.5,0,0.25")
    with pytest.raises(pbcobs.RecordingError, match="line 2"):
        pbcobs.read_recording(path)


def test_a_shorter_table_of_x_and_y_is_left_out(tmp_path):
    np.savez(tmp_path / "a.npz", t=FINE, v=FINE**2, x=COARSE, y=COARSE)
    with pytest.warns(UserWarning, match="left out"):
        assert pbcobs.read_recording(tmp_path / "a.npz").names == ("v",)


def test_what_cannot_be_paired_is_refused(tmp_path):
    path = written(tmp_path, "t1,t2,a,b", "tsvi", series(s=2 * FINE))
    with pytest.raises(pbcobs.RecordingError, match="which channel is on which"):
        pbcobs.read_recording(path)
    with pytest.warns(UserWarning, match="all are put on 't1'"):
        assert pbcobs.read_recording(path, time="t1").names == ("t2", "a", "b")


def test_a_time_padded_with_zeros_is_refused(tmp_path):
    path = written(tmp_path, "t1,v,t2,i", data=series(s=np.r_[COARSE, np.zeros(7)]))
    with pytest.raises(pbcobs.RecordingError, match="line 7: time runs backwards"):
        pbcobs.read_recording(path)


def test_dates_for_each_channel_are_refused(tmp_path):
    lines = [f"2024-01-01T00:00:0{k},{k},2024-01-01T00:00:0{2 * k},1\n" for k in range(5)]
    (tmp_path / "a.csv").write_text("time,v,time,i\n" + "".join(lines))
    with pytest.raises(pbcobs.RecordingError, match="dates differ"):
        pbcobs.read_recording(tmp_path / "a.csv")


@pytest.mark.parametrize("header", ["", "t,v,time,i", "time,v,cpu time,i", "t (s),v,t_on (s),i"])
def test_a_column_that_may_be_a_time_is_named(tmp_path, header):
    with pytest.warns(UserWarning, match="rises like a time"):
        found = pbcobs.read_recording(written(tmp_path, header, data=series(s=2 * FINE)))
    assert len(found.names) == 3


@pytest.mark.parametrize("s", [COARSE, FINE + 5e-4, 2 * FINE])
@pytest.mark.parametrize(
    ("header", "order"), [("t,v,ti,i", "tvsi"), ("t (s),v,clk,i", "tvsi"), ("v,t,i,ti", "vtis")]
)
def test_a_column_that_runs_over_the_same_times_is_named(tmp_path, header, order, s):
    with pytest.warns(UserWarning, match=r"'(ti|clk)' rises like a time"):
        pbcobs.read_recording(written(tmp_path, header, order, series(s=s)))


def test_a_ramp_over_another_range_is_a_channel(tmp_path):
    assert pbcobs.read_recording(written(tmp_path, "t,i,v,u", "tivi")).names == ("i", "v", "u")


@pytest.mark.parametrize("name", ["T", "T1", "x1"])
def test_a_rising_temperature_or_state_is_a_channel(tmp_path, name):
    path = written(tmp_path, f"t,v,{name},i", data=series(s=2 * FINE))
    assert pbcobs.read_recording(path).names == ("v", name, "i")
