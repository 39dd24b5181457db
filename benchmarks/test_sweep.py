import contextlib
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import pbcobs
from sweep_peer import STORAGE, numba_sweep

CUK, START = pbcobs.example("cuk"), [0.75, 15, -1.5, -18]
CASES = {"duration": 0.05, "seed": 0, "tolerances": dict.fromkeys(STORAGE, 0.1), "noise": 0.02}

STUDY = """
import resource, pbcobs
cuk = pbcobs.example("cuk")
table = pbcobs.sweep(
    cuk, pbcobs.PIPBC(cuk, 1e-5, -15), pbcobs.{observer}, duration=0.05, runs={runs}, seed=0,
    tolerances=dict.fromkeys(["L1", "L2", "C1", "C2"], 0.1), noise=0.02,
)
print(table["steady_error"].max(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


@pytest.mark.parametrize(
    ("observer", "runs"),
    [("GPEBO(cuk, 1e-5)", 10_000), ("TrackingGPEBO(cuk, 1e-5, unknown='r_load')", 1000)],
)
def test_thousands_of_runs(benchmark, run_alone, report, observer, runs):
    error, kibibytes = run_alone(STUDY.format(observer=observer, runs=runs))
    assert error < 0.01
    title, row = "sweep of 50 ms runs", f"{runs:,} with {observer.partition('(')[0]}"
    report(title, row, "time", f"{benchmark.stats['min']:.1f} s" if benchmark.stats else "")
    report(title, row, "peak memory", f"{kibibytes / 1024:.0f} MiB")


def test_the_designed_regulator(timed, report):
    regulator, runs = pbcobs.design(CUK, 1e-5, -15), 1000
    loop = CUK, regulator.controller, regulator.observer
    _, seconds = timed(lambda: pbcobs.sweep(*loop, runs=runs, pwm="center", **CASES), rounds=1)
    longer = CASES | {"duration": 0.1, "pwm": "center"}  # its start takes 56 ms
    assert pbcobs.sweep(*loop, runs=runs, **longer)["steady_error"].max() < 0.01
    report("sweep of 50 ms runs", f"{runs:,} with a designed regulator", "time", f"{seconds:.1f} s")
    # Under a load that it was not told of, only the samples can keep the output there.
    loaded = pbcobs.sweep(*loop, runs=10, i_load=0.1, **longer)
    assert loaded["steady_error"].max() < 0.01


def test_the_regulator_that_learns(timed, report):
    regulator, runs = pbcobs.design(CUK, 1e-5, -15, method="passivity"), 200
    loop, cases = (CUK, regulator.controller, regulator.observer), CASES | {"duration": 0.2}
    table, seconds = timed(lambda: pbcobs.sweep(*loop, runs=runs, pwm="center", **cases), rounds=1)
    assert table["steady_error"].max() < 0.01
    report(
        "sweep of 200 ms runs", f"{runs} with the regulator that learns", "time", f"{seconds:.1f} s"
    )


@contextlib.contextmanager
def local_dask_cluster():
    distributed = pytest.importorskip("distributed")
    local = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        yield client.get_executor()


EXECUTORS = {
    "one thread": lambda: ThreadPoolExecutor(1),
    "one process": lambda: ProcessPoolExecutor(1),
    "two processes": lambda: ProcessPoolExecutor(2),
    "a local Dask cluster of two": local_dask_cluster,
}


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_executors(benchmark, report):
    """The pools are started, and have imported pbcobs, before the clock runs."""
    loop, tables = (CUK, pbcobs.PIPBC(CUK, 1e-5, -15), pbcobs.GPEBO(CUK, 1e-5)), []

    def on_each():
        for name, start in EXECUTORS.items():
            with start() as executor:
                pbcobs.sweep(*loop, runs=64, executor=executor, **CASES)
                began = time.perf_counter()
                tables.append(pbcobs.sweep(*loop, runs=10_000, executor=executor, **CASES))
                seconds = time.perf_counter() - began
            report("sweep of 50 ms runs", f"10,000 on {name}", "time", f"{seconds:.1f} s")

    benchmark.pedantic(on_each)
    assert tables[0]["steady_error"].max() < 0.01
    for table in tables[1:]:
        np.testing.assert_equal(table, tables[0])


def test_sweep_against_numba(race):
    """They take turns on every core, and the peer is given the values that the sweep drew."""
    controller, observer, runs = pbcobs.PIPBC(CUK, 1e-5, -15), pbcobs.GPEBO(CUK, 1e-5), 2000
    nominal = {name: np.full(10, CUK.parameters[name]) for name in STORAGE}
    nominal["seed"] = np.arange(10)
    # This compiles the peer. So soon after an unknown start, a model alone is still far off.
    assert numba_sweep(controller, nominal, 5e-3, 0.02, START)["estimation_error"].max() < 0.01

    def swept():
        return pbcobs.sweep(CUK, controller, observer, runs=runs, **CASES)

    cases = swept()

    def peer():
        return numba_sweep(controller, cases, CASES["duration"], CASES["noise"])

    theirs, ours = race("Numba prange / sweep, a case", (peer, runs), (swept, runs), rounds=7)
    for table in (ours, theirs):
        assert table["steady_error"].max() < 0.01
    # The observers differ, but L and C must move the transient alike in both, case by case.
    for name in ("settling_time", "overshoot"):
        assert np.median(theirs[name]) == pytest.approx(np.median(ours[name]), rel=0.25)
        assert np.corrcoef(theirs[name], ours[name])[0, 1] > 0.9


@pytest.mark.parametrize(
    ("cls", "tuning"), [(pbcobs.GPEBO, {}), (pbcobs.TrackingGPEBO, {"unknown": "r_load"})]
)
def test_the_runs_use_their_samples(cls, tuning):
    """L and C move no steady state, so a model alone meets the study's bound. It misses this."""
    loop = CUK, pbcobs.PIPBC(CUK, 1e-5, -15), cls(CUK, 1e-5, **tuning)
    table = pbcobs.sweep(*loop, duration=5e-3, initial=START, runs=10, seed=0, noise=0.02)
    assert table["estimation_error"].max() < 0.01
