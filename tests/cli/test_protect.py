"""The flags of the protection."""

import math

import pytest

import pbcobs

OFF = "off: a broken wire"


@pytest.fixture
def exported(monkeypatch):
    """The subjects that the command hands to `export_c`, which still writes them."""
    subjects, export = [], pbcobs.export_c

    def spy(subject, *arguments, **options):
        subjects.append(subject)
        return export(subject, *arguments, **options)

    monkeypatch.setattr(pbcobs, "export_c", spy)
    return subjects


@pytest.mark.parametrize("words", [("design", "buck"), ("export-c", "buck", "--out", "c")])
def test_one_line_says_that_it_is_off(command, words):
    status, out, _ = command(*words)
    assert status == 0
    assert out.count(OFF) == out.count("--protect") == 1
    status, out, _ = command(*words, "--protect")
    assert status == 0
    assert OFF not in out
    assert "protection" in out.lower()


@pytest.mark.parametrize("law", [(), ("--observer", "tracking")], ids=["designed", "pi-pbc"])
def test_its_options_turn_it_on(command, exported, tmp_path, law):
    words = "export-c", "buck", *law, "--least-on-time", "100n", "--latch", "--out", "c"
    assert command(*words)[0] == 0
    protection = exported[0].protection
    assert (protection.retry, protection.least_on_time) == (math.inf, pytest.approx(100e-9))
    assert "pbc_gates" in (tmp_path / "c/pbc.h").read_text(encoding="utf-8")


def test_an_observer_has_none(command):
    status, _, errors = command("export-c", "buck", "--observer-only", "--protect", "--out", "c")
    assert status == 1
    assert "--observer-only" in errors


def test_abbreviations_still_work(command):
    status, out, _ = command("design", "buck", "--li", "0", "0.8", "--pe", "2", "--pw", "trailing")
    assert status == 0
    assert "duty from 0 to 0.8" in out
