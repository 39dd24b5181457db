"""`pbcobs bench`: its figures, its files, and observers that misbehave."""

import csv
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import pbcobs
from pbcobs.converter import registry
from pbcobs.experiments import contenders

SHORT = "--duration", "12m"


def rows_of(path):
    with open(path, encoding="utf-8", newline="") as file:
        return {row["observer"]: row for row in csv.DictReader(file)}


@pytest.fixture
def plug(monkeypatch):
    return lambda found: monkeypatch.setattr(contenders, "plugins", lambda *_: found)


def test_its_figures_are_those_of_compare(command, cuk):
    status, out, err = command("bench", "cuk", *SHORT, "--noise", "50m", "--out", "b.csv")
    assert (status, err) == (0, "")
    rows = rows_of("b.csv")
    runs = {"exact": {}, "under_noise": {"noise": 0.05}, "under_wrong_values": {"error": 0.1}}
    found = {key: pbcobs.compare(cuk, duration=0.012, **run).scores for key, run in runs.items()}
    assert rows.keys() == found["under_wrong_values"].keys()
    for column, scores in found.items():
        for name, score in scores.items():
            assert float(rows[name][column]) == score.late_error
    for name, row in rows.items():
        assert f"\n{name}  " in out
        assert float(row["time_a_sample"]) > 0
    assert float(rows["GPEBO"]["converged_at"]) == found["exact"]["GPEBO"].converged_at
    assert (
        float(rows["Emulator"]["within_1_percent"]) == found["exact"]["Emulator"].within_1_percent
    )
    assert rows["Emulator"]["converged_at"] == ""


@pytest.mark.parametrize("converter", ["zeta.cir", "interleaved_buck", "fit.json"])
def test_it_takes_a_netlist_several_measurements_and_a_fit(command, converter):
    if converter == "fit.json":
        boost, t = pbcobs.example("boost"), np.arange(600) * 1e-5
        run = pbcobs.simulate(boost, pbcobs.PIPBC(boost, 1e-5, 24), duration=0.006, initial=[2, 20])
        np.savetxt(
            "a.csv", np.c_[t, run.duty, run["v_out"]], "%g", ",", header="t,u,v", comments=""
        )
        words = "--duty", "u", "--measure", "v_out=v", "--free", "L", "--out", converter
        values = [f"{name}={x}" for name, x in boost.parameters.items()]
        assert command("fit", "a.csv", "boost", *values, *words)[0] == 0
    assert command("bench", converter, "--observer", "Emulator", "GPEBO", "--out", "b.csv")[0] == 0
    emulator, gpebo = rows_of("b.csv").values()
    assert float(gpebo["exact"]) < 1e-9 < float(gpebo["under_noise"]) < 1e-3
    assert float(emulator["under_noise"]) > 0.05


class Raising(pbcobs.Emulator):
    def update(self, y):
        raise RuntimeError("no\nluck")


class Diverging(pbcobs.Observer):
    rate, size = 1.5, 1.0

    def update(self, y):
        return np.full(2, self.size)

    def predict(self, u, dt=None, v_in=None):
        self.size *= self.rate


class Overflowing(Diverging):
    rate = 1e10


def test_one_that_raises_or_diverges_loses_no_other_row(command, plug):
    plug(
        {
            "Raising": Raising,
            "Diverging": Diverging,
            "Overflowing": Overflowing,
            "Last": pbcobs.GPEBO,
        }
    )
    status, out, err = command("bench", "boost", *SHORT, "--out", "b.csv", "--plot", "b.png")
    rows = rows_of("b.csv")
    assert status == 0
    assert "'Raising' failed: RuntimeError: no luck (exact, under noise, under wrong values)" in err
    assert "no luck" in rows["Raising"]["failure"]
    assert ["Raising", *["failed"] * 6] in [line.split() for line in out.splitlines()]
    assert float(rows["Diverging"]["exact"]) > 1e100
    assert "finite" in rows["Overflowing"]["failure"]
    assert rows["Last"]["under_noise"] == rows["GPEBO"]["under_noise"] != ""
    status, _, err = command("bench", "boost", *SHORT, "--observer", "Raising", "--plot", "b.png")
    assert (status, len(err.splitlines())) == (1, 1)


def test_names_stay_text(command, plug, monkeypatch):
    observer, topology = '=SUM(1,"$\\oops$")', "@$\\oops$"
    plug({observer: pbcobs.GPEBO})
    monkeypatch.setitem(registry._classes, topology, type(pbcobs.example("boost")))
    monkeypatch.setitem(matplotlib.rcParams, "svg.fonttype", "none")
    files = "--out", "b.csv", "--plot", "b.svg"
    assert command("bench", topology, *SHORT, "--observer", observer, *files)[0] == 0
    assert rows_of("b.csv")[f"'{observer}"]["converter"] == f"'{topology}"
    assert {observer, topology} <= set(ElementTree.parse("b.svg").getroot().itertext())


def test_a_plugin_cannot_take_a_built_in_name(command, plug):
    plug({"GPEBO": Raising})
    status, _, err = command("bench", "boost", *SHORT, "--observer", "GPEBO")
    assert (status, "its name is taken" in err) == (0, True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--observer", "gpebo"], "did you mean 'GPEBO'"),
        (["--noise", "-1"], "noise must"),
        (["--error", "150%"], "error must be a share below 1"),
        (["--measure", "i_nowhere"], "i_nowhere"),
        (["--out", "nowhere/b.csv"], "cannot write"),
    ],
)
def test_bad_input_is_refused(command, words, cause):
    status, out, err = command("bench", "boost", *SHORT, *words)
    assert (status, out) == (1, "")
    assert cause in err
