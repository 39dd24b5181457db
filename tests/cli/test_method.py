"""The passivity-based regulator on the command line."""

import re

import pytest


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
