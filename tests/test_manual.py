"""The code in the README, the docs and examples/ runs, and the manual names what exists."""

import re
import runpy
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from matplotlib import pyplot

import pbcobs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    "constant_power": "power 25.0 W, estimated 25.0; current 2.75 A, estimated 2.75",
    "own_plant": "load 16.0",
    "charger": "14.40 V",
    "bode": "zero at 10627",
    "tolerances": "overshoot",
    "luenberger": "Luenberger: within 1 % after",
}


def blocks(page):
    """All but those that make a venv, of which CI runs the tests' own."""
    found = re.findall(r"```(python|sh)\n(.*?)```", page.read_text(encoding="utf-8"), re.S)
    return [(language, code) for language, code in found if "-m venv" not in code]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_code_on_a_page_runs(page, command, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    namespace = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *words = shlex.split(line, comments=True)
            if program == "pbcobs":
                assert command(*words)[0] == 0, line
            elif shutil.which(program):
                subprocess.run([program, *words], check=True, capture_output=True)
            else:
                pytest.skip(f"{program} is not installed")


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_an_example_runs(path, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pyplot, "show", lambda: shown.extend(pyplot.get_fignums()))
    shown = []
    runpy.run_path(str(path), run_name="__main__")
    assert shown
    assert EXAMPLES[path.stem] in capsys.readouterr().out


def test_the_reference_names_everything_public():
    listed = (ROOT / "docs/api.rst").read_text(encoding="utf-8").split()
    assert set(pbcobs.__all__) - set(listed) == {"__version__"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
