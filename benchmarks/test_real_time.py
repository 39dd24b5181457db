"""Latency, ageing, threads, growth and Ctrl-C."""

import _thread
import copy
import gc
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pbcobs
from reference.circuits import Plant, converged_error

DT, CUK, START = 10e-6, pbcobs.example("cuk"), [0.75, 15, -1.5, -18]


def parts(tracking):
    observer = (
        pbcobs.TrackingGPEBO(CUK, DT, unknown="r_load") if tracking else pbcobs.GPEBO(CUK, DT)
    )
    return pbcobs.PIPBC(CUK, DT, -15), observer


def samples(tracking, duration):
    run = pbcobs.simulate(
        CUK, *parts(tracking), duration=duration, initial=START, noise=0.02, seed=0
    )
    return run.measurement.tolist(), run.duty, run.state[400].copy()


def clocked(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


@pytest.mark.parametrize("tracking", [False, True])
def test_latency_and_ageing(benchmark, report, tracking):
    row = f"Regulator.step, {'TrackingGPEBO' if tracking else 'GPEBO'}"
    y, duties, early_state = samples(tracking, 10.001)
    young, old = pbcobs.Regulator(*parts(tracking)), pbcobs.Regulator(*parts(tracking))
    ticks, clock, step = [0] * 10**6, time.perf_counter_ns, old.step

    def ten_seconds():
        for k in range(10**6):
            sample, start = y[k], clock()
            step(sample)
            ticks[k] = clock() - start

    gc.disable()
    benchmark.pedantic(ten_seconds, rounds=1)
    gc.enable()
    assert old.duty == pytest.approx(duties[10**6 - 1])
    for column, share in (("median", 50), ("99.9 %", 99.9), ("worst", 100)):
        report("latency, ns, clock included", row, column, f"{np.percentile(ticks, share):,.0f}")

    def millisecond(regulator, rows):
        step = copy.copy(regulator).step
        return clocked(lambda: list(map(step, rows)))

    times = [(millisecond(young, y[:100]), millisecond(old, y[-100:])) for _ in range(2000)]
    first, last = np.min(times, axis=0) * 1e7
    cells = {
        "first ms": f"{first:.0f}",
        "after 10 s": f"{last:.0f}",
        "change": f"{last / first - 1:+.0%}",
    }
    for column, text in cells.items():
        report("ageing, ns a step", row, column, text)

    # After 10 s the model alone gives the right duty too; after 4 ms its estimate is still wrong.
    old.reset()
    assert list(map(step, y[:401])) == pytest.approx(duties[:401])
    assert old.estimate == pytest.approx(early_state, rel=0.01)


@pytest.mark.parametrize("call", ["run", "simulate"])
def test_threads_growth_and_interruption(benchmark, report, call):
    y = np.zeros(10**7)
    u = np.full(10**7, 0.62)

    def observed(count, y=y):
        return pbcobs.GPEBO(CUK, DT).run(u[:count], y[:count])

    def simulated(count, initial=None):
        return pbcobs.simulate(CUK, *parts(False), duration=count * DT, initial=initial)

    def work(count):
        return observed(count)[-1, 3] if call == "run" else simulated(count)["v_out"][-1]

    # A long run ends well whatever its samples, so try a short one from an unknown state.
    if call == "run":
        states, v_out = Plant("cuk", CUK.parameters, START).record(u[:300], DT)
        np.testing.assert_allclose(observed(300, v_out)[-1], states[-1], rtol=1e-8)
    else:
        assert converged_error(simulated(300, START)) < 1e-8

    assert benchmark.pedantic(work, (10**7,), rounds=1) == pytest.approx(-15, rel=0.01)
    for power in (5, 6, 7):
        best = min(clocked(lambda count=10**power: work(count)) for _ in range(9 - power))
        report("long runs", call, f"ns a sample at 1e{power}", f"{best / 10**power * 1e9:.0f}")

    count = 4 * 10**6 if call == "run" else 10**6
    with ThreadPoolExecutor(2) as pool:
        turns = [
            (clocked(lambda: work(count)), clocked(lambda: list(pool.map(work, [count] * 2))))
            for _ in range(10)
        ]
    alone, together = np.min(turns, axis=0)
    report("long runs", call, "two threads", f"{2 * alone / together:.2f}×")

    def interrupt():
        pressed.append(time.perf_counter())
        _thread.interrupt_main()

    pressed = []
    threading.Timer(0.1, interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        work(10**7)
    report("long runs", call, "Ctrl-C", f"{(time.perf_counter() - pressed[0]) * 1e3:.0f} ms")
