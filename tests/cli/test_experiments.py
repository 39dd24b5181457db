import csv
import re

import numpy as np
import pytest

import pbcobs
from pbcobs.cli.values import quantity


def test_paper_writes_every_figure_with_its_data(command, tmp_path):
    assert command("paper", "--out", "figures/new")[0] == 0
    figures = sorted((tmp_path / "figures/new").glob("*.png"))
    panels = set()
    for figure in figures:
        with figure.with_suffix(".csv").open(encoding="utf-8") as file:
            header, *rows = csv.reader(file)
        assert len(rows) >= 2000
        panels |= {(figure, name.partition(": ")[0]) for name in header[1:]}
    assert len(panels) == 12  # eleven figures, one of which shows two steps


def table(output):
    """Return each observer's cells by their headings."""
    header, *rows = (re.split(r" {2,}", line) for line in output.split("\n\n")[1].splitlines())
    return {row[0]: dict(zip(header, row, strict=True)) for row in rows}


def test_compare_scores_every_observer(command, name, tmp_path):
    status, out, _ = command("compare", name, "--plot", "errors.png")
    assert status == 0
    rows = table(out)
    assert len(rows) >= 6
    assert max(x.final_rms for x in pbcobs.compare(pbcobs.example(name)).scores.values()) < 1e-4
    slow = quantity(rows["Emulator"]["within 1 %"])
    for observer in ("GPEBO", "TrackingGPEBO", "AsymptoticGPEBO", "KalmanBucy (tuned)"):
        assert quantity(rows[observer]["within 1 %"]) < slow / 4
        assert float(rows[observer]["late error"]) < 1e-4
    assert float(rows["Emulator"]["late error"]) >= 0.05
    assert (tmp_path / "errors.png").stat().st_size > 0


@pytest.mark.parametrize(("option", "size", "most"), [("noise", 0.02, 0.01), ("error", 0.1, 0.04)])
def test_noise_and_parameter_error_reach_the_observers(command, cuk, option, size, most):
    clean, spoilt = (
        {name: float(row["late error"]) for name, row in table(command(*words)[1]).items()}
        for words in (["compare", "cuk"], ["compare", "cuk", f"--{option}", size])
    )
    assert clean["TrackingGPEBO"] < 1e-9 < spoilt["TrackingGPEBO"] < most < spoilt["Emulator"]
    assert pbcobs.compare(cuk, **{option: size}).scores["TrackingGPEBO"].final_rms < 0.01


class Deaf(pbcobs.GPEBO):
    def update(self, y):
        return super().update(np.nan)


@pytest.mark.parametrize("noise", [0, 0.02, 10])
def test_an_observer_that_ignores_its_samples_does_badly(cuk, noise):
    scores = pbcobs.compare(cuk, {"deaf": Deaf}, noise=noise, duration=0.04).scores
    for name in ("deaf", "Emulator"):
        assert scores[name].final_rms < 1e-3  # which cannot tell
        assert scores[name].late_error > 0.05 > 3 * scores["GPEBO"].late_error


def test_compare_samples_what_it_is_told_to(command, cuk):
    options = {"duration": 0.01, "noise": 0.02}
    both = pbcobs.compare(cuk, {"own": pbcobs.GPEBO}, measure=("i_L1", "v_out"), **options).scores
    assert both["own"] == both["GPEBO"]
    assert both["GPEBO"].late_error < pbcobs.compare(cuk, **options).scores["GPEBO"].late_error
    status, out, _ = command("compare", "boost", "--measure", "i_L", "--duration", "20m")
    assert (status, out.splitlines()[1]) == (0, "Samples of i_L; dt = 10 µs.")
    assert float(table(out)["GPEBO"]["late error"]) < 1e-9
    with pytest.raises(ValueError, match="i_nowhere"):
        pbcobs.compare(cuk, measure="i_nowhere")
    with pytest.raises(ValueError, match=r"must have .* measure=\('i_L1',\)"):
        pbcobs.compare(cuk, {"own": lambda c, dt, measure: pbcobs.GPEBO(c, dt)}, measure="i_L1")
