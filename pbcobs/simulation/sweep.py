"""Tolerance and Monte Carlo studies."""

import contextlib
import copy
import dataclasses
import functools
import itertools
import math
import os
import pickle
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pbcobs import _checks
from pbcobs._progress import Progress
from pbcobs.control.base import retuned
from pbcobs.control.regulator import AnyController, Regulator, require_controller
from pbcobs.converter import conduction
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.observers.base import Observer
from pbcobs.sampling.plant import PLAIN
from pbcobs.simulation.loop import simulate
from pbcobs.simulation.trajectory import Trajectory, after_last, estimation_error, regulated

MOST_CASES = 10**7
_CHUNK = 20  # cases to a task
_PENDING = 256  # tasks in the executor at once
_HEAP = 2**22  # bytes
_OF_CONTROLLER = ("kp", "ki", "reference")
_OF_SIMULATE = {"noise": 0.0, "v_in_noise": 0.0, "v_in_gain": 1.0, **vars(PLAIN)}
_FIGURES = ("settling_time", "overshoot", "steady_error", "estimation_error", "converged_at")

Row = dict[str, Any]


def sweep(
    plant: Topology,
    controller: AnyController,
    observer: Observer | None = None,
    *,
    duration: float,
    grid: Mapping[str, ArrayLike] | None = None,
    tolerances: Mapping[str, float] | None = None,
    runs: int = 1,
    seed: int | None = None,
    executor: Executor | None = None,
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
    tolerances : mapping of str to float, optional
        For each name a share, such as 0.1: the value is drawn evenly within ± that.
    runs : int
        Cases for each combination; at most 10⁷ in all.
    seed : int, optional
        With a seed the table is the same, whatever the executor and the order of the work.
    executor : concurrent.futures.Executor, optional
        Where to run; by default on a thread for each core. It is left open.
    progress : bool
        Whether to report on standard error when it takes long.
    **options
        Passed to `simulate`: ``events``, ``noise``, ``delay`` and so on.

    Returns
    -------
    dict of str to numpy.ndarray
        Columns for ``pandas.DataFrame``, with a row for each case: the varied values; the
        ``seed`` of its noise; ``settling_time`` to within 1 % and ``converged_at``, in s, NaN
        for never; ``overshoot`` and, over the last tenth of the run, the worst ``steady_error``,
        both as shares of the reference, and ``estimation_error``; ``discontinuous``, if the
        plant leaves continuous conduction; and ``error``, empty unless the case failed.
    """
    study = _Study.of(plant, controller, observer, duration, grid, tolerances, runs, seed, options)
    table: dict[str, NDArray[Any]] = {name: np.full(study.size, np.nan) for name in study.names}
    table["seed"] = np.zeros(study.size, np.int64)
    table |= {name: np.full(study.size, np.nan) for name in _FIGURES}
    table |= {"discontinuous": np.zeros(study.size, bool), "error": np.full(study.size, "", object)}
    with contextlib.ExitStack() as stack:
        report = stack.enter_context(Progress(progress))
        pool = executor or stack.enter_context(ThreadPoolExecutor(os.cpu_count()))
        results = stack.enter_context(contextlib.closing(_results(study, pool)))
        for done, (case, row) in enumerate(results, 1):
            for name, value in row.items():
                table[name][case] = value
            report.show(f"sweep: {done} of {study.size} cases")
    return table


@dataclasses.dataclass(frozen=True)
class _Study:
    """All that a worker needs in order to run any case from its number."""

    plant: Topology
    controller: AnyController
    observer: Observer | None
    options: dict[str, Any]
    grid: dict[str, list[float]]
    tolerances: dict[str, float]
    nominal: dict[str, float]
    runs: int
    entropy: Any

    @classmethod
    def of(
        cls,
        plant: Topology,
        controller: AnyController,
        observer: Observer | None,
        duration: float,
        grid: Mapping[str, ArrayLike] | None,
        tolerances: Mapping[str, float] | None,
        runs: int,
        seed: int | None,
        options: dict[str, Any],
    ) -> "_Study":
        """Check everything that is the same for all cases."""
        circuit_of(plant, "plant")
        require_controller(controller)
        if "events" in options and isinstance(options["events"], Iterator):
            options["events"] = list(options["events"])
        with conduction.recorded():
            simulate(plant, controller, observer, duration=controller.dt, seed=seed, **options)
        options["duration"] = _checks.positive("duration", duration)

        nominal = {name: options.get(name, x) for name, x in _OF_SIMULATE.items()}
        nominal |= plant.parameters
        nominal |= {
            name: getattr(controller, name) for name in _OF_CONTROLLER if hasattr(controller, name)
        }
        grid, tolerances = grid or {}, tolerances or {}
        for name in {*grid, *tolerances} - nominal.keys():
            raise ValueError(_checks.not_among("value to vary", name, nominal))
        controller, observer = copy.copy(controller), copy.copy(observer)
        if observer is not None:
            with conduction.recorded():
                Regulator(controller, observer)  # aims the controller once, not in every case
        study = cls(
            plant,
            controller,
            observer,
            options,
            {
                name: _checks.series(name, np.atleast_1d(x), 1)[:, 0].astype(float).tolist()
                for name, x in grid.items()
            },
            {name: _checks.non_negative(name, share) for name, share in tolerances.items()},
            {name: _checks.real(name, nominal[name]) for name in tolerances.keys() - grid.keys()},
            _checks.count("runs", runs),
            np.random.SeedSequence(seed).entropy,
        )
        for name, share in study.tolerances.items():
            if share > 1:
                raise ValueError(
                    f"the tolerance of {name} must be a share, such as 0.1, got {share}"
                )
            if study.nominal.get(name) == 0:
                raise ValueError(f"{name} is zero, so a tolerance cannot vary it; use grid")
        if not 1 <= study.size <= MOST_CASES:
            raise ValueError(f"a sweep has 1 to {MOST_CASES:.0e} cases, and this has {study.size}")
        return study

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.grid, *self.tolerances]))

    @property
    def size(self) -> int:
        return self.runs * math.prod(map(len, self.grid.values()))

    @functools.cached_property
    def _varied_options(self) -> set[str]:
        return _OF_SIMULATE.keys() & set(self.names) - self.plant.parameters.keys()

    def run_cases(self, cases: Sequence[int]) -> list[tuple[int, Row]]:
        # Once it has freed a block this large, glibc keeps as much in hand. Otherwise it gives
        # every trajectory back to the system, and the next case pays to fault the pages in again.
        np.empty(_HEAP, np.uint8)
        return [(case, self._run(case)) for case in cases]

    def _run(self, case: int) -> Row:
        rng = np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=[case]))
        values, rest = dict(self.nominal), case // self.runs
        for name in reversed(self.grid):
            rest, index = divmod(rest, len(self.grid[name]))
            values[name] = self.grid[name][index]
        for name in sorted(self.tolerances):
            values[name] *= 1 + self.tolerances[name] * rng.uniform(-1, 1)
        row: Row = {**values, "seed": int(rng.integers(2**63))}

        options = {**self.options, "seed": row["seed"]}
        options |= {name: values.pop(name) for name in self._varied_options}
        gains = {name: values.pop(name) for name in _OF_CONTROLLER if name in values}
        try:
            with conduction.recorded() as warnings:
                controller = retuned(self.controller, **gains) if gains else self.controller
                plant = self.plant.replace(**values) if values else self.plant
                run = simulate(plant, controller, self.observer, **options)
        except Exception as error:
            return {**row, "error": f"{type(error).__name__}: {error}"}
        return {
            **row,
            **_figures(run),
            "discontinuous": bool(warnings or np.any(run.discontinuous)),
        }


def _results(study: _Study, pool: Executor) -> Generator[tuple[int, Row], None, None]:
    """Yield each case as it ends, keeping few enough tasks pending that memory stays flat."""
    length = max(1, min(_CHUNK, study.size // 16))
    chunks = (range(k, min(k + length, study.size)) for k in range(0, study.size, length))
    pending: set[Future[list[tuple[int, Row]]]] = set()
    task = functools.partial(_Study.run_cases, study)
    if isinstance(pool, ProcessPoolExecutor):  # which would break on what it cannot unpickle
        task = functools.partial(_run_pickled, _sent(pickle.dumps, study))
    try:
        while True:
            room = itertools.islice(chunks, _PENDING - len(pending))
            pending |= {pool.submit(task, chunk) for chunk in room}
            if not pending:
                return
            done, pending = wait(pending, return_when=FIRST_COMPLETED)
            for future in done:
                yield from future.result()
    except BrokenProcessPool as error:
        raise BrokenProcessPool(
            "a worker process died. A script that spawns processes must keep its own work under "
            "`if __name__ == '__main__':`"
        ) from error
    finally:
        for future in pending:
            future.cancel()


def _run_pickled(study: bytes, cases: Sequence[int]) -> list[tuple[int, Row]]:
    return _Study.run_cases(_sent(pickle.loads, study), cases)


def _sent(convert: Callable[[Any], Any], study: object) -> Any:
    try:
        return convert(study)
    except (pickle.PickleError, AttributeError, ImportError) as error:
        raise TypeError(
            f"the worker processes cannot import a class of this loop ({error}). Define it at the "
            "top of an importable module, or leave executor out to use threads"
        ) from None


def _figures(run: Trajectory) -> Row:
    tail = slice(-max(len(run.t) // 10, 1), None)
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = regulated(run) / run.reference - 1
    # After a step towards zero the output starts beyond the reference, which is no overshoot.
    step = after_last(run.reference != run.reference[-1])
    direction = -1 if excess[step] > 0.01 else 1
    figures = {
        "settling_time": run.settling_time(),
        "overshoot": max((direction * excess[step:]).max(), 0),
        "steady_error": np.abs(excess[tail]).max(),
        "estimation_error": None if run.estimate is None else estimation_error(run, tail).max(),
        "converged_at": run.converged_at,
    }
    return {name: np.nan if value is None else float(value) for name, value in figures.items()}
