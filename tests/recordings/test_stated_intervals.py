"""Files that state more than their columns do: an interval, units, time axes, a second table."""

import numpy as np
import pytest
from scipy.io import savemat

import pbcobs


@pytest.fixture
def read(tmp_path):
    def read(text, name="a.csv", **options):
        (tmp_path / name).write_text(text)
        return pbcobs.read_recording(tmp_path / name, **options)

    return read


def capture(interval, heading, step):
    rows = "".join(f"{k * step:g},{k}.5,7\n" for k in range(6))
    return f"Sample Interval,{interval},\nHorizontal Units,ms,\n{heading}\n{rows}"


def test_a_unit_under_the_names_outranks_the_screens(read):
    found = read(capture("Analog:5E-04", "Source,CH2,CH4\nSecond,Value,Value", 5e-4))
    assert (found.t[1], list(found.names)) == (5e-4, ["CH2", "CH4"])


def test_the_stated_interval_decides_the_times_unit(read):
    assert read(capture("5E-04", "time,a,b", 0.5)).t[1] == pytest.approx(5e-4)
    with pytest.warns(UserWarning, match="interval of 0.0005 s.*units of 1 s"):
        assert read(capture("5E-04", "time,a,b", 5e-4)).t[1] == pytest.approx(5e-4)
    assert read(capture("5E-04", "time,a,b", 5e-4), time_unit="us").t[1] == pytest.approx(5e-10)


def test_times_that_fit_no_stated_interval_are_used_with_a_warning(read):
    with pytest.warns(UserWarning, match="step by 0.002 s; the times are used"):
        assert read(capture("5E-04", "time,a,b", 2)).t[1] == pytest.approx(2e-3)


@pytest.mark.parametrize("one", ["1", "1.0"])
def test_1_is_the_unit_of_a_ratio(read, one):
    found = read(f"t,u,v\nus,{one},mV\n0,0.3,900\n5,0.3,910\n10,0.4,920\n")
    assert (found.t[1], found["u"][0], found["v"][0]) == pytest.approx((5e-6, 0.3, 0.9))


def test_a_table_after_a_raw_files_points(read):
    head = "Title: a\nPlotname: Transient Analysis\nFlags: real\nNo. Variables: 2\nNo. Points: 2\n"
    body = "Variables:\n\t0\ttime\ttime\n\t1\tV(a)\tvoltage\nValues:\n0\t0\n\t3\n1\t2e-6\n\t4\n"
    with pytest.warns(UserWarning, match="table"):
        found = read(f"{head}{body}\nTIME,V(a),d_V(a)/d_C1\n2e-6,4,9\n", "a.raw")
    assert found["V(a)"].tolist() == [3, 4]


def test_controldesk_signals_on_their_own_rasters(tmp_path):
    axes = np.array([(np.arange(4) * 1e-3,), (np.arange(8) * 5e-4,)], [("Data", object)])
    fields = [(name, object) for name in ("Name", "Data", "Unit", "XIndex")]
    signals = np.array([("slow", np.ones(4), "V", 1), ("fast", np.arange(8.0), "mA", 2)], fields)
    savemat(tmp_path / "a.mat", {"rec": {"X": axes, "Y": signals}})
    with pytest.raises(pbcobs.RecordingError, match="time bases differ"):
        pbcobs.read_recording(tmp_path / "a.mat")
    with pytest.warns(UserWarning, match="'slow'"):
        found = pbcobs.read_recording(tmp_path / "a.mat", time="rec.X(2)")
    assert (found.t[1], found["fast"][2]) == pytest.approx((5e-4, 2e-3))
