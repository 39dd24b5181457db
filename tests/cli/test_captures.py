import json

import numpy as np
import pytest

import pbcobs
from pbcobs.cli.options import describe
from reference.circuits import Plant, relative_error, varying_duty
from reference.spice import capture, needs_ngspice

BUCK = pbcobs.example("buck")
COLUMNS = ["--duty", "u", "--measure", "v_out=v"]


@pytest.fixture
def file(tmp_path):
    u = varying_duty(800)
    states, y = Plant("buck", BUCK.parameters, [2, 10]).record(u, 1e-5)
    y += np.random.default_rng(0).normal(0, 0.005, 800)
    channels = {"u": u, "percent": 100 * u, "v": y, "probe": states[:, 0] / 2}
    pbcobs.Recording(np.arange(800) * 1e-5, channels).to_csv(tmp_path / "run.csv")
    return "run.csv"


@needs_ngspice
@pytest.mark.parametrize("pwm", ["trailing", "center"])
def test_from_an_ngspice_gate_signal_to_currents(command, tmp_path, name, lossy, pwm):
    u, start = 0.55 + 0.03 * np.sin(np.arange(400) / 55), lossy.steady_state(0.53).state
    spice = capture(tmp_path, name, lossy.parameters, start, u, 20e-6, pwm)
    status, _, errors = command(
        "observe", spice, name, *describe(lossy).split(), "--gate", "v(gate)",
        "--measure", "v_out=v(out)", "--out", "states.csv",
    )  # fmt: skip
    assert (status, errors) == (0, "")
    ours, theirs = (
        np.loadtxt(tmp_path / "states.csv", delimiter=",", skiprows=1),
        np.loadtxt(spice, skiprows=1),
    )
    columns = range(1, lossy.model().n + 1)
    truth = np.transpose([np.interp(ours[:, 0], theirs[:, 0], theirs[:, k]) for k in columns])
    assert relative_error(ours[:, columns], truth)[200:].max() < 0.01


def test_a_fit_serves_observe_and_simulate_as_it_is(command, file, tmp_path):
    nominal = describe(BUCK.replace(L=200e-6, C=300e-6)).split()
    score = ["--reference", "i_L=probe*2"]
    assert "does not fit" in command("observe", file, "buck", *nominal, *COLUMNS)[2]

    fit = ["fit", file, "buck", *nominal, *COLUMNS, *score, "--free", "L,C"]
    assert command(*fit, "--out", "board.json", "--plot", "fit.png")[::2] == (0, "")
    stored = json.loads((tmp_path / "board.json").read_text())
    assert stored["parameters"] == pytest.approx(BUCK.parameters, rel=1e-3)

    status, out, errors = command(
        "observe", file, "board.json", *COLUMNS, *score, "--plot", "i.png"
    )
    assert (status, errors) == (0, "")
    assert (tmp_path / "i.png").stat().st_size > 0
    assert float(out.partition("error of i_L")[2].split()[0]) < 0.005
    assert "final v_out       5.0000 V" in command("simulate", "board.json", "--reference", "5")[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--duty", "percent", "--measure", "v_out=v"], "per cent"),
        (["--duty", "u", "--measure", "v_out=CH1"], "known: u, percent, v, probe"),
        ([*COLUMNS, "--out", "./run.csv"], "overwrite"),
        ([*COLUMNS, "--time", "v"], "--last-line"),
        (["--gate", "v", "--measure", "v_out=v"], "gate signal"),
        ([*COLUMNS, "--rows", "900:"], "none of the recording"),
    ],
)
@pytest.mark.parametrize("action", ["observe", "fit"])
def test_mistakes_are_named_and_leave_the_folder_alone(
    command, file, tmp_path, action, words, message
):
    before = (tmp_path / file).read_bytes()
    status, _, errors = command(action, file, "buck", *describe(BUCK).split(), *words)
    assert status == 1
    assert message in errors
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_no_value_comes_silently_from_the_example(command, file):
    assert (
        "missing a value for C, r_load, v_in"
        in command("observe", file, "buck", "L=1m", *COLUMNS)[2]
    )


def test_a_failed_write_leaves_the_old_file(command, file, tmp_path):
    (tmp_path / "old.xyz").write_text("old")
    assert (
        command("observe", file, "buck", *describe(BUCK).split(), *COLUMNS, "--plot", "old.xyz")[0]
        == 1
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["old.xyz", file]
    assert (tmp_path / "old.xyz").read_text() == "old"


def test_a_load_step_that_is_tracked_is_no_misfit(command):
    command("simulate", "cuk", "--observer", "tracking", "--out", "run.csv")
    values = describe(pbcobs.example("cuk")).split()
    observe = ["observe", "run.csv", "cuk", *values, "--duty", "duty", "--measure", "v_out=v_out"]
    assert "does not fit" in command(*observe)[2]
    status, out, errors = command(*observe, "--unknown", "r_load")
    assert (status, errors) == (0, "")
    assert "estimated r_load   30" in out


def test_a_stored_fit_keeps_the_switching_period_if_the_capture_tells_it(command):
    buck, dt = pbcobs.example("buck", v_diode=0), 25e-6
    run = pbcobs.simulate(buck, pbcobs.PIPBC(buck, dt, 12), duration=400 * dt, pwm="trailing")
    run.to_csv("run.csv")
    values = [f"{name}={value}" for name, value in buck.parameters.items()]
    fit = ["fit", "run.csv", "buck", *values, "--duty", "duty", "--measure", "v_out=v_out"]
    command(*fit, "--free", "L", "--pwm", "trailing", "--out", "switched.json")
    assert "a step every 25 µs" in command("design", "switched.json")[1]
    assert "a step every 5 µs" in command("design", "switched.json", "--dt", "5u")[1]
    command(*fit, "--free", "L", "--out", "averaged.json")
    assert "holds no switching period" in command("design", "averaged.json")[2]


@pytest.mark.parametrize("told", [["--pwm", "center"], ["--period", "14.2857u"]])
def test_a_stored_period_that_no_gate_gave_keeps_its_digits(command, tmp_path, told):
    buck, dt = pbcobs.example("buck", v_diode=0), 14.2857e-6
    rows = 8 if "--period" in told else 1
    law = pbcobs.PIPBC(buck, dt / rows, 12)
    pbcobs.simulate(buck, law, duration=400 * dt, pwm="center").to_csv("run.csv")
    columns = ["--duty", "duty", "--measure", "v_out=v_out", *told]
    command("fit", "run.csv", "buck", *describe(buck).split(), *columns, "--free=L", "--out=f.json")
    assert json.loads((tmp_path / "f.json").read_text())["period"] == pytest.approx(dt, rel=1e-7)
