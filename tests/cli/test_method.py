"""The passivity-based regulator on the command line."""

import re

import pytest


def test_the_demo_learns_the_board_and_beats_the_linear_regulator(command, tmp_path):
    status, out, errors = command("demo", "--plot", "cuk.png")
    assert (status, errors) == (0, "")
    values = re.findall(r"^\S+ +(\S+) % +(\S+) ± (\S+) %$", out, re.M)
    assert len(values) == 8
    for true, learned, band in values[:6]:
        assert float(learned) == pytest.approx(float(true), abs=1.5 * float(band))
    for true, learned, _ in values[6:]:  # the products of L and C
        assert float(learned) == pytest.approx(float(true), abs=3)
    linear, passivity = map(float, re.findall(r" V +(\S+) V$", out, re.M))
    assert passivity < 0.8 * linear
    assert (tmp_path / "cuk.png").stat().st_size > 10_000


def test_it_is_protected_unless_told_otherwise(command):
    words = "design", "buck", "--method", "passivity"
    status, out, _ = command(*words)
    assert (status, "Learning" in out, "Protection" in out) == (0, True, True)
    status, out, _ = command(*words, "--unprotected")
    assert (status, "Protection" in out, "leave out --unprotected" in out) == (0, False, True)


@pytest.mark.parametrize("other", [("--kp", "1"), ("--unprotected", "--latch")])
def test_flags_that_contradict_it_are_refused(command, other):
    status, _, errors = command("simulate", "buck", "--method", "passivity", *other)
    assert status == 1
    assert other[0] in errors


def test_a_simulation_names_a_trip(command):
    status, out, _ = command("simulate", "buck", "--method", "passivity", "--line-step", "5")
    assert status == 0
    assert re.search(r"fault +input_under_voltage, first at", out)


@pytest.mark.parametrize("words", [("--m", "v_out", "--un", "v_in"), ("--me=v_out", "--u=v_in")])
def test_released_abbreviations_keep_their_meaning(command, words):
    status, out, _ = command("simulate", "buck", *words)
    assert status == 0
    assert "estimated v_in" in out
