"""Plugins as their authors meet them: installed, discovered and checked."""

import dataclasses
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pbcobs
from pbcobs.converter import registry
from pbcobs_topologies.boost import Boost
from reference.circuits import Plant

ROOT = Path(__file__).parents[1]


def python(*words, path):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
    environment["PYTHONPATH"] = str(path)
    done = subprocess.run(
        [sys.executable, "-m", *map(str, words)], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip_install(source, site):
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    python("pip", "install", *offline, "--target", site, source, path="")
    return site


def test_the_sepic_installs_and_appears_everywhere(tmp_path):
    source = shutil.copytree(ROOT / "examples/sepic", tmp_path / "source")
    site = pip_install(source, tmp_path / "site")
    assert "sepic" in python("pbcobs", "list", path=site).splitlines()
    assert "15.0000 V" in python("pbcobs", "simulate", "sepic", path=site)
    assert "KalmanBucy" in python("pbcobs", "compare", "sepic", path=site)
    assert "closed loop" in python("pbcobs", "check", "sepic", path=site)


def printed(page, words):
    """Return the first block of code in the manual that has some words."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return next(code for code in re.findall(r"```\w+\n(.*?)```", text, re.S) if words in code)


def test_a_package_copied_from_the_manual_is_benchmarked(tmp_path):
    (source := tmp_path / "source").mkdir()
    observer = printed("research.md", "class Mine").split("\n\n\n")[0]
    (source / "pbcobs_sepic.py").write_text(
        printed("plugins.md", "class Sepic") + observer, "utf-8"
    )
    entries = printed("plugins.md", "entry-points") + printed("research.md", "entry-points")
    (source / "pyproject.toml").write_text(entries)
    site = pip_install(source, tmp_path / "site")
    command = python("pbcobs", "bench", "sepic", "--duration", "30m", path=site)
    suite = python("pytest", ROOT / "benchmarks/test_topologies.py", "-k", "sepic", path=site)
    assert "skipped" not in suite
    for table in command, suite.partition("pbcobs bench sepic")[2]:
        rows = {line.split()[0]: line for line in table.splitlines() if line.strip()}
        assert "failed" not in table
        assert float(rows["GPEBO"].split()[-3]) < 1e-9 < float(rows["Mine"].split()[-3]) < 1


@pytest.fixture
def install(tmp_path, monkeypatch):
    def add(package, entry, code):
        info = tmp_path / f"{package}-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[pbcobs.topologies]\n{entry} = {package}:Plugin\n")
        (tmp_path / f"{package}.py").write_text(code)
        monkeypatch.syspath_prepend(tmp_path)
        registry._entry_points.cache_clear()

    monkeypatch.setattr(registry, "_classes", {})
    yield add
    registry._entry_points.cache_clear()


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("import no_such_thing", "no_such_thing"),
        ("Plugin = 3", "subclass"),
        ("raise SystemExit('bye')", "bye"),
    ],
)
def test_a_broken_plugin_hurts_only_those_who_ask_for_it(install, command, code, cause):
    install(f"broken_{cause}", "broken", code)
    assert "broken" in pbcobs.available_topologies()
    assert f"broken_{cause}" not in sys.modules
    status, listed, _ = command("list")
    assert status == 0
    assert cause in listed
    assert "L1=10m" in listed
    with pytest.raises(ImportError, match=cause):
        pbcobs.example("broken")


def test_duplicate_names_resolve_the_same_way_with_a_warning(install):
    install("zebra", "twin", "from pbcobs_topologies.buck import Buck as Plugin")
    install("aardvark", "twin", "from pbcobs_topologies.boost import Boost as Plugin")
    install("a_usurper", "cuk", "from pbcobs_topologies.boost import Boost as Plugin")
    with pytest.warns(UserWarning, match="using aardvark:Plugin, not zebra:Plugin"):
        assert isinstance(pbcobs.example("twin"), Boost)
    with pytest.warns(UserWarning, match="not a_usurper"):
        assert not isinstance(pbcobs.example("cuk"), Boost)


def test_a_topology_without_an_example_says_so(install, command):
    code = "from pbcobs_topologies.boost import Boost\nclass Plugin(Boost): example_design = {}"
    install("no_example", "bare", code)
    with pytest.raises(TypeError, match=r"missing a value for L, .* no example_design"):
        pbcobs.example("bare")
    status, _, err = command("bench", "bare")
    assert (status, "no example_design" in err) == (1, True)
    values = "L=470u", "C=100u", "r_load=24", "v_in=12", "r_L=0.25"
    assert command("bench", "bare", *values, "--observer", "GPEBO")[0] == 0


def test_registering_by_hand(install):
    pbcobs.register_topology("mine", Boost)
    assert pbcobs.example("mine") == pbcobs.example("boost")
    with pytest.raises(ValueError, match="did you mean 'mine'"):
        pbcobs.example("Mine")
    with pytest.raises(TypeError, match="subclass"):
        pbcobs.register_topology("mine", dict)


def test_the_built_ins_pass_the_check(command, name):
    status, out, _ = command("check", name)
    assert (status, out.count("ok  ")) == (0, 6)


def spoilt(equilibrium=None, **changes):
    @dataclasses.dataclass(frozen=True)
    class Spoilt(Boost):
        def model(self):
            good = Boost.model(self)
            parts = {
                name: getattr(good, name) for name in ("J", "G", "R", "Q", "E", "states", "outputs")
            }
            return pbcobs.PortHamiltonian(**parts | {k: f(parts[k]) for k, f in changes.items()})

    if equilibrium:
        Spoilt.equilibrium = equilibrium
    return Spoilt(**Boost.example_design)


def high_loss_root(self, reference):
    from scipy.optimize import brentq

    return self.steady_state(brentq(lambda u: self.steady_state(u).state[1] - reference, 0.9, 1))


@pytest.mark.parametrize(
    ("converter", "check", "advice"),
    [
        (spoilt(J=np.abs), "structure", "skew"),
        (spoilt(R=np.negative), "structure", "signs"),
        (spoilt(R=lambda R: R * [1, 0]), "energy balance", "1 / r_load"),
        (spoilt(G=np.zeros_like), "energy balance", "supplies no power"),
        (
            spoilt(lambda self, v: self.steady_state(1 - self.v_in / v)),
            "equilibrium",
            "not a steady state",
        ),
        (spoilt(high_loss_root), "equilibrium", "high-loss"),
    ],
)
def test_a_failure_says_what_to_fix(converter, check, advice):
    report = pbcobs.check(converter)
    assert not report
    assert advice in report.failures[check]


def test_a_model_from_its_on_and_off_circuits(name, lossy):
    plant, expected, n = Plant(name, lossy.parameters), lossy.model(), lossy.model().n
    off, on = plant.matrix(0), plant.matrix(1)
    circuits = {
        "A_on": on[:n, :n], "B_on": on[:n, -1], "A_off": off[:n, :n], "B_off": off[:n, -1],
        "E": [1], "states": expected.states,
        "outputs": {"v_out": off[n, :n]}, "outputs_on": {"v_out": on[n, :n]},
    }  # fmt: skip
    storage = 1 / expected.Q.diagonal()
    model = pbcobs.PortHamiltonian.from_circuits(**circuits, storage=storage)
    for ours, theirs in [
        (model.J, expected.J),
        (model.R, expected.R),
        (model.G @ [1], expected.G @ expected.E),
        (model.outputs["v_out"], expected.outputs["v_out"]),
    ]:
        np.testing.assert_allclose(ours, theirs, atol=1e-11)
    with pytest.raises(ValueError, match="order of the states"):
        pbcobs.PortHamiltonian.from_circuits(**circuits, storage=storage[::-1])
