"""Builds, imports, threads, signals and memory. Speed is measured in benchmarks/."""

import ast
import importlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import pbcobs
from reference.circuits import varying_duty

DT = 10e-6


def python(code, *, stdin=b"", **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, input=stdin, capture_output=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def test_importing_loads_no_plugin_and_nothing_heavy():
    loaded = python("import sys, pbcobs; print(*{m.split('.')[0] for m in sys.modules})").split()
    assert b"pbcobs" in loaded
    assert not {b"matplotlib", b"pbcobs_topologies", b"scipy", b"control"} & set(loaded)


def test_an_observer_loads_only_what_it_needs():
    code = "import sys, pbcobs; pbcobs.GPEBO(pbcobs.example('cuk'), 1e-5); print(*sys.modules)"
    folders = {name.split(b".")[1] for name in python(code).split() if name.count(b".") > 1}
    assert b"observers" in folders
    assert not {b"export", b"netlists", b"recordings", b"simulation", b"synthesis"} & folders


def test_type_checkers_and_editors_see_the_names_that_are_loaded():
    stub = ast.parse(Path(pbcobs.__file__).with_suffix(".pyi").read_text("utf-8"))
    declared = {x.asname: node.module for node in stub.body for x in node.names}  # `as` exports it
    assert set(declared) == set(pbcobs.__all__) <= set(dir(pbcobs))
    for name, module in declared.items():
        assert getattr(pbcobs, name) is getattr(importlib.import_module(module), name)
    with pytest.raises(AttributeError, match="no attribute 'GPEB0'"):
        pbcobs.GPEB0  # noqa: B018


def test_subnormals_still_work_after_a_run(cuk):
    pbcobs.GPEBO(cuk, DT).run(np.full(100, 0.5), np.zeros(100))
    assert np.float64(5e-324) * np.float64(2) > 0


def test_the_baseline_can_be_forced_and_continues_the_same_run(cuk):
    version = python("from pbcobs.cli import main; main(['--version'])", PBCOBS_KERNEL="baseline")
    assert b"baseline kernel" in version

    run = pbcobs.simulate(cuk, pbcobs.PIPBC(cuk, DT, -15), duration=0.01, initial=[1, 9, 0, -3])
    observer, u, y = pbcobs.TrackingGPEBO(cuk, DT, unknown="r_load"), run.duty, run["v_out"]
    observer.run(u[:100], y[:100])
    code = (
        "import pickle, sys; o, u, y = pickle.load(sys.stdin.buffer); "
        "pickle.dump(o.run(u, y), sys.stdout.buffer)"
    )
    theirs = python(
        code, stdin=pickle.dumps((observer, u[100:], y[100:])), PBCOBS_KERNEL="baseline"
    )
    np.testing.assert_allclose(pickle.loads(theirs), observer.run(u[100:], y[100:]), rtol=1e-8)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
def test_ctrl_c_interrupts_and_leaves_the_observer_as_it_was():
    code = """if True:
        import pickle, signal, numpy as np, pbcobs
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        cuk, ones = pbcobs.example("cuk"), np.broadcast_to(0.5, 10**8)
        observer = pbcobs.KalmanBucy(cuk, 1e-5)
        before = pickle.dumps(observer)
        endless = {"duration": 1e5, "every": 10**6}
        for work in (
            lambda: observer.run(ones, ones),
            lambda: pbcobs.simulate(cuk, pbcobs.PIPBC(cuk, 1e-5, -15), observer, **endless),
        ):
            signal.setitimer(signal.ITIMER_REAL, 0.1)
            try:
                work()
            except KeyboardInterrupt:
                print(pickle.dumps(observer) == before)
    """
    assert python(code).split() == [b"True", b"True"]


def test_a_second_thread_is_refused_while_an_observer_runs(cuk):
    u = varying_duty(2_000_000)
    observer, results, refusals = pbcobs.GPEBO(cuk, DT), [], 0
    runner = threading.Thread(target=lambda: results.append(observer.run(u, u)))
    runner.start()
    while runner.is_alive():  # this loop runs only because the GIL is released
        try:
            observer.update(np.nan)
        except RuntimeError as error:
            refusals += "another thread" in str(error)
    assert refusals
    np.testing.assert_array_equal(results[0], pbcobs.GPEBO(cuk, DT).run(u, u))


def test_run_and_simulate_need_no_memory_beyond_their_result(cuk):
    u = varying_duty(2_000_000).astype(np.float32)
    controller, observer = pbcobs.PIPBC(cuk, DT, -15), pbcobs.GPEBO(cuk, DT)
    for work in (
        lambda: observer.run(u, u),
        lambda: pbcobs.simulate(cuk, controller, observer, duration=10, noise=0.01),
    ):
        tracemalloc.start()
        result = work()
        held, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert held > 60e6
        assert peak - held < 2e6
        del result


def test_a_returned_array_is_never_overwritten(cuk):
    observer = pbcobs.GPEBO(cuk, DT)
    kept = [observer.step(0.5, 1.0) for _ in range(3)]
    copies = np.array(kept)
    observer.step(0.9, 2.0)
    np.testing.assert_array_equal(kept, copies)
    assert len({tuple(row) for row in kept}) == 3


def test_help_survives_a_console_without_unicode():
    command = [sys.executable, "-m", "pbcobs", "--help"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert (done.returncode, done.stderr) == (0, b"")
