"""The analyser's sweep of a simulated converter."""

import copy
import math

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._kernel import kernel, structs
from pbcobs._warning import warn
from pbcobs.analyser.result import DONE, ENDINGS, RUNNING, LoopGain, result_of
from pbcobs.control.base import traits_of
from pbcobs.control.regulator import Regulator
from pbcobs.converter.battery import resting_state
from pbcobs.converter.references import others_of
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.export.cost import specification_of
from pbcobs.sampling.plant import plant_of

_RANGE = 1e-6, 0.48  # cycles a step, as analyser/sweep.h has them
_SETTLING = 300  # times √(LC) of the slowest mode: a start or a change of gains has died away
_WAITS = 10  # of those, for learning: the probe gives up after a few windows
_STRETCH = 50_000  # steps whose noise is drawn at once


def loop_gain(
    plant: Topology,
    regulator: Regulator,
    *,
    frequencies: ArrayLike | None = None,
    noise: ArrayLike = 0.0,
    seed: int | None = None,
    duty: int = 0,
) -> LoopGain:
    """Measure the loop gain in simulation, with the analyser that `export_c` can add.

    A copy of the regulator starts the plant from rest, and learns it if it can. A small sine is
    then added to the duty, at one frequency after another.

    Parameters
    ----------
    plant : Topology
        The real converter. It is switched as the design says.
    regulator : Regulator
        One from `design`, by either method. It is left unchanged.
    frequencies : array_like, optional
        In Hz: up to 56, and up to 0.48 times the rate of the steps. Each moves a little, so that
        whole cycles fill whole steps. By default they are picked, most closely at the margins.
    noise : float or array_like
        The standard deviation of Gaussian noise on every measurement, or on each, in V or A.
    seed : int, optional
        Makes the noise repeatable.
    duty : int
        With several duties, the one at which the loop is broken, from 0.

    Returns
    -------
    LoopGain
        It has `frequencies`, `response`, `phase_margin` in degrees and `gain_margin` in dB.

    Raises
    ------
    ValueError
        Also if the regulator trips, or does not reach its reference.
    """
    if not isinstance(regulator, Regulator):
        raise TypeError(f"regulator must be a Regulator from design, got {regulator!r}")
    if not isinstance(plant, Topology):
        raise TypeError(f"plant must be a converter, got {plant!r}")
    traits = traits_of(regulator.controller)
    if not traits.is_designed:
        raise ValueError(f"loop_gain needs a regulator from design, got {regulator!r}")
    spec, circuit = specification_of(regulator), circuit_of(plant)
    if circuit.m != spec.circuit.m:
        raise ValueError(f"the plant has {circuit.m} duties, and the regulator {spec.circuit.m}")
    if not (isinstance(duty, int | np.integer) and 0 <= duty < circuit.m):
        raise ValueError(f"duty must be an index from 0 to {circuit.m - 1}, got {duty!r}")
    if not (seed is None or (isinstance(seed, int | np.integer) and seed >= 0)):
        raise ValueError(f"seed must be an integer, zero or more, or None, got {seed!r}")
    hertz = np.empty(0) if frequencies is None else _checked(frequencies, spec.step)
    sizes, random = _checks.each("noise", noise, len(spec.measure)), np.random.default_rng(seed)

    own = copy.copy(regulator)
    own.reset()
    sensed = [*spec.measure, *[str(spec.measure_v_in)] * isinstance(spec.measure_v_in, str)]
    rest = resting_state(plant, own.reference, others_of(own.controller.references))
    loop = kernel.AnalysedLoop(own, plant_of(circuit, spec.dt, spec.pwm, sensed), rest, spec)

    def run(steps: float, when: str) -> None:
        loop.run(sizes * random.standard_normal((math.ceil(steps), len(sizes))))
        if own.protection and own.fault:
            raise ValueError(f"the regulator trips on {own.fault} {when}, so it has no loop gain")

    run((spec.soft_start / spec.step) + _SETTLING / spec.turn, "at the start")
    for _ in range(_WAITS):
        cautious = "cautious" in own.controller.status
        run(_SETTLING / spec.turn, "after the start")
        if not cautious:
            break
    if not (own.reachable and loop.start(duty, hertz)):
        raise ValueError(f"the regulator does not reach {own.reference:g} V on this plant")
    if cautious := "cautious" in own.controller.status:
        warn("the regulator has not learned this plant, so its cautious gains are measured")
    while loop.memory["state"] == RUNNING:
        run(_STRETCH, "during the sweep")
    if (state := int(loop.memory["state"])) != DONE:
        raise ValueError(f"the sweep did not finish: {ENDINGS[state]}")
    return result_of(loop.memory["points"][: int(loop.memory["done"])], regulator, duty, cautious)


def _checked(frequencies: ArrayLike, step: float) -> Array:
    hertz = np.ravel(_checks.array("frequencies", frequencies))
    most = structs.capacity("PBC_POINTS")
    if not 1 <= len(hertz) <= most:
        raise ValueError(f"frequencies must have from 1 to {most} entries, got {len(hertz)}")
    low, high = np.divide(_RANGE, step)
    if (outside := hertz[(hertz < low) | (hertz > high)]).size:
        raise ValueError(f"frequencies must be from {low:g} to {high:g} Hz, got {outside[0]:g}")
    return hertz
