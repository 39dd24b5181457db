"""The demo shows the paper's result first, and then a board that is typical."""

import itertools
import re

import numpy as np
import pytest

from pbcobs.experiments import demo, paper


def test_it_shows_the_papers_result_and_then_the_regulator_that_learns(command, tmp_path):
    status, out, errors = command("demo", "--plot", "cuk.png")
    assert (status, errors) == (0, "")
    papers, ours = out.split("Our addition")

    rows = re.findall(r"^(.+?) +(\S+) ms +(\S+) ms$", papers, re.M)
    times = {name: (float(near), float(exact)) for name, near, exact in rows}
    assert len(times) == 7
    assert times.pop("GPEBO, the paper's gains") == pytest.approx((3.4, 3.4), rel=0.02)
    assert times.pop("GPEBO, default gains") == pytest.approx((1.4, 1.4), rel=0.02)
    assert times["Kalman filter, tuned"][0] < 1.4  # the rival that is sooner within 1 %
    assert all(exact > 2.5 * near for near, exact in times.values())

    parts = re.findall(r"^\S+ +(\S+) % +(\S+) ± (\S+) %$", ours, re.M)
    products = re.findall(r"^\S+·\S+ +(\S+) % +(\S+) %$", ours, re.M)
    assert (len(parts), len(products)) == (6, 2)
    for true, learned, band in parts:
        assert float(learned) == pytest.approx(float(true), abs=1.5 * float(band))
    for true, learned in products:
        assert float(learned) == pytest.approx(float(true), abs=3)
    linear, learning = map(float, re.findall(r" V +(\S+) V$", ours, re.M))
    assert learning < 0.8 * linear
    assert (tmp_path / "cuk.png").stat().st_size > 10_000


def test_its_board_is_typical_of_the_64_patterns_of_signs():
    """It is in their middle half. docs/learning.md gives the median and the worst current."""
    learning, linear = demo.designed("passivity"), demo.designed("linear")

    def figures(signs):
        off = {name: s * share for (name, share), s in zip(demo.OFF.items(), signs, strict=True)}
        ours, rival = (demo.on_board(demo.board_with(off), x) for x in (learning, linear))
        return demo.current_error(ours), demo.step_errors(ours)[1] / demo.step_errors(rival)[1]

    every = np.array([figures(signs) for signs in itertools.product((1, -1), repeat=6)])
    better = (every < every[0]).sum(axis=0)  # the first pattern is the demo's own
    assert ((better >= 16) & (better < 48)).all(), better
    assert np.median(every[:, 0]) == pytest.approx(0.04, abs=0.01)
    assert every[:, 0].max() == pytest.approx(0.14, abs=0.02)


def test_an_error_that_has_not_yet_gone_has_no_time():
    run = paper.closed_loop(paper.rivals()["emulator"], duration=0.02)
    assert demo.time_to(0.01, run) == pytest.approx(9.4e-3, rel=0.02)
    assert demo.time_to(demo.EXACT, run) is None
