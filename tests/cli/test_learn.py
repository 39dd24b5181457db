"""AdaptiveGPEBO in the commands."""

import json
from pathlib import Path

import numpy as np
import pytest

import pbcobs
from pbcobs.cli.options import describe
from reference.circuits import Plant

# With L / r_load near r_L · C, as in the example, another L and C would give the same damping.
BUCK, DT, COUNT = pbcobs.example("buck", r_L=0.02, r_on=0.01), 1e-5, 4000
TRUE = BUCK.replace(L=1.15 * BUCK.L, C=0.85 * BUCK.C)
COLUMNS = ["--duty", "u", "--measure", "v_out=v", "--reference", "i_L=i"]
OBSERVE = ["observe", "run.csv", "buck", *describe(BUCK).split(), *COLUMNS]


@pytest.fixture(autouse=True)
def recording(tmp_path):
    rng = np.random.default_rng(0)
    u = 0.5 + 0.02 * np.repeat(rng.choice([-1, 1], COUNT // 20), 20)
    states, y = Plant("buck", TRUE.parameters, TRUE.steady_state(0.5).state).record(u, DT)
    channels = {"u": u, "v": y + rng.normal(0, 0.003, COUNT), "i": states[:, 0]}
    pbcobs.Recording(DT * np.arange(COUNT), channels).to_csv(tmp_path / "run.csv")


def current_error(out):
    return float(out.partition("error of i_L")[2].split()[0])


def test_what_is_learned_is_plotted_and_serves_as_a_fit(command):
    files = "--save-fit board.json --out values.csv --bands --plot values.png"
    stores = "--exact --tolerance L=20% --tolerance C=20%"
    status, out, errors = command(*OBSERVE, "--learn", *stores.split(), *files.split())
    assert (status, errors) == (0, "")
    assert "standard error" in out
    assert Path("values.png").stat().st_size > 0
    stored, table = json.loads(Path("board.json").read_text()), pbcobs.read_recording("values.csv")
    for name in "LC":
        assert stored["parameters"][name] == pytest.approx(TRUE.parameters[name], rel=0.03)
        assert table[name][[0, -1]] == pytest.approx(
            [BUCK.parameters[name], stored["parameters"][name]]
        )
        width = table[f"{name}_high"] - table[f"{name}_low"]
        assert width[-1] == pytest.approx(4 * stored["standard_errors"][name], rel=1e-3)
        assert width[-1] < width[0] / 3
    status, again, _ = command("observe", "run.csv", "board.json", *COLUMNS)
    assert status == 0
    assert current_error(again) < current_error(command(*OBSERVE)[1]) / 4


def test_with_the_load_unknown_the_product_is_learned(command):
    flags = ["--observer", "adaptive", "--unknown", "r_load", "--save-fit", "board.json"]
    assert command(*OBSERVE, *flags)[0] == 0
    found = json.loads(Path("board.json").read_text())["parameters"]
    assert found["L"] * found["C"] / (TRUE.L * TRUE.C) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--save-fit board.json", "goes with --learn"),
        ("--learn --observer gpebo", "cannot --learn"),
        ("--learn --exact", "nothing to learn"),
        ("--learn --rows :30 --save-fit board.json", "nothing was learned"),
        ("--learn --save-fit run.csv", "would overwrite"),
    ],
)
def test_refusals(command, flags, message):
    status, _, errors = command(*OBSERVE, *flags.split())
    assert status != 0
    assert message in errors
    assert not Path("board.json").exists()


def test_simulate_prints_what_was_learned(command):
    status, out, _ = command("simulate", "buck", "--observer", "adaptive")
    assert status == 0
    for name, true in {"L": BUCK.L, "r_load": 1.5 * BUCK.r_load}.items():
        found = float(out.partition(f"estimated {name} ")[2].split()[0])
        assert found == pytest.approx(true, rel=0.05)


def test_with_an_error_compare_has_a_row_that_learns():
    cuk = pbcobs.example("cuk")
    assert "AdaptiveGPEBO" not in pbcobs.compare(cuk).scores
    scores = pbcobs.compare(cuk, error=0.1).scores
    assert scores["AdaptiveGPEBO"].rms < scores["Emulator"].rms
    assert scores["AdaptiveGPEBO"].final_rms < 0.01
