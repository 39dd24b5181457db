"""Other people's captures, which are not part of the project; skipped where they are absent."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import pbcobs
from reference import piml

DATA = Path(os.environ.get("PBCOBS_DATA", "")).resolve()
pytestmark = pytest.mark.skipif(
    not (DATA / "exports").is_dir(), reason="set PBCOBS_DATA to the captures' folder"
)

RUNS = ["buck_13v_open_loop.csv", "buck_20v_pid.csv"]
STATED = {"L": 47e-6, "C": 560e-6, "r_L": 0.03, "r_C": 0.06, "r_load": 1.1}
FITTED = {"L": 65.5e-6, "C": 495e-6, "r_L": 0.05, "r_C": 0.1, "r_load": 1.176}


@pytest.mark.parametrize(
    ("file", "rows", "step", "channels", "first"),
    [
        ("tek_mso4104.csv", 10000, 1e-9, 4, 70),
        ("lecroy_hdo8108a.csv", 2000, 1e-10, 1, 3.85),
        ("tek_tds2014c.csv", 2500, 40e-6, 1, 0),
        ("rigol_ds1054z.csv", 1200, 0.5e-9, 4, 3.28),
        ("picoscope_en.csv", 7817, 1.28e-6, 1, -0.00045778),
        ("plecs_style.csv", 1000, 5.435e-9, 4, -1.5),
        ("ltspice_comma_in_name.csv", 3000, 1.832e-9, 6, -19.10302),
        ("ngspice_wrdata.txt", 400, 20e-6, 4, 0.75),
    ],
)
def test_exports(file, rows, step, channels, first):
    recording = pbcobs.read_recording(DATA / "exports" / file)
    assert (len(recording), len(recording.names)) == (rows, channels)
    assert recording.t[1] - recording.t[0] == pytest.approx(step, rel=1e-3)
    assert recording[recording.names[0]][0] == first


def current_error(cls, buck, file):
    run = pbcobs.read_recording(DATA / "hardware" / file)[60:]
    current = cls(buck, 5e-6).run(run["u"], run["Vo_buck"], v_in=run["Vin_buck"])[:, 0]
    return np.sqrt(np.mean((current - run["IL_avg"])[40:] ** 2))


@pytest.mark.parametrize("cls", [pbcobs.GPEBO, pbcobs.TrackingGPEBO])
@pytest.mark.parametrize("file", RUNS)
def test_the_measured_buck(cls, file):
    assert current_error(cls, pbcobs.topology("buck", v_in=13, **FITTED), file) < 0.1
    assert current_error(cls, pbcobs.topology("buck", v_in=13, **STATED), file) > 0.5


@pytest.mark.parametrize(("fitted_on", "tried_on"), [RUNS, RUNS[::-1]])
def test_a_fit_on_one_run_serves_the_other(fitted_on, tried_on):
    result = pbcobs.fit(
        pbcobs.topology("buck", v_in=13, **STATED),
        pbcobs.read_recording(DATA / "hardware" / fitted_on)[60:],
        free=list(STATED),
        duty="u",
        measure={"v_out": "Vo_buck", "i_L": "IL_avg"},
        v_in="Vin_buck",
    )
    for cls in (pbcobs.GPEBO, pbcobs.TrackingGPEBO):
        assert current_error(cls, result.converter, tried_on) < 0.15


@pytest.mark.parametrize("cls", [pbcobs.GPEBO, pbcobs.TrackingGPEBO])
@pytest.mark.parametrize(
    ("file", "bound"), [("buckSimulation_0.mat", 1e-3), ("buckSimulation_5.mat", 5e-3)]
)
def test_the_simulated_buck(cls, file, bound):
    data, clean = (
        loadmat(DATA / "simulated" / f, squeeze_me=True) for f in (file, "buckSimulation_0.mat")
    )
    parts = {"L": 725e-6, "C": 164.5e-6, "r_L": 0.314, "r_C": 0.201, "r_on": 0.221, "v_diode": 1}
    for start in (0, 480, 960):
        rows = slice(start, start + 480, 2)
        buck = pbcobs.topology("buck", v_in=48, r_load=data["Rload"][start], **parts)
        t = np.r_[0, np.cumsum(data["dt"][rows])[:-1]]
        current = cls(buck, 25e-6).run(data["Dswitch"][rows], data["Voltage"][rows], t)[:, 0]
        assert np.sqrt(np.mean((current - clean["Current"][rows])[40:] ** 2)) < bound


@pytest.mark.parametrize(("file", "published"), piml.PUBLISHED.items())
def test_a_fit_of_ten_values_beats_the_published_network(file, published):
    result = piml.fit(piml.runs(DATA / "simulated" / file))
    assert piml.errors(result).mean() < published / 2
    assert result.undetermined == ()


# The 15 V buck's file is files/Scope/scope_2.csv of its repository, and has no gate channel. Those
# of the 66 V buck are data/CURVAS_2020_02_13/C?Buck_PWM_T00000.dat, with a channel in each.
BUCK_15V = [
    "observe buck_15v_start.csv buck L=10m C=56u r_load=100 v_in=15 r_L=2 r_C=0.33 r_on=50m "
    "v_diode=0.1 --duty 0.33675 --period 50u --start -50u --zero v_out,i_L --measure v_out=1 "
    "--reference i_L=2"
]
CHANNELS = "--gate buck_66v_C2 --measure v_out=buck_66v_C3 --zero v_out,i_L"
FILES = "buck_66v_C2.dat buck_66v_C3.dat buck_66v_C4.dat"
BUCK_66V = [
    f"fit {FILES} buck L=1.981m C=2250u r_load=96.8 v_in=66 r_L=0.49 r_C=40m v_diode=0.7 "
    f"{CHANNELS} --measure i_L=buck_66v_C4 --free L,C,r_L,r_C,r_load,dead_time --out fit.json",
    f"observe {FILES} fit.json {CHANNELS} --ripple --reference i_L=buck_66v_C4 --unknown v_in "
    "--window 2m",
]


@pytest.mark.slow
@pytest.mark.parametrize(("lines", "bound"), [(BUCK_15V, 0.012), (BUCK_66V, 0.4)])
def test_a_whole_start_up_from_the_untouched_files(command, lines, bound):
    for file in (DATA / "hardware").iterdir():
        Path(file.name).symlink_to(file)
    outputs = [command(*line.split())[1] for line in lines]
    error = re.search(r"; (\S+) with the rows before", outputs[-1])
    assert float(error[1]) < bound


@pytest.mark.parametrize(
    ("file", "names"), [(RUNS[0], ["L", "C", "r_C", "r_load"]), (RUNS[1], ["C", "r_load"])]
)
def test_a_diagnosis_agrees_with_the_fit(file, names):
    """Under the PID it trades L and the losses against the gain of v_in, which `fit` holds."""
    buck = pbcobs.topology("buck", v_in=13, **STATED)
    run = pbcobs.read_recording(DATA / "hardware" / file)[60:]
    columns = {"duty": "u", "measure": {"v_out": "Vo_buck", "i_L": "IL_avg"}, "v_in": "Vin_buck"}
    fitted = pbcobs.fit(buck, run, free=list(STATED), **columns).converter.parameters
    found = pbcobs.diagnose(buck, run, **columns).converter.parameters
    for name in names:
        assert found[name] == pytest.approx(fitted[name], rel=0.15)
