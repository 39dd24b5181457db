"""Collects each benchmark's figure, and ends the session with the tables."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads spin on the other core

import pytest

from pbcobs._kernel import BUILD

_tables = {}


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
