import csv
import re

import pytest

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


def final_errors(output):
    return {line[:18].strip(): float(line.split()[-1]) for line in output.splitlines()[4:]}


def times_to_one_percent(output):
    rows = [re.split(r" {2,}", line) for line in output.splitlines()[4:]]
    return {row[0]: quantity(row[2]) for row in rows}


def test_compare_scores_every_observer(command, name, tmp_path):
    status, out, _ = command("compare", name, "--plot", "errors.png")
    assert status == 0
    assert len(final_errors(out)) >= 6
    assert max(final_errors(out).values()) < 1e-4
    # The emulator ends as well as any: it is the time that shows the use of the samples.
    times = times_to_one_percent(out)
    for observer in ("GPEBO", "TrackingGPEBO", "AsymptoticGPEBO", "KalmanBucy (tuned)"):
        assert times[observer] < times["Emulator"] / 4
    assert (tmp_path / "errors.png").stat().st_size > 0


@pytest.mark.parametrize("option", [("--noise", "20m"), ("--error", "10%")])
def test_noise_and_parameter_error_reach_the_observers(command, option):
    clean, spoilt = command("compare", "cuk")[1], command("compare", "cuk", *option)[1]
    assert spoilt.splitlines()[4:] != clean.splitlines()[4:]
    errors = final_errors(spoilt)
    assert final_errors(clean)["TrackingGPEBO"] < errors["TrackingGPEBO"] < 0.01
    assert errors["TrackingGPEBO"] != errors["Emulator"]
