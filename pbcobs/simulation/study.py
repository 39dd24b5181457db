"""The plan of a sweep: what each case varies, and which cases run together."""

import inspect
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._extensible import copies
from pbcobs.control.base import Controller, traits_of
from pbcobs.converter import conduction
from pbcobs.converter.tolerances import Tolerances, checked_tolerance
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.observers.base import Observer
from pbcobs.simulation.simulate import simulate

MOST_CASES = 10**7
OF_CONTROLLER = ("kp", "ki", "reference")
OF_SIMULATE = ("noise", "v_in_noise", "v_in_gain", "i_load", "p_load", "dead_time")

_DEFAULTS = {
    name: argument.default
    for name, argument in inspect.signature(simulate).parameters.items()
    if argument.kind is argument.KEYWORD_ONLY and name != "record"
}
_LANES = 4  # a task's cases are a multiple of this
_CHUNK = 128  # and at most this many,
_STEPS = 2**20  # with about this many steps between them


class Study:
    """All that a worker needs in order to run any case from its number."""

    def __init__(
        self,
        plant: Topology,
        controller: Controller,
        observer: Observer | None,
        duration: float,
        grid: Mapping[str, ArrayLike] | None,
        tolerances: Tolerances | None,
        runs: int,
        seed: int | None,
        options: dict[str, Any],
    ) -> None:
        """Check everything that is the same for all cases."""
        circuit_of(plant, "plant")
        traits_of(controller)
        if "record" in options:
            raise TypeError("a sweep keeps no series, so it takes no record; give that to simulate")
        for name in (name for name in ("v_in", "reference") if options.get(name) is not None):
            raise TypeError(f"a sweep takes no {name} in time; use events, or vary it by grid")
        if "events" in options and isinstance(options["events"], Iterator):
            options["events"] = list(options["events"])
        with conduction.recorded():
            simulate(plant, controller, observer, duration=controller.dt, seed=seed, **options)
        options["duration"] = _checks.positive("duration", duration)

        nominal = {name: options.get(name, _DEFAULTS[name]) for name in OF_SIMULATE}
        nominal |= plant.parameters
        nominal |= {
            name: getattr(controller, name) for name in OF_CONTROLLER if hasattr(controller, name)
        }
        grid, tolerances = grid or {}, tolerances or {}
        if traits_of(controller).plan and {"kp", "ki"} & {*grid, *tolerances}:
            raise ValueError(
                "a designed PI-PBC works out its gains from the model that it learns, so kp and ki "
                "cannot be varied; sweep those of a PIPBC"
            )
        for name in {*grid, *tolerances} - nominal.keys():
            raise ValueError(_checks.not_among("value to vary", name, nominal))
        self.plant, self.options = plant, {**_DEFAULTS, **options}
        self.controller, self.observer = copies(controller, observer)
        self.grid: dict[str, list[float]] = {
            name: _checks.series(name, np.atleast_1d(x), 1)[:, 0].astype(float).tolist()
            for name, x in grid.items()
        }
        self.tolerances = {name: checked_tolerance(name, x) for name, x in tolerances.items()}
        self.nominal = {x: _checks.real(x, nominal[x]) for x in tolerances.keys() - grid.keys()}
        self.runs = _checks.count("runs", runs)
        self.entropy = np.random.SeedSequence(seed).entropy
        self.names = list(dict.fromkeys([*grid, *tolerances]))  # what is varied
        self.size = self.runs * math.prod(map(len, self.grid.values()))  # the number of cases
        for name, share in self.tolerances.items():
            if not isinstance(share, tuple) and share > 1:
                raise ValueError(
                    f"the tolerance of {name} must be a share, such as 0.1, got {share}"
                )
            if self.nominal.get(name) == 0:
                raise ValueError(f"{name} is zero, so a tolerance cannot vary it; use grid")
        if not 1 <= self.size <= MOST_CASES:
            raise ValueError(f"a sweep has 1 to {MOST_CASES:.0e} cases, and this has {self.size}")

    def chunks(self) -> Iterator[range]:
        """Yield the cases of each task. These do not depend on who runs them."""
        steps = self.options["duration"] / self.controller.dt
        length = min(_CHUNK, self.size // 16, int(_STEPS / max(steps, 1)))
        length = max(length // _LANES, 1) * _LANES
        return (range(k, min(k + length, self.size)) for k in range(0, self.size, length))

    def draw(self, case: int) -> dict[str, Any]:
        """Return what a case varies, and the ``seed`` of its noise."""
        bits = np.random.PCG64(np.random.SeedSequence(self.entropy, spawn_key=[case]))
        values, rest = dict(self.nominal), case // self.runs
        for name in reversed(self.grid):
            rest, index = divmod(rest, len(self.grid[name]))
            values[name] = self.grid[name][index]
        *words, seed = bits.random_raw(len(self.tolerances) + 1).tolist()
        for name, word in zip(sorted(self.tolerances), words, strict=True):
            even = (word >> 11) / 2**53  # in [0, 1), as a Generator would make it, but sooner
            x = self.tolerances[name]
            values[name] *= (
                x[0] + even * (x[1] - x[0]) if isinstance(x, tuple) else 1 + x * (2 * even - 1)
            )
        return {**values, "seed": seed >> 1}
