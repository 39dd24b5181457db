"""Skips what lacks its peer, collects each benchmark's figure, and ends with the tables."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads spin on the other core

import subprocess
import sys
import time
from importlib.util import find_spec

import numpy as np
import pytest

from pbcobs._kernel import BUILD

PEERS = {"control", "filterpy", "numba"}  # the others are asked for with `importorskip`

# Where python-control is missing, the folder tests/control would be imported in its place.
if getattr(find_spec("control"), "origin", None) is None:
    sys.modules["control"] = None

_tables = {}


class Benchmarks(pytest.Module):
    """A file of benchmarks, which is skipped if it imports a peer that is not installed."""

    def collect(self):
        try:
            return super().collect()
        except self.CollectError as error:
            cause = error.__cause__
            if isinstance(cause, ModuleNotFoundError) and cause.name in PEERS:
                pytest.skip(f"{self.name} needs {cause.name}, from the extra `bench`")
            raise


def pytest_pycollect_makemodule(module_path, parent):
    return Benchmarks.from_parent(parent, path=module_path)


@pytest.fixture
def report():
    """Return a function that puts a text in a table's row and column."""

    def put(table, row, column, text):
        _tables.setdefault(table, {}).setdefault(row, {})[column] = text

    return put


@pytest.fixture
def timed(benchmark):
    """Return a function that benchmarks a call and gives its result and its best time in s."""

    def time(function, rounds=30):
        result = benchmark.pedantic(function, rounds=rounds)
        return result, benchmark.stats["min"] if benchmark.stats else float("nan")

    return time


@pytest.fixture
def run_alone(benchmark):
    """Return a function that benchmarks a script in a new process, and gives the numbers it prints.

    A shell forks it, so that it does not inherit the peak memory of this process.
    """
    if sys.platform != "linux":
        pytest.skip("reads Linux's count of peak memory")

    def run(script, *arguments):
        command = ["sh", "-c", '"$@"; exit', "sh", sys.executable, "-c", script, *arguments]
        return map(float, benchmark.pedantic(subprocess.check_output, [command]).split())

    return run


@pytest.fixture
def race(benchmark, report):
    """Return a function that times two calls in turns, so that a busy spell slows both.

    Each comes with the count of samples or cases in it. The row of the table gives the best time
    for one of those, and the first's over the second's. The calls' last answers are returned.
    """

    def run(title, first, second, rounds=200):
        calls, counts = zip(first, second, strict=True)
        answers, seconds = [call() for call in calls], []

        def in_turns():
            for k, call in enumerate(calls):
                if len(seconds) > 1 and seconds[k] < 0.01:
                    call()  # the other has emptied the caches
                start = time.perf_counter()
                answers[k] = call()
                seconds.append(time.perf_counter() - start)

        benchmark.pedantic(in_turns, rounds=rounds)
        best = np.reshape(seconds, (-1, 2)).min(axis=0) / counts
        for column, value in zip(("first", "second"), best, strict=True):
            report("ratios of times", title, column, f"{value * 1e9:,.0f} ns")
        report("ratios of times", title, "ratio", f"{best[0] / best[1]:.3g}")
        return answers

    return run


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter):
    for title, rows in sorted(_tables.items(), key=lambda item: item[0].startswith("ratios")):
        columns = list(dict.fromkeys(column for cells in rows.values() for column in cells))
        lines = [["", *columns]]
        lines += [[row, *(cells.get(c, "") for c in columns)] for row, cells in rows.items()]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        terminalreporter.section(f"{title} ({BUILD} kernel)")
        for line in lines:
            terminalreporter.write_line("  ".join(map(str.ljust, line, widths)))
