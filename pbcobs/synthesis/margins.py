"""Classical margins, from loop gains on a grid of frequencies."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pbcobs._checks import Array
from pbcobs.synthesis.loops import COMMAND, INJECTED, Loops

SENSITIVITY = 3  # the column of the peak sensitivity, in what `margins` returns


@dataclasses.dataclass(frozen=True)
class Margins:
    """How far a loop is from oscillating.

    Attributes
    ----------
    crossover : float
        The highest frequency at which the loop gain is one, in Hz.
    phase : float
        The least phase margin of all such frequencies, in degrees.
    gain : float
        The least change of gain, up or down, that makes it oscillate, in dB.
    sensitivity : float
        The peak of 1 / ``|1 + L|``.
    bandwidth : float
        The lowest frequency at which the loop gain is one, in Hz: up to there the loop regulates.
        A resonance can put the crossover far above it.
    """

    crossover: float
    phase: float
    gain: float
    sensitivity: float
    bandwidth: float = math.nan


def worst_of(figures: Array) -> Margins:
    """Return the worst of each column that `margins` gives."""
    worst = figures.min(axis=0)
    worst[SENSITIVITY] = figures[:, SENSITIVITY].max()
    return Margins(*worst.tolist())


def frequencies(loops: Loops, count: int) -> Array:
    """Return each loop's rising angles a step: a grid, made fine around its poles."""
    centre, width = np.abs(np.angle(loops.poles)), np.abs(1 - np.abs(loops.poles))
    offsets = np.sinh(np.linspace(-3, 3, 15))
    near = (centre[..., None] + width[..., None] * offsets).reshape(*centre.shape[:-1], -1)
    grid = np.geomspace(np.clip(width.min(), 1e-9, loops.turn / 100) / 10, np.pi, count)
    both = np.concatenate([np.broadcast_to(grid, (*near.shape[:-1], count)), near], axis=-1)
    return np.sort(np.clip(both, grid[0], np.pi))


def margins(loops: Loops, step: float) -> Array:
    """Return the fields of `Margins` as columns, with a row for each corner."""
    angles = np.sort(np.hstack([frequencies(loops, 500), _resonances(loops)]))
    L = 1 / loops.sensitivity(angles) - 1
    L[:, -1] = L[:, -1].real  # at half the sampling rate
    hertz, phases, gains = crossings(angles / (2 * np.pi * step), L)
    crossover = np.nanmax(hertz, axis=1, initial=0)
    bandwidth = np.minimum(np.nanmin(hertz, axis=1, initial=np.inf), crossover)
    phase, gain = np.nanmin(phases, axis=1, initial=180), np.nanmin(gains, axis=1, initial=np.inf)
    return np.column_stack([crossover, phase, gain, loops.peak[1], bandwidth])


def crossings(hertz: Array, L: NDArray[Any]) -> tuple[Array, Array, Array]:
    """Return the crossover, the phase margin and the gain margin in each interval, or NaN."""
    unity, real = _crossings(np.log(np.maximum(np.abs(L), 1e-300))), _crossings(L.imag)
    phase = 180 - np.abs(np.angle(_between(L, unity), deg=True))
    negative = np.maximum(-_between(L, real).real, 1e-30)
    return _between(hertz, unity), phase, np.abs(20 * np.log10(negative))


def _resonances(loops: Loops) -> Array:
    """Return angles around the open loop's poles, where a narrow peak of its gain may pass one."""
    poles = np.linalg.eigvals(loops.A - loops.B[..., [INJECTED]] @ loops.C[:, [COMMAND]])
    width = np.maximum(np.abs(1 - np.abs(poles)), 1e-4 * loops.turn)
    near = np.abs(np.angle(poles))[..., None] + width[..., None] * [-1.5, -0.5, -0.1, 0.5, 1.5]
    return np.clip(near.reshape(len(poles), -1), loops.turn / 100, np.pi)


def _crossings(values: Array) -> Array:
    """Return how far into each interval the values are zero; NaN if they are not."""
    before, after = values[:, :-1], values[:, 1:]
    crossed = (before * after <= 0) & (before != after)
    return np.divide(before, before - after, out=np.full(before.shape, np.nan), where=crossed)


def _between(values: NDArray[Any], share: Array) -> NDArray[Any]:
    return values[:, :-1] + share * np.diff(values)
