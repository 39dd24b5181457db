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
    assert all(word in out for word in ("v_in=", "t_c", "estimation error", "settling time"))
    run = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    assert run["v_out"][-1] == pytest.approx(pbcobs.example(name).example_reference, rel=1e-4)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.csv", "run.png"]


def test_values_and_options_mix(command):
    status, out, _ = command("simulate", "cuk", "C1=47u", "--reference", "-10V", "L2=4.7mH")
    assert status == 0
    assert all(word in out for word in ("C1=47u", "L2=4.7m", "-10.0000 V"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["cuk", "--reference", "-20"], "-19.757"),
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
