"""What a designed step costs on a Cortex-M4F, counted from its constants with no compiler."""

import math

import numpy as np

from pbcobs._kernel.records import Design

CYCLES = 2.0  # an instruction's: loads, fused products and branches take two or three
PROTECTION = 80  # instructions that a supervisor adds to the worst step, at most
_OVERHEAD = 40  # cycles to enter the interrupt, read the ADC and set the PWM
_SHARE = 0.9  # of the processor that the step may take


def instructions(design: Design, protected: bool = False) -> int:
    """Return an estimate of the worst step at -O2, meant to be a little high."""
    n, channels = len(design.map), len(design.sensor)
    entries = np.count_nonzero(design.map.any(axis=2))
    model = 1.8 * (np.count_nonzero(design.map) - entries) + 3 * entries
    sensing = 4 * np.count_nonzero(design.sensor) + (channels - 1) * (30 + 3 * n)
    diodes = 55 * bool(design.diodes) + len(design.diodes) * (15 + n + 25 * design.periods)
    limits = len(design.limits) * (25 + 45 * (channels > 1))
    return round(295 + 14 * n + model + sensing + diodes + limits + PROTECTION * protected)


def periods_needed(design: Design, period: float, clock: float, protected: bool = False) -> int:
    """Return how many switching periods of `period` seconds the step takes at `clock` hertz."""
    return math.ceil(
        (CYCLES * instructions(design, protected) + _OVERHEAD) / (_SHARE * clock * period)
    )
