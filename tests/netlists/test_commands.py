"""A netlist's converter serves wherever a built-in does."""

import json
import pickle
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import pbcobs
from pbcobs.netlists.converter import locate
from reference.firmware import STRICT, needs_cc, run

pytestmark = pytest.mark.slow

SINKS = """Two bucks
V1 in 0 12
S1 in sw g 0 sw
D1 0 sw d
L1 sw a 47u Rser=0.1
C1 a 0 47u Rser=20m
I1 a 0 2
V2 in2 0 24
S2 in2 sw2 g 0 sw
D2 0 sw2 d
L2 sw2 b 47u
C2 b 0 47u
R2 b 0 5
Vg g 0 PULSE(0 1 0 1n 1n 2u 4u)
.model sw SW(Ron=10m Vt=0.5)
.model d D(Vfwd=0.4 Ron=10m)
"""


@needs_cc
def test_from_a_netlist_to_firmware(command, tmp_path):
    shutil.copy(locate("buck_boost"), "my board.cir")
    status, out, errors = command("simulate", "my board.cir", "--reference", "-12", "fsw=200k")
    assert (status, errors) == (0, "")
    assert all(word in out for word in ("Rload, as r_load", "every 5 µs", "-11.99"))
    assert command("export-c", "my board.cir", "--out", "c")[::2] == (0, "")
    run("cc", *STRICT, "-c", tmp_path / "c/pbc.c")


def test_an_error_names_the_flag_and_a_sink_can_be_designed_for(command, tmp_path):
    (tmp_path / "two.net").write_text(SINKS)
    assert "line 7" in (errors := command("design", "two.net")[2])
    assert "--output NODE" in errors
    status, out, errors = command("design", "two.net", "--output", "a", "--reference", "5")
    assert (status, "into 2.5 Ω" in out, "draws 2 A" in errors) == (0, True, True)
    assert "is for a netlist" in command("design", "buck", "--output", "a")[2]


def test_a_fit_outlives_its_netlist(command, tmp_path):
    shutil.copy(locate("flyback"), "mine.cir")
    board = pbcobs.from_netlist("mine.cir", C1=130e-6, RLp=0.9)
    pi = pbcobs.PI(1e-5, 12, kp=0, ki=5)
    pbcobs.simulate(board, pi, duration=0.02, pwm="center").to_csv("run.csv")
    columns = ["--duty", "duty", "--measure", "v_out=v_out", "--pwm", "center"]
    free = ["--measure", "i_Lp=i_Lp", "--free", "C1,RLp", "--out", "fit.json"]
    assert command("fit", "run.csv", "mine.cir", *columns, *free)[0] == 0
    (tmp_path / "mine.cir").unlink()
    stored = json.loads((tmp_path / "fit.json").read_text())
    assert (stored["format"], stored["parameters"]) == (
        3,
        pytest.approx(board.parameters, rel=1e-3),
    )
    out = command("observe", "run.csv", "fit.json", *columns, "--reference", "i_Lp=i_Lp")[1]
    assert float(out.partition("error of i_Lp")[2].split()[0]) < 1e-3

    (tmp_path / "fit.json").write_text(json.dumps(stored | {"netlist": '{"branches": [1]}'}))
    assert "damaged" in command("simulate", "fit.json")[2]


def test_events_sweeps_and_pickles(tmp_path):
    zeta = pbcobs.from_netlist("zeta")
    regulator = pbcobs.design(zeta, 1e-5, 15)
    table = pbcobs.sweep(
        zeta, regulator.controller, regulator.observer, duration=0.1, pwm="center", runs=4,
        tolerances={"L1": 0.15, "RL2": 0.3}, events=[pbcobs.Event(0.05, r_load=30)], seed=0,
    )  # fmt: skip
    assert len(set(table["overshoot"])) == 4
    assert table["steady_error"].max() < 0.002

    (tmp_path / "kept").write_bytes(pickle.dumps(regulator))
    code = "import pickle; r = pickle.load(open('kept', 'rb')); r.step(3, 12); print(r.step(3, 12))"
    there = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True
    )
    assert float(there.stdout) == [regulator.step(3, 12) for _ in range(2)][-1]


def test_a_netlists_class_is_a_plugin(monkeypatch):
    monkeypatch.setattr("pbcobs.converter.registry._classes", {})
    pbcobs.register_topology("mine", type(zeta := pbcobs.from_netlist("zeta")))
    assert pbcobs.example("mine") == pbcobs.topology("mine") == zeta
    assert pbcobs.check(pbcobs.topology("mine", r_load=10))
    np.testing.assert_allclose(zeta.equilibrium(15).state[-1], 15)


def test_tolerances_leave_a_transformers_ratio():
    report = pbcobs.design(pbcobs.from_netlist("flyback"), 1e-5, 12).report
    assert re.search(r"Ls (.15) %.*Lp \1 %", report.worst_corner)
    assert report.currents["i_Lp"].cause == "v_in ±2 %"


def test_a_leak_from_the_input_to_the_output_leaves_the_load_a_port(command, tmp_path):
    (tmp_path / "leaky.cir").write_text(
        "A boost whose inductor has a core loss\nV1 in 0 12\nL1 in sw 500u Rser=0.15 Rpar=20k\n"
        "S1 sw 0 g 0 sw\nD1 sw out d\nC1 out 0 470u Rser=60m\nR1 out 0 20\n"
        "Vg g 0 PULSE(0 1 0 1n 1n 8u 20u)\n.model sw SW(Ron=10m Vt=0.5)\n.model d D\n"
    )
    status, out, errors = command("simulate", "leaky.cir", "--reference", "20")
    assert (status, errors) == (0, "")
    assert float(out.partition("estimated r_load")[2].split()[0]) == pytest.approx(30, rel=0.01)
