"""What a designed step costs on a Cortex-M4F, counted from its constants with no compiler."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pbcobs._kernel.records import Design
from pbcobs.control.base import guard_of
from pbcobs.control.regulator import Regulator
from pbcobs.export.learning import members_of
from pbcobs.export.precision import PRECISIONS
from pbcobs.observers.base import tuning_of
from pbcobs.observers.setting import Setting
from pbcobs.synthesis.designed import DesignedController, blueprint_of

CYCLES = 2.0  # an instruction's: loads, fused products and branches take two or three
PROTECTION = 80  # instructions that a supervisor adds to the worst step, at most
_SUPERVISOR = 200  # and to that of the regulator that learns, which has no such checks of its own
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


def learning_instructions(observer: Mapping[str, Any], limits: int, protected: bool) -> int:
    """Return the same for the regulator that learns, from the members of its observer.

    The worst step is one in which the filter finds a jump while every diode blocks.
    """
    n, tracked = observer["sizes"]["n"], observer["sizes"]["tracked"]
    m = observer["sizes"]["m"]
    maps = (1 + m) * (n * n + 4 * n + 3) * (2 * observer["of_map"]["monomials"] + 3)
    covariance = 2.4 * n * tracked * (n + tracked)
    sensing = observer["measurements"] * (6 * tracked**2 + 16 * (tracked - n - m) * tracked**2)
    diodes = observer["diodes"] * (240 + 9 * n * tracked)
    guard = (_SUPERVISOR + limits * m * (50 + 8 * n)) * protected
    return round(600 + 18 * (n + m - 1) ** 3 + maps + covariance + sensing + diodes + guard)


def of(regulator: Regulator, periods: int | None = None) -> int:
    """Return the estimate for a design by either method, perhaps with other `periods`."""
    controller, guard = regulator.controller, guard_of(regulator.controller)
    if isinstance(controller, DesignedController):
        design = blueprint_of(controller).design
        changed = design.replace(periods=periods or design.periods)
        return instructions(changed, guard is not None)
    learning = tuning_of(regulator.observer)
    if periods not in (None, learning.periods):  # a longer step takes more powers of the duty
        setting = learning.setting.arguments | {
            "dt": regulator.observer.dt / learning.periods * periods
        }
        learning = dataclasses.replace(learning, setting=Setting.of(**setting))
    limits = len(guard.envelope.limited) if guard else 0
    members = members_of(learning, PRECISIONS["float32"])
    return learning_instructions(members, limits, guard is not None)


def periods_needed(count: int, period: float, clock: float) -> int:
    """Return how many switching periods of `period` seconds such a step takes at `clock` hertz."""
    return math.ceil((CYCLES * count + _OVERHEAD) / (_SHARE * clock * period))
