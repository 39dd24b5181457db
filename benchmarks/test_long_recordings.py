"""`observe` and `fit` on a million rows of a boost, each in a process of its own."""

import subprocess
import sys

import pytest

SCRIPT = """
import resource, time
import numpy as np, scipy.optimize
import pbcobs

boost, dt = pbcobs.example("boost"), 4e-6
board = boost.replace(L=1.1 * boost.L, C=0.9 * boost.C)
rest = boost.steady_state(0.5).state
law = pbcobs.PIPBC(board, dt, rest[-1])
aims = np.repeat(np.random.default_rng(0).uniform(0.9, 1.1, 1000), 1000) * rest[-1]
run = pbcobs.simulate(board, law, duration=1e6 * dt, initial=rest, reference=aims, pwm="center")
noisy = run["v_out"] + np.random.default_rng(1).normal(0, 0.01, len(run.t))
recording = pbcobs.Recording(run.t, dict(duty=run.duty, v_out=noisy))
current = run["i_L"][-1000:].copy()
del run, aims, noisy
options = dict(duty="duty", measure=dict(v_out="v_out"), pwm="center")

start = time.perf_counter()
{}
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
WORK = {
    "observe": """
found = pbcobs.observe(boost, recording, **options)
assert (found.low["i_L"][-1000:] < current).all() and (current < found.high["i_L"][-1000:]).all()
assert np.median(abs(found.estimates["i_L"][-1000:] / current - 1)) < 0.05
""",
    "fit": """
found = pbcobs.fit(boost, recording, free=["L", "C", "r_L"], **options).converter
assert abs(found.L / board.L - 1) < 0.01 and abs(found.C / board.C - 1) < 0.01
""",
}


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's count of peak memory")
@pytest.mark.parametrize("work", WORK)
def test_a_million_rows(benchmark, report, work):
    # Through a shell that forks, so that the peak memory of this process is not inherited.
    command = ["sh", "-c", '"$@"; exit', "sh", sys.executable, "-c", SCRIPT.format(WORK[work])]
    seconds, mebibytes = map(float, benchmark.pedantic(subprocess.check_output, [command]).split())
    report("a million rows", work, "time", f"{seconds:.1f} s")
    report("a million rows", work, "peak memory", f"{mebibytes:.0f} MiB")
