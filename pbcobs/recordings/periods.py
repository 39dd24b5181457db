"""A waveform's samples, arranged for a model: within the switch's intervals, or by the period."""

import numpy as np

from pbcobs._checks import Array
from pbcobs.recordings.gate import Edges

_MOST_PERIODS = 10**7
_CLEAR = 0.03  # of a period around each edge, where spikes and ringing are
_ROWS = 10_000  # beyond these, neighbouring samples are averaged
_FEWEST = 3  # rows that an interval keeps


def despiked(y: Array) -> Array:
    """Replace lone samples that leap away from their neighbours and back."""
    from scipy.ndimage import median_filter

    if len(y) < 20 or np.isnan(steps := np.abs(np.diff(y))).all():
        return y
    smooth, usual = median_filter(y, 5, mode="nearest"), np.nanquantile(steps, 0.9)
    return np.where((np.abs(y - smooth) > 8 * usual) & (usual > 0), smooth, y)


def within_intervals(
    t: Array, channels: dict[str, Array], edges: Edges
) -> tuple[Array, dict[str, Array]]:
    """Return rows at the edges, without samples, and between them; ``duty`` is 1 or 0."""
    times = np.empty(len(edges.on) + len(edges.off))
    times[::2], times[1::2] = edges.on, edges.off
    interval = np.searchsorted(times, t, side="right") - 1
    rows = np.flatnonzero((interval >= 0) & (interval < len(times) - 1))
    since, until = t[rows] - times[interval[rows]], times[interval[rows] + 1] - t[rows]
    margin = np.minimum(_CLEAR * np.median(np.diff(edges.on)), (since + until) / 4)
    clear = (since > margin) & (until > margin / 2)
    rows, share = rows[clear], (since / (since + until))[clear]

    parts = max(_ROWS // len(times), _FEWEST)
    bins = interval[rows] * parts + (share * parts).astype(int)
    keys, group = np.unique(bins, return_inverse=True)

    def means(y: Array) -> Array:
        return np.bincount(group, y[rows], len(keys)) / np.bincount(group, minlength=len(keys))

    order = np.argsort(stamps := np.r_[times, means(t)], kind="stable")
    nothing = np.full(len(times), np.nan)
    sampled = {name: np.r_[nothing, means(y)][order] for name, y in channels.items()}
    on = np.r_[np.arange(len(times)), keys // parts] % 2 == 0
    return stamps[order], sampled | {"duty": on[order].astype(float)}


def period_means(
    t: Array, channels: dict[str, Array], period: float, start: float
) -> tuple[Array, dict[str, Array]]:
    """Return times a period apart from `start`, and each channel's mean around them."""
    first, last = np.ceil((t[0] - start) / period + 0.5), np.floor((t[-1] - start) / period - 0.5)
    if not 2 <= last - first + 1 <= _MOST_PERIODS:
        raise ValueError(
            f"the recording spans {(t[-1] - t[0]) / period:.3g} periods of {period:g} s, and "
            f"averaging needs from 3 to {_MOST_PERIODS:.0e}"
        )
    centres = start + period * np.arange(first, last + 1)
    bounds = np.r_[centres - period / 2, centres[-1] + period / 2]
    return centres, {name: _means(t, y, bounds) for name, y in channels.items()}


def _means(t: Array, y: Array, bounds: Array) -> Array:
    """Integrate between the samples that are present; a span without any is missing."""
    t, y = t[present := np.isfinite(y)], y[present]
    if len(t) < 2:
        return np.full(len(bounds) - 1, np.nan)
    area = np.r_[0, np.cumsum(np.diff(t) * (y[1:] + y[:-1]) / 2)]
    after = np.searchsorted(t, bounds)
    k = np.maximum(after - 1, 0)
    area = area[k] + (bounds - t[k]) * (y[k] + np.interp(bounds, t, y)) / 2
    return np.where(np.diff(after) > 0, np.diff(area) / np.diff(bounds), np.nan)
