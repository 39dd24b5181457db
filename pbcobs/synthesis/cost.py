"""What a design costs on a Cortex-M4F, estimated from its specification with no compiler.

The counts are of instructions in float32, from gcc at -O2. Their coefficients are fitted to the
emulator's counts, and tests/export/test_cost.py holds them to those.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from pbcobs._kernel.records import Design
from pbcobs._units import prefixed
from pbcobs.observers.learning import Learning
from pbcobs.synthesis import model as models
from pbcobs.synthesis.family import SAMPLES
from pbcobs.synthesis.passivity.nodes import Nodes
from pbcobs.synthesis.specification import MOST_PERIODS, Specification

CYCLES = 1.7  # to an instruction, from RAM: loads, fused products and branches take two or three
ENTRY = 40  # cycles to enter the interrupt, read the ADC and set the timer
SHARE = 0.8  # of the processor that the worst step may take, which leaves a main loop some
PROTECTION = 80  # instructions that a supervisor adds to the linear step, at most

_OVER_MEAN, _PER_DUTY = 30, 550  # the worst step over the mean one; and more for each further duty


def linear_step(design: Design, protected: bool = False) -> int:
    """Return the worst step of a linear design, meant to be a little high."""
    n, channels = len(design.map), len(design.sensor)
    entries = np.count_nonzero(design.map.any(axis=2))
    model = 1.8 * (np.count_nonzero(design.map) - entries) + 3 * entries
    sensing = 4 * np.count_nonzero(design.sensor) + (channels - 1) * (30 + 3 * n)
    diodes = 55 * bool(design.diodes) + len(design.diodes) * (15 + n + 25 * design.periods)
    limits = len(design.limits) * (25 + 45 * (channels > 1))
    return round(295 + 14 * n + model + sensing + diodes + limits + PROTECTION * protected)


def learning_step(spec: Specification) -> int:
    """Return the worst step of the regulator that learns. `periods` changes only its tables."""
    n, m, blind = spec.circuit.n, spec.circuit.m, not spec.measure_v_in
    model = 3.75 * (n + 1) * (m + 1) * (n + 2)  # for each entry of the bilinear model
    sensing = 5 * blind + (len(spec.measure) - 1) * (38 + 3 * (n + m + 1 + blind))
    diodes = 70 * m * spec.has_blocking_diodes
    rule = 450 * m - 30 if m > 1 else 0  # the slice that looks up how the duties share the work
    protection = (42 + 30 * m * len(spec.envelope.limited)) * spec.protected
    return round(200 + model + sensing + diodes + rule + protection)


def worst_step(spec: Specification, method: str) -> int:
    """Return the instructions in the worst step of either method."""
    if method == "passivity":
        return learning_step(spec)
    series, n = models.pruned_model(spec).series[0], spec.circuit.n
    without_gains = Design(
        map=models.powers(series[:, :n]),
        sensor=models.powers(series[:, n + SAMPLES :]),
        diodes=models.diodes(spec),
        limits=spec.envelope.limited,
        periods=spec.periods,
    )
    return linear_step(without_gains, spec.protected)


def first_fit(spec: Specification, learning: Learning) -> int:
    """Return the instructions of the first fit in ``pbc_learn``, with building its tables."""
    n, m, nodes = spec.circuit.n, spec.circuit.m, Nodes(spec).members()
    tracked, periods = n + m + len(learning.unknown), learning.rows * learning.block * spec.periods
    replays = periods * n * (390 * (n + m + 2) + 105 * (n + 2) * spec.has_blocking_diodes)
    rows = 110 * learning.rows * len(spec.measure) * (tracked + len(learning.tolerances)) ** 2
    doubling = len(nodes["load"]) * (n + m) ** 3 + tracked**3  # of a ratio's Riccati equations
    return int(replays + rows + 100 * nodes["ratios"] * nodes["doublings"] * doubling)


def fit_time(spec: Specification, learning: Learning) -> float:
    """Return the time of that call in the cycles that the steps leave, in s; 0 without a clock."""
    if spec.clock is None:
        return 0.0
    mean_step = learning_step(spec) - _OVER_MEAN - _PER_DUTY * (spec.circuit.m - 1)
    return CYCLES * first_fit(spec, learning) / spec.clock / (1 - share_of(mean_step, spec))


def share_of(instructions: int, spec: Specification) -> float:
    """Return the share of the processor that steps of so many instructions take."""
    return (CYCLES * instructions + ENTRY) / ((spec.clock or math.inf) * spec.step)


def fitted(
    specified: Callable[[int], Specification], periods: int | None, method: str
) -> Specification:
    """Return the specification with these `periods`, or the fewest in which the step fits."""
    first = spec = specified(1 if periods is None else periods)
    if spec.clock is None:
        return spec
    while (share := share_of(count := worst_step(spec, method), spec)) > SHARE:
        step = (
            f"a step of about {count} instructions would take {100 * share:.0f} % of a processor "
            f"at clock={prefixed(spec.clock or 0, 'Hz')}, and may take {100 * SHARE:.0f} %"
        )
        if spec.periods * share / SHARE > MOST_PERIODS:
            raise ValueError(
                f"with periods={spec.periods}, {step}. It would not fit with {MOST_PERIODS} "
                "periods either: give a faster clock, in Hz, such as 170e6"
            )
        if periods is not None:
            raise ValueError(
                f"periods={periods} is too few: {step}. Leave periods out, and the fewest that "
                "fit are picked"
            )
        spec = dataclasses.replace(first, periods=math.ceil(spec.periods * share / SHARE))
    return spec if spec is first else specified(spec.periods)  # some defaults follow the step


def described(spec: Specification, method: str) -> list[str]:
    """Return a report's lines on the step; there are none without a clock."""
    if spec.clock is None:
        return []
    count = worst_step(spec, method)
    return [
        f"On a Cortex-M4F at {prefixed(spec.clock, 'Hz')}, in float32",
        f"  the worst step is about {count} instructions, which at {CYCLES:g} cycles each is "
        f"{100 * share_of(count, spec):.0f} % of the processor",
    ]
