import os
import sys

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow 6 × 6 matrices down

import pytest
from hypothesis import settings

import pbcobs
from pbcobs.cli import main
from reference import circuits, shared_designs

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def designs_are_shared(tmp_path_factory):
    own = tmp_path_factory.getbasetemp()  # xdist's workers have theirs side by side
    with pytest.MonkeyPatch.context() as patch:
        shared_designs.share(patch, own.parent if "PYTEST_XDIST_WORKER" in os.environ else own)
        yield


@pytest.fixture
def fresh_designs(monkeypatch):
    """For a test that needs the search for gains itself to run again."""
    shared_designs.unshare(monkeypatch)


@pytest.fixture(autouse=True)
def no_open_figures():
    """A figure that one test leaves open is the one that the next would draw into."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def cuk():
    return pbcobs.example("cuk")


@pytest.fixture(params=circuits.NAMES)
def name(request):
    return request.param


@pytest.fixture
def lossy(name):
    """Each built-in with every parasitic, and diodes that conduct both ways."""
    extra = {"r_C2": 0.15, "r_on": 0.1, "v_diode": 0.4} if name == "cuk" else {}
    return circuits.two_way(pbcobs.example(name, **extra))


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder; return its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pbcobs._progress.monotonic", lambda: 0.0)  # a slow machine prints no more

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
