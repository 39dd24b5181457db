"""A design's loops at each corner, in the mode of conduction and under the law it has there."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from pbcobs._kernel.records import Design
from pbcobs.synthesis import light_load
from pbcobs.synthesis.constants import gains_of
from pbcobs.synthesis.corners import Corner, Corners
from pbcobs.synthesis.loops import Loops, plants_of
from pbcobs.synthesis.problem import Problem


class Part(NamedTuple):
    """Corners that are under one law, and their loops."""

    corners: Corners
    loops: Loops


def at_rest(problem: Problem, design: Design) -> list[Part]:
    """Return the corners at which the margins are promised. The first is the nominal one."""
    return _parts(problem, design, problem.blocking[problem.promised])


def barely_blocking(problem: Problem, design: Design) -> Part | None:
    """Return the others: light loads at which a diode blocks, but the main law is in charge."""
    corners = problem.blocking[~problem.promised]
    return _part(problem, design, corners, pi=False) if len(corners) else None


def in_a_load_step(problem: Problem, design: Design) -> list[Part]:
    """Return the corners whose response to a small step, scaled up, is that to the whole one.

    While a diode blocks the current goes with the square of the duty. The slope between the two
    loads is then the one at the duty midway between theirs.
    """
    heaviest, lightest = problem.spec.r_load
    midway = 4 / (1 / math.sqrt(heaviest) + 1 / math.sqrt(lightest)) ** 2
    each = [dataclasses.replace(c, r_load=midway) for c in _always_blocking(problem)]
    return _parts(problem, design, light_load.blocking(problem.spec, each))


def _always_blocking(problem: Problem) -> list[Corner]:
    return [c for c in problem.blocking.each if c.r_load == problem.spec.r_load[0]]


def _parts(problem: Problem, design: Design, blocking: Corners) -> list[Part]:
    """Return the continuous corners, less those that never are, and some discontinuous ones."""
    spec, each = problem.spec, problem.corners.each
    always = _always_blocking(problem)
    loaded = [c for c in problem.extremes if c.r_load == spec.r_load[0]]
    conducting = {(c.v_in, c.reference) for c in loaded if c not in always}
    continuous = problem.corners[np.array([(c.v_in, c.reference) in conducting for c in each])]

    has_pi = light_load.uses_pi(spec, blocking)
    groups = [(continuous, False), (blocking[has_pi], True), (blocking[~has_pi], False)]
    if each[0] in always:
        groups = groups[1:] + groups[:1] if has_pi[0] else groups[::-1]
    return [_part(problem, design, corners, pi) for corners, pi in groups if len(corners)]


def _part(problem: Problem, design: Design, corners: Corners, pi: bool) -> Part:
    spec, light = problem.spec, design.light
    if pi:
        return Part(corners, Loops.under_pi(spec, plants_of(spec, corners), light.kp, light.ki))
    pairs = problem.paired(corners)
    return Part(corners, Loops.under_law(pairs, gains_of(spec, design)[pairs.entry]))
