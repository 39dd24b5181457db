"""The compiled float32 C regulates device-level circuits in ngspice, by the netlists' commands."""

import ctypes.util
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from reference.firmware import needs_cc

EXAMPLE = Path(__file__).parents[2] / "examples/in_the_loop"

pytestmark = [
    pytest.mark.slow,
    needs_cc,
    pytest.mark.skipif(not ctypes.util.find_library("ngspice"), reason="there is no libngspice"),
]


@pytest.fixture
def loop(command, tmp_path):
    """Run the two commands at the head of a netlist, perhaps after a change to its text."""

    def run(circuit, *more, change=("", "")):
        shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
        netlist = tmp_path / f"{circuit}.cir"
        text = netlist.read_text().replace(*change)
        export, script = map(shlex.split, re.findall(r"^\* +(?:pbcobs|python) (.*)", text, re.M))
        assert command(*export)[0] == 0
        netlist.write_text(text)
        # In a process of its own: ngspice has global state, and can hang.
        words = [sys.executable, *script, *more]
        return subprocess.run(words, capture_output=True, text=True, timeout=120)

    return run


def percent(label, done):
    return np.array(re.findall(rf"{label} +(\S+) %", done.stdout), float)


@pytest.mark.parametrize("circuit", ["buck", "boost"])
def test_it_starts_and_rides_a_load_step_and_a_line_step(loop, circuit):
    done = loop(circuit)
    assert done.returncode == 0, done.stdout + done.stderr
    assert percent("settled", done) == pytest.approx([0, 0, 0], abs=0.5)
    assert percent("overshoot", done)[0] < 2


@pytest.mark.parametrize(
    ("circuit", "parts"),
    [
        ("buck", {"L": 14e-6, "C": 153e-6}),
        ("boost", {"L": 44e-6, "C": 104e-6}),
        ("cuk", {"L2": 510e-6, "C2": 59e-6}),
    ],
)
def test_the_pi_pbc_learns_the_circuit_and_regulates_it(loop, circuit, parts):
    done = loop(circuit, change=("--protect", "--method passivity"))
    assert done.returncode == 0, done.stdout + done.stderr
    assert percent("overshoot", done)[0] < 5
    learned = dict(re.findall(r"(\w+) = ([^,\s]+)", done.stdout))
    # Voltages tell the resonance, but not the scale of the impedances.
    assert np.prod([float(learned[x]) / parts[x] for x in parts]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("circuit", ["buck", "boost"])
def test_a_held_duty_misses_after_each_step(loop, circuit):
    done = loop(circuit, "--hold")
    assert done.returncode == 1, done.stdout + done.stderr
    start, load, line = percent("settled", done)
    assert abs(start) <= 0.5
    assert min(abs(load), abs(line), abs(line - load)) > 1


def test_both_switches_are_off_while_the_regulator_says_so(loop):
    """The input's sensor fails. A low-side switch that stayed on would ring the output down."""
    broken = "Bline sensed 0 V = v(in) * (time < 2.2m || time > 2.3m)\nRline sensed adc_in"
    done = loop("buck", "--steps", "2e-3", "--stop", "2.3e-3", change=("Rline in adc_in", broken))
    off, on = map(float, re.findall(r"gates off from (\S+) to (\S+) ms", done.stdout)[-1])
    assert 2.2 < off < 2.23
    assert on == 2.3
    decay = np.exp(-(on - off) * 1e-3 / (1.0 * 153e-6))  # of the capacitors, into the 1 Ω load
    assert percent("deviation", done)[0] == pytest.approx(100 * (decay - 1), abs=5)


def test_it_follows_an_export_that_steps_every_other_period_without_v_in(loop):
    options = "--out", "--periods 2 --blind --name slow --out"
    # Without v_in, the line step takes longer to die away.
    done = loop("boost", "--name", "slow", "--stop", "12e-3", change=options)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("adc_in", "sensed"), "no node adc_in"),
        (("gate 0 external", "gate 0 0"), "Vgate gate 0 external"),
        (("Vsync", "Vother"), "external source vother"),
        ((".model fet", ".model other"), "ngspice stopped at 0 s"),
    ],
)
def test_a_netlist_that_breaks_the_convention_is_refused(loop, change, message):
    done = loop("buck", change=change)
    assert done.returncode == 2
    assert message in done.stderr


def test_the_analyser_runs_and_prints_its_table(loop):
    """A whole point takes 20 ms of the circuit's time, so this sweep is stopped sooner."""
    done = loop("buck", "--sweep", "3.5e-3", "10e3", change=("--protect", "--protect --analyser"))
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"^~\w{8} loop-gain \w{8} 00 0 3 0 \*\w{8}$", done.stdout, re.M)
