import subprocess
import sys

import pytest

import pbcobs

STUDY = """
import resource, pbcobs
cuk = pbcobs.example("cuk")
table = pbcobs.sweep(
    cuk, pbcobs.PIPBC(cuk, 1e-5, -15), pbcobs.{observer}, duration=0.05, runs={runs}, seed=0,
    tolerances=dict.fromkeys(["L1", "L2", "C1", "C2"], 0.1), noise=0.02,
)
print(table["steady_error"].max(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's count of peak memory")
@pytest.mark.parametrize(
    ("observer", "runs"),
    [("GPEBO(cuk, 1e-5)", 10_000), ("TrackingGPEBO(cuk, 1e-5, unknown='r_load')", 1000)],
)
def test_thousands_of_runs(benchmark, report, observer, runs):
    study = STUDY.format(observer=observer, runs=runs)
    # Through a shell that forks, so that the peak memory of this process is not inherited.
    command = ["sh", "-c", '"$@"; exit', "sh", sys.executable, "-c", study]
    error, kibibytes = map(float, benchmark.pedantic(subprocess.check_output, [command]).split())
    assert error < 0.01
    title, row = "sweep of 50 ms runs", f"{runs:,} with {observer.partition('(')[0]}"
    report(title, row, "time", f"{benchmark.stats['min']:.1f} s" if benchmark.stats else "")
    report(title, row, "peak memory", f"{kibibytes / 1024:.0f} MiB")


@pytest.mark.parametrize(
    ("cls", "tuning"), [(pbcobs.GPEBO, {}), (pbcobs.TrackingGPEBO, {"unknown": "r_load"})]
)
def test_the_runs_use_their_samples(cls, tuning):
    """L and C move no steady state, so a model alone meets the study's bound. It misses this."""
    cuk = pbcobs.example("cuk")
    loop = cuk, pbcobs.PIPBC(cuk, 1e-5, -15), cls(cuk, 1e-5, **tuning)
    start = [0.75, 15, -1.5, -18]
    table = pbcobs.sweep(*loop, duration=5e-3, initial=start, runs=10, seed=0, noise=0.02)
    assert table["estimation_error"].max() < 0.01
