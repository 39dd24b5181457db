import argparse
import subprocess
import sys

import numpy as np
import pytest

import pbcobs
from pbcobs.cli.values import engineering, quantity


def test_every_topology_is_listed_and_regulated(command, name, tmp_path):
    assert name in command("list")[1].splitlines()
    status, out, errors = command("simulate", name, "--out", "run.csv", "--plot", "run.png")
    assert (status, errors) == (0, "")
    assert all(word in out for word in ("overshoot", "load step", "line step", "peak current"))
    run, example = np.genfromtxt("run.csv", delimiter=",", names=True), pbcobs.example(name)
    assert run["v_out"][0] == 0
    assert run["v_out_mean"][-1] == pytest.approx(example.example_reference, rel=3e-4)
    assert run["r_load_estimate"][-1] == pytest.approx(1.5 * example.r_load, rel=0.01)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.csv", "run.png"]


@pytest.mark.parametrize(
    "flag", [("--observer", "tracking"), ("--unknown", "r_load"), ("--window", "3m")]
)
def test_an_observer_asks_for_the_pi_pbc(command, name, flag):
    status, out, errors = command("simulate", name, *flag, "--out", "run.csv")
    assert (status, errors) == (0, "")
    assert all(word in out for word in ("v_in=", "t_c", "estimation error", "settling time"))
    run = np.genfromtxt("run.csv", delimiter=",", names=True)
    assert run["v_out"][-1] == pytest.approx(pbcobs.example(name).example_reference, rel=1e-4)


def test_values_from_the_example_are_named(command):
    out = command("simulate", "buck", "L=47u", "C=100u", "r_load=2", "v_in=24", "r_L=20m")[1]
    assert "from the example  r_C=30m r_on=50m v_diode=0.5" in out


def test_the_design_command_reports_and_plots(command, tmp_path):
    words = ["--v-in", 20, 28, "--tolerance", "L=5%", "--current-limit", "i_L=3", "--plot", "d.png"]
    status, out, errors = command("design", "buck", "--reference", 12, *words)
    assert status == 0
    assert all(word in out for word in ("20 to 28 V", "L 5 %", "phase margin", "estimate of i_L"))
    assert "means little" in errors
    assert (tmp_path / "d.png").stat().st_size > 10_000


def test_values_and_options_mix(command):
    status, out, _ = command("simulate", "cuk", "C1=47u", "--reference", "-10V", "L2=4.7mH")
    assert status == 0
    assert all(word in out for word in ("C1=47u", "L2=4.7m", "-10.0000 V"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["cuk", "--reference", "-20"], "-19.757"),
        (["cuk", "--kp", "1", "--blind"], "--kp asks for the PI-PBC"),
        (["cuck"], "did you mean 'cuk'"),
        (["cuk", "L=1m"], "L1, L2"),
        (["cuk", "L1=ten"], "L1: 'ten' is not a value"),
        (["cuk", "L1=47uF"], "must be in H"),
        (["cuk", "--dt", "100kHz"], "must be in s"),
        (["cuk", "--plot", "run.txt"], "png"),
        (["cuk", "L1=1m", "L1=2m"], "twice"),
        (["cuk", "--out", "no/such.csv"], "folder"),
        (["cuk", "--out", "a", "--plot", "a"], "overwrite"),
    ],
)
def test_a_mistake_gets_a_message(command, words, message):
    status, _, errors = command("simulate", *words)
    assert status != 0
    assert message in errors


@pytest.mark.parametrize(
    ("text", "value"),
    [("47u", 47e-6), ("47µF", 47e-6), ("1M", 1e6), ("1meg", 1e6), ("10 mH", 0.01),
     ("-1.5e1", -15), ("4.7kΩ", 4700), (".5", 0.5), ("inf", np.inf), ("2F", 2)],
)  # fmt: skip
def test_values_are_read_and_written(text, value):
    assert quantity(text) == value == quantity(engineering(float(value)))


@pytest.mark.parametrize("text", ["", "u", "1,5", "47x", "nan", "1e"])
def test_other_text_is_no_value(text):
    with pytest.raises(argparse.ArgumentTypeError):
        quantity(text)


def test_python_m_is_the_same_command(command):
    module = subprocess.run(
        [sys.executable, "-m", "pbcobs", "list"], capture_output=True, text=True
    )
    assert module.stdout == command("list")[1]


def test_a_design_takes_references_a_power_and_where_the_input_is_sensed(command):
    flags = ["--v-out", "9", "15", "--p-load", "20", "--sense-v-in", "v_Cf", "--exact"]
    status, out, errors = command("design", "filtered_buck", "--reference", 12, *flags)
    assert (status, errors) == (0, "")
    assert "12 V (9 to 15 V)" in out
    assert "(measured at v_Cf)" in out
    assert "up to 20 W of constant power" in out
