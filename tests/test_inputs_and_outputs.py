"""Nothing that a caller passes, or that is written for one, silently changes its meaning."""

import csv
import multiprocessing
import platform
import shutil
import subprocess
import sys
import types
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pbcobs
from pbcobs.cli.values import quantity
from pbcobs.experiments.chart import Chart, Panel

BUCK, DT = pbcobs.example("buck", v_diode=0), 1e-5
BOTH = ("v_out", "i_L")
U, Y = np.full(50, 0.5), np.column_stack([np.linspace(0, 9, 50), np.linspace(2, 1, 50)])


def estimates(y, u=U, **arguments):
    return pbcobs.KalmanBucy(BUCK, DT, measure=BOTH).run(u, y, **arguments)


@pytest.mark.parametrize("wrap", [lambda x: x, np.array, lambda x: [x]])
def test_a_duration_is_not_taken_for_its_count(wrap):
    with pytest.raises(TypeError, match=r"seconds|real number"):
        pbcobs.GPEBO(BUCK, wrap(np.timedelta64(10_000, "ns")))
    with pytest.raises(TypeError, match="seconds"):
        pbcobs.GPEBO(BUCK, DT).predict(0.5, dt=wrap(np.timedelta64(10_000, "ns")))


def test_a_quantity_is_not_taken_for_its_number():
    units = pytest.importorskip("pint").UnitRegistry()
    for call in (
        lambda: estimates(Y * units.mV),
        lambda: estimates([[x * units.mV for x in row] for row in Y]),
        lambda: estimates(Y, t=np.arange(50) * units.us),
        lambda: pbcobs.GPEBO(BUCK, DT).update(5 * units.mV),
        lambda: BUCK.replace(L=47 * units.uH),
    ):
        with pytest.raises(TypeError, match="carries a unit"):
            call()


def test_masks_and_missing_values_survive():
    gaps = Y.copy()
    gaps[::3, 0] = np.nan
    masked = np.ma.array(np.nan_to_num(gaps, nan=99), mask=np.isnan(gaps))
    for y in (list(masked), [list(row) for row in masked]):
        np.testing.assert_array_equal(estimates(y), estimates(gaps))
    pandas = pytest.importorskip("pandas")
    nullable = pandas.DataFrame(gaps).astype("Float64"), pandas.Series(U, dtype="Float64")
    np.testing.assert_array_equal(estimates(*nullable), estimates(gaps))


def test_labels_decide_the_order():
    table = pytest.importorskip("pandas").DataFrame(Y, columns=BOTH)[["i_L", "v_out"]]
    np.testing.assert_array_equal(estimates(table), estimates(Y))
    first, second = (pbcobs.KalmanBucy(BUCK, DT, measure=BOTH) for _ in range(2))
    np.testing.assert_array_equal(first.update(table.iloc[9]), second.update(Y[9]))
    with pytest.raises(ValueError, match="in that order"):
        estimates(table.rename(columns={"i_L": "current"}))


@pytest.mark.skipif(not Path("/dev/stdout").exists(), reason="there is no /dev/stdout")
@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1"])
def test_standard_output_is_added_to(tmp_path, name):
    code = f"import pbcobs; print('second'); pbcobs.Recording([0], {{'v': [1]}}).to_csv({name!r})"
    (log := tmp_path / "log").write_text("first\n")
    with log.open("a") as stream:
        subprocess.run([sys.executable, "-c", code], stdout=stream, check=True)
    assert log.read_text() == "first\nsecond\nt,v\n0.0,1.0\n"


def test_names_stay_text_in_a_csv_and_a_plot(tmp_path):
    names = ["=1+1", " @SUM(A1)", "+x", "-y", 'a,"b"\nc', "$\\frac$", "_hidden"]
    pbcobs.Recording([0, 1], dict.fromkeys(names, (1, 2))).to_csv(tmp_path / "a.csv")
    with open(tmp_path / "a.csv", newline="") as file:
        assert next(csv.reader(file)) == ["t", *(f"'{x}" for x in names[:4]), *names[4:]]

    matplotlib = pytest.importorskip("matplotlib")
    curves = dict.fromkeys(names[5:], np.ones(2))
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        Chart(names[5], np.arange(2.0), [Panel(names[5], curves)]).plot(tmp_path / "a.svg")
    text = (tmp_path / "a.svg").read_text()
    assert (text.count("$\\frac$<"), text.count("_hidden<")) == (3, 1)


@pytest.mark.slow
def test_a_class_that_workers_cannot_import_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "notebook_cell", module := types.ModuleType("notebook_cell"))
    module.Mine = type("Mine", (type(BUCK),), {"__module__": "notebook_cell"})
    plant, controller = module.Mine(**BUCK.parameters), pbcobs.PIPBC(BUCK, DT, 12)
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.raises(TypeError, match=r"cannot import.*notebook_cell"):
        pbcobs.sweep(plant, controller, duration=1e-3, runs=2, executor=pool)


def test_values_as_spice_users_type_them(command, monkeypatch):
    assert [quantity(x) for x in ("100U", "2N", "3P", "1MEG", "1G")] == [
        1e-4,
        2e-9,
        3e-12,
        1e6,
        1e9,
    ]
    for wrong in ("C=47uH", "C1=47uH", "L=47uF"):
        assert "must be in" in command("check", "buck", wrong)[2]
    assert "M is mega" in command("check", "buck", "r_C=30M")[2]
    assert "M is mega" not in command("check", "buck", "r_load=1M")[2]
    monkeypatch.setattr(shutil, "which", lambda _: None)
    assert "needs TeX" in command("simulate", "buck", "--plot", "a.pgf")[2]


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_lanes_compile_with_avx2_alone(tmp_path):
    header = Path(__file__).parents[1] / "pbcobs/_kernel/algebra/lanes.h"
    if not header.exists() or platform.machine() != "x86_64":
        pytest.skip("this needs the sources, on x86-64")
    use = (
        "double f(double x) { lanes a = lanes_splat(x); return lanes_total(lanes_madd(a, a, a)); }"
    )
    (tmp_path / "a.c").write_text(f'#define CYTHON_INLINE inline\n#include "{header}"\n{use}\n')
    subprocess.run(["cc", "-O2", "-mavx2", "-c", "a.c"], cwd=tmp_path, check=True)
