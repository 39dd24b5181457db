"""The inner signals of a loop, kept by probes on its stages."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._extensible import in_python, overrides
from pbcobs._kernel import kernel
from pbcobs.control.base import traits_of
from pbcobs.control.pipbc import PIPBC, passivity
from pbcobs.control.stage import law_stage
from pbcobs.converter.topology import circuit_of
from pbcobs.observers.stage import observer_stage
from pbcobs.simulation.loop import Loop

OF_PIPBC = ("passive_output", "storage")
_TARGET = ("state", "v_in", "integral")  # the memory that those are worked out from


class Probe:
    """Keeps copies of some of the values in a part's mapping, once for each row that is opened."""

    def __init__(self, part: object, read: Callable[[Any], Any], names: Collection[str]) -> None:
        self._part, self._read, self._names = part, read, names
        self._kept: dict[str, dict[int, Array]] = {}
        self.row: int | None = None
        self.known: list[str] | None = None  # the names at the first call

    def __call__(self) -> None:
        """Fill the open row, if there is one."""
        if self.row is None:
            return
        values, owner = self._read(self._part), type(self._part).__name__
        if not isinstance(values, Mapping):
            raise TypeError(f"{owner}.signals must map names to numbers or arrays, got {values!r}")
        self.known = [*map(str, values)] if self.known is None else self.known
        for name in (name for name in self._names if name in values):
            value, kept = np.array(values[name]), self._kept.setdefault(name, {})
            if value.dtype.kind not in "biuf":
                raise TypeError(
                    f"the signal {name!r} of {owner} must be real numbers, got {values[name]!r}"
                )
            if value.shape != (shape := next(iter(kept.values()), value).shape):
                raise ValueError(
                    f"the signal {name!r} of {owner} changed shape from {shape} to {value.shape}"
                )
            kept[self.row] = value
        self.row = None

    def series(self, name: str, rows: int) -> Array:
        """Return what was kept, with time on the first axis; NaN where the part did not run."""
        kept = self._kept.get(name, {})
        series = np.full((rows, *np.shape(next(iter(kept.values()), 0))), math.nan)
        series[list(kept)] = list(kept.values())
        return series


class Recorder:
    """Runs a loop with the probes that `simulate` needs, and makes the stages that call them."""

    def __init__(self, names: tuple[str, ...], loop: Loop, states: tuple[str, ...]) -> None:
        self._names, self._loop = names, loop
        law, observer, traits = loop.controller, loop.observer, traits_of(loop.controller)
        self._one_step = traits.is_designed  # which has no stages to call a probe
        self._probes: dict[str, Probe] = {}
        self._sources: dict[str, tuple[str, str]] | None = None if names else {}
        self._states = states
        self._of_pipbc = OF_PIPBC if isinstance(law, PIPBC) and not self._one_step else ()
        keys = {*names, *(name.partition(".")[2] for name in names)}
        if observer and names:
            self._probes["observer"] = Probe(observer, lambda x: x.signals, keys)
        self._reported = (
            [*observer.parameters] if observer and overrides(observer, "parameters") else []
        )
        if self._reported:  # which the kernel cannot see
            self._probes["parameters"] = Probe(observer, lambda x: x.parameters, self._reported)
        if names and (in_python(law) or self._one_step):
            self._probes["law"] = Probe(law, lambda x: x.signals, keys)
        if keys.intersection(self._of_pipbc):
            self._probes["target"] = Probe(law, kernel.live_memory, _TARGET)
        watching = self._among("observer", "parameters")
        self.stages = (
            observer and observer_stage(observer, watching, loop.observer_in_python),
            law_stage(law, self._among("target"), self._among("law")),
        )

    def _among(self, *kinds: str) -> list[Probe]:
        return [self._probes[kind] for kind in kinds if kind in self._probes]

    def run(self, run: "kernel.Simulation", steps: range, *profiles: Array | None) -> None:
        """Run some steps, with the rows of their source and references. Those kept go singly."""
        k, every = steps.start, self._loop.setup.every
        while k < steps.stop:
            kept = bool(self._probes) and k % every == 0
            count = min(-k % every or 1, steps.stop - k) if self._probes else len(steps)
            for probe in self._probes.values():
                probe.row = k // every if kept else None
            run.run(count, *(x if x is None else x[k - steps.start :][:count] for x in profiles))
            for probe in self._probes.values() if self._one_step else ():
                probe()
            if self._sources is None and all(x.known is not None for x in self._probes.values()):
                self._sources = self._resolved()  # only now, since a step may make its signals
            k += count

    def _resolved(self) -> dict[str, tuple[str, str]]:
        """Return the part and the key that each name stands for."""
        known = {x: self._probes[x].known or [] for x in ("observer", "law") if x in self._probes}
        known["law"] = [*dict.fromkeys([*known.get("law", []), *self._of_pipbc])]
        offered = [(part, key) for part in known for key in known[part]]
        sources: dict[str, tuple[str, str]] = {}
        for name in self._names:
            found = [(part, key) for part, key in offered if name in (key, f"{part}.{key}")]
            if len(found) > 1:
                raise ValueError(
                    f"both the law and the observer have a signal {name!r}; record "
                    f"'law.{name}' or 'observer.{name}'"
                )
            if not found:
                lacking = _checks.not_among("signal of this loop", name, [x for _, x in offered])
                raise ValueError(lacking if offered else f"this loop has no signals, got {name!r}")
            sources[name] = found[0]
        return sources

    def signals(self, state: Array) -> dict[str, Array]:
        """Return what was asked for, given the plant's true states."""
        if self._sources is None:  # the protection never let the loop run
            return {name: np.full(len(state), math.nan) for name in self._names}
        return {
            name: probe.series(key, len(state))
            if (probe := self._probes.get(part)) and key in (probe.known or ())
            else self._passivity(state)[key]
            for name, (part, key) in self._sources.items()
        }

    def _passivity(self, state: Array) -> dict[str, Array]:
        law: Any = self._loop.controller
        believed = circuit_of(law.converter).states
        for name in set(believed) - set(self._states):
            raise ValueError(f"the law's signals need the state {name!r}, which the plant lacks")
        memory = {name: self._probes["target"].series(name, len(state)) for name in _TARGET}
        found = passivity(law, state[:, [*map(self._states.index, believed)]], memory)
        if found["passive_output"].shape[1] == 1:
            found["passive_output"] = found["passive_output"][:, 0]
        return found

    def parameters(self, rows: int) -> dict[str, Array]:
        """Return the `parameters` that an observer of the user's has reported."""
        return {name: self._probes["parameters"].series(name, rows) for name in self._reported}
