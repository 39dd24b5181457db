"""The inner signals of a loop, kept by probes on its stages."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._extensible import overrides
from pbcobs._kernel import kernel
from pbcobs.control.base import traits_of
from pbcobs.control.pipbc import PIPBC, passivity
from pbcobs.converter.topology import circuit_of
from pbcobs.observers.base import Observer

OF_LAW = ("passive_output", "storage")


class Probe:
    """Keeps copies of some named values, at one call in `every`."""

    def __init__(self, read: Callable[[], Mapping[str, Any]], names: list[str], every: int) -> None:
        self._read, self._every, self._calls = read, every, itertools.count()
        self._rows: dict[str, list[Array]] = {name: [] for name in names}

    def __call__(self) -> None:
        """Note a step."""
        if next(self._calls) % self._every == 0:
            values = self._read()
            for name, rows in self._rows.items():
                rows.append(np.array(values[name], float))

    def series(self) -> dict[str, Array]:
        """Return what was kept, with time on the first axis."""
        return {name: np.array(rows) for name, rows in self._rows.items()}


class Recorder:
    """The probes that `simulate` needs on its own copies of the parts."""

    def __init__(
        self,
        names: tuple[str, ...],
        controller: Any,
        observer: Observer | None,
        states: tuple[str, ...],
        every: int,
    ) -> None:
        self._names, self._controller = names, controller
        of_observer = [*observer.signals] if observer and self._names else []
        of_law = OF_LAW if isinstance(controller, PIPBC) and not traits_of(controller).plan else ()
        for name in self._names:
            if name not in (known := [*of_observer, *of_law]):
                lacking = _checks.not_among("signal of this loop", name, known)
                raise ValueError(lacking if known else f"this loop has no signals, got {name!r}")
        self.on_observer: dict[str, Probe] = {}
        self.on_law: list[Probe] = []
        if observer and (wanted := [name for name in self._names if name in of_observer]):
            self.on_observer["signals"] = Probe(lambda: observer.signals, wanted, every)
        if observer and overrides(observer, "parameters"):  # which the kernel cannot see
            unknown = list(observer.parameters)
            self.on_observer["parameters"] = Probe(lambda: observer.parameters, unknown, every)
        if set(self._names) - set(of_observer):
            believed = circuit_of(controller.converter).states
            for name in set(believed) - set(states):
                raise ValueError(
                    f"the law's signals need the state {name!r}, which the plant lacks"
                )
            self._columns = [states.index(name) for name in believed]
            memory = kernel.live_memory(controller)
            self.on_law.append(Probe(lambda: memory, ["state", "v_in", "integral"], every))

    def signals(self, state: Array) -> dict[str, Array]:
        """Return what was asked for, given the plant's true states."""
        found = {}
        for probe in self.on_law:
            found = passivity(self._controller, state[:, self._columns], probe.series())
            if found["passive_output"].shape[1] == 1:
                found["passive_output"] = found["passive_output"][:, 0]
        if "signals" in self.on_observer:
            found |= self.on_observer["signals"].series()
        return {name: found[name] for name in self._names}
