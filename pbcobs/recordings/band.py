"""The band around some estimates, from further runs of the observer with other values."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pbcobs._checks import Array
from pbcobs._progress import Progress
from pbcobs.converter import conduction
from pbcobs.recordings.signals import STRETCH

Run = Iterator[Array]  # an observer's estimates, a `STRETCH` of rows at a time

_DEVIATIONS = 2  # of the noise and the fitted values that the band spans: 95 %
_GROUP = 16  # corners in a thread's task, which keeps only their envelope


@dataclasses.dataclass(frozen=True)
class Variations:
    """The further runs. A label is what `band` gives as a cause."""

    corners: Sequence[Run]  # of the tolerances, which the band covers
    ends: Sequence[tuple[str, Run]]  # of each tolerance alone, with its label
    noise: tuple[str, Run]  # with errors added to the samples
    fitted: Mapping[str, tuple[Run, float]]  # with a value moved, and its error over that step
    correlation: Array | None  # of those values' errors


def band(
    estimates: Array, first: int, variations: Variations, progress: Progress
) -> tuple[Array, Array, list[str]]:
    """Return the ends of the band, infinite before row `first`, and what widens each column most.

    The runs advance together, on a thread for each core, so that none is ever held whole.
    """
    v = variations
    labels, singles = zip(*v.ends, v.noise, strict=True)
    runs = [*singles, *(run for run, _ in v.fitted.values())]
    groups = [v.corners[k : k + _GROUP] for k in range(0, len(v.corners), _GROUP)]
    low, high = estimates.copy(), estimates.copy()
    variance = np.zeros(estimates.shape) if v.fitted else np.broadcast_to(0.0, estimates.shape)
    squares = np.zeros((len(singles) + len(v.fitted), estimates.shape[1]))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for start in range(0, len(estimates), STRETCH):
            rows, skipped = slice(start, start + STRETCH), max(first - start, 0)
            found = pool.map(_advance, runs)
            envelopes = pool.map(_envelope, groups)
            shifts = ((moved - estimates[rows])[skipped:] for moved in found)
            for k, shift in zip(range(len(singles)), shifts, strict=False):
                squares[k] += np.einsum("ij,ij->j", shift, shift)
            if v.fitted:
                parts = _variances(v, list(shifts))
                variance[rows][skipped:] = np.maximum(parts.sum(axis=0), 0)
                squares[len(singles) :] += parts.sum(axis=1)
            for least, most in envelopes:
                np.minimum(low[rows], least, out=low[rows])
                np.maximum(high[rows], most, out=high[rows])
            progress.show(f"error bands: {start / len(estimates):.0%}")

    noise = squares[len(v.ends)] / max(len(estimates) - first, 1)
    low[:first], high[:first] = -np.inf, np.inf
    for start in range(first, len(estimates), STRETCH):
        spread = _DEVIATIONS * np.sqrt(variance[rows := slice(start, start + STRETCH)] + noise)
        low[rows] -= spread
        high[rows] += spread
    squares[len(v.ends) :] *= _DEVIATIONS**2
    return low, high, np.array([*labels, *v.fitted])[squares.argmax(axis=0)].tolist()


def _advance(run: Run) -> Array:
    with conduction.recorded():
        return next(run)


def _envelope(runs: Sequence[Run]) -> tuple[Array, Array]:
    """Advance some runs, and return the least and the most of their estimates."""
    least = _advance(runs[0])
    most = least.copy()
    for moved in map(_advance, runs[1:]):
        np.minimum(least, moved, out=least)
        np.maximum(most, moved, out=most)
    return least, most


def _variances(v: Variations, shifts: Sequence[Array]) -> Array:
    """Return each fitted value's share of the variance."""
    slopes = np.array([k * shift for (_, k), shift in zip(v.fitted.values(), shifts, strict=True)])
    return slopes * (slopes if v.correlation is None else np.tensordot(v.correlation, slopes, 1))
