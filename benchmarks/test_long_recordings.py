"""`observe` and `fit` on a million rows of a boost, each in a process of its own."""

import numpy as np
import pytest

import pbcobs

ROWS, DT = 10**6, 4e-6
SCRIPT = """
import resource, sys, time
import numpy as np, scipy.optimize
import pbcobs

def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

boost, (t, duty, v_out, current) = pbcobs.example("boost"), np.load(sys.argv[1])
recording = pbcobs.Recording(t, dict(duty=duty, v_out=v_out))
options = dict(duty="duty", measure=dict(v_out="v_out"), pwm="center")
start, before = time.perf_counter(), peak()
found = pbcobs.{}
print(time.perf_counter() - start, peak() - before)
{}
"""
WORK = {
    "observe": (
        "observe(boost, recording, **options)",
        "covered = (found.low['i_L'] < current) & (current < found.high['i_L'])\n"
        "assert covered.mean() > 0.99\n"
        "assert np.median(abs(found.estimates['i_L'] / current - 1)) < 0.05",
    ),
    "fit": (
        "fit(boost, recording, free=['L', 'C', 'r_L'], **options).converter",
        "assert abs(found.L / boost.L - 1.1) < 0.01 and abs(found.C / boost.C - 0.9) < 0.01",
    ),
}


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    """A board whose L and C are a tenth off, under a thousand steps of its reference."""
    boost, rng = pbcobs.example("boost"), np.random.default_rng(0)
    board, rest = boost.replace(L=1.1 * boost.L, C=0.9 * boost.C), boost.steady_state(0.5).state
    aims = np.repeat(rng.uniform(0.9, 1.1, ROWS // 1000), 1000) * rest[-1]
    law = pbcobs.PIPBC(board, DT, rest[-1])
    options = {"initial": rest, "reference": aims, "pwm": "center"}
    run = pbcobs.simulate(board, law, duration=ROWS * DT, **options)
    path = tmp_path_factory.mktemp("long") / "capture.npy"
    np.save(path, [run.t, run.duty, run["v_out"] + rng.normal(0, 0.01, ROWS), run["i_L"]])
    return path


@pytest.mark.parametrize("work", WORK)
def test_a_million_rows(run_alone, report, capture, work):
    seconds, mebibytes = run_alone(SCRIPT.format(*WORK[work]), capture)
    report("a million rows", work, "time", f"{seconds:.1f} s")
    report("a million rows", work, "added memory", f"{mebibytes:.0f} MiB")
