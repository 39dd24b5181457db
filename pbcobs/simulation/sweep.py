"""Tolerance and Monte Carlo studies."""

import contextlib
import functools
import itertools
import os
import pickle
import threading
from collections.abc import Callable, Generator, Mapping
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pbcobs._progress import Progress
from pbcobs.control.base import Controller
from pbcobs.converter.tolerances import Tolerances
from pbcobs.converter.topology import Topology
from pbcobs.observers.base import Observer
from pbcobs.simulation.cases import FIGURES, Table, run_cases
from pbcobs.simulation.study import Study

_PENDING = 64  # tasks in the executor at once


@runtime_checkable
class _Client(Protocol):
    """Dask's client, whose own futures are not those of `concurrent.futures`."""

    def get_executor(self) -> futures.Executor: ...


def sweep(
    plant: Topology,
    controller: Controller,
    observer: Observer | None = None,
    *,
    duration: float,
    grid: Mapping[str, ArrayLike] | None = None,
    tolerances: Tolerances | None = None,
    runs: int = 1,
    seed: int | None = None,
    executor: futures.Executor | _Client | None = None,
    progress: bool = True,
    **options: Any,
) -> dict[str, NDArray[Any]]:
    """Simulate many variations of a loop, and tabulate how each one does.

    What can be varied is any parameter of the plant (the others are not told), and ``kp``,
    ``ki``, ``reference``, ``noise``, ``v_in_noise``, ``v_in_gain``, ``i_load``, ``p_load`` and
    ``dead_time``.

    Parameters
    ----------
    plant, controller, observer, duration
        As for `simulate`.
    grid : mapping of str to array_like, optional
        Values to try, in every combination.
    tolerances : mapping of str to float or (float, float), optional
        For each name a share, such as 0.1: the value is drawn evenly within ± that. Or the least
        and the most factor, such as ``(0.5, 10)``, between which it is drawn evenly.
    runs : int
        Cases for each combination; at most 10⁷ in all.
    seed : int, optional
        With a seed the table is the same, whatever the executor and the order of the work.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run; by default on a thread for each core. It is left open.
    progress : bool
        Whether to report on standard error when it takes long.
    **options
        Passed to `simulate`: ``events``, ``noise``, ``delay``, ``measure_v_in`` and so on.

    Returns
    -------
    dict of str to numpy.ndarray
        Columns for ``pandas.DataFrame``, with a row for each case: the varied values; the
        ``seed`` of its noise; ``settling_time`` to within 1 % and ``converged_at``, in s, NaN
        for never; ``overshoot`` and, over the last tenth of the run, the worst ``steady_error``,
        both as shares of the reference, and ``estimation_error``; ``discontinuous``, if the
        plant leaves continuous conduction; and ``error``, empty unless the case failed.
    """
    study = Study(plant, controller, observer, duration, grid, tolerances, runs, seed, options)
    table: dict[str, NDArray[Any]] = {name: np.full(study.size, np.nan) for name in study.names}
    table["seed"] = np.zeros(study.size, np.int64)
    table |= {name: np.full(study.size, np.nan) for name in FIGURES}
    table |= {"discontinuous": np.zeros(study.size, bool), "error": np.full(study.size, "", object)}
    if isinstance(executor, _Client):
        executor = executor.get_executor()
    with contextlib.ExitStack() as stack:
        report, done = stack.enter_context(Progress(progress)), 0
        pool = executor or stack.enter_context(futures.ThreadPoolExecutor(os.cpu_count()))
        for cases, columns in stack.enter_context(contextlib.closing(_results(study, pool))):
            for name, values in columns.items():
                table[name][cases.start : cases.stop] = values
            done += len(cases)
            report.show(f"sweep: {done} of {study.size} cases")
    return table


def _results(study: Study, pool: futures.Executor) -> Generator[tuple[range, Table], None, None]:
    """Yield each task's rows as it ends, keeping few enough pending that memory stays flat."""
    chunks = study.chunks()
    pending: dict[futures.Future[Table], range] = {}
    task = functools.partial(run_cases, study)
    if isinstance(pool, futures.ThreadPoolExecutor):
        task = functools.partial(run_cases, study, turn=threading.Lock())
    elif isinstance(
        pool, futures.ProcessPoolExecutor
    ):  # which would break on what it cannot unpickle
        task = functools.partial(_run_pickled, _sent(pickle.dumps, study))
    try:
        while True:
            room = itertools.islice(chunks, _PENDING - len(pending))
            pending |= {pool.submit(task, chunk): chunk for chunk in room}
            if not pending:
                return
            for future in futures.wait(pending, return_when=futures.FIRST_COMPLETED).done:
                yield pending.pop(future), future.result()
    except BrokenProcessPool as error:
        raise BrokenProcessPool(
            "a worker process died. A script that spawns processes must keep its own work under "
            "`if __name__ == '__main__':`"
        ) from error
    finally:
        for future in pending:
            future.cancel()


def _run_pickled(study: bytes, cases: range) -> Table:
    return run_cases(_sent(pickle.loads, study), cases)


def _sent(convert: Callable[[Any], Any], study: object) -> Any:
    try:
        return convert(study)
    except (pickle.PickleError, AttributeError, ImportError) as error:
        raise TypeError(
            f"the worker processes cannot import a class of this loop ({error}). Define it at the "
            "top of an importable module, or leave executor out to use threads"
        ) from None
