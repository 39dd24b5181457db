"""Switching instants from a captured gate signal."""

import dataclasses

import numpy as np

from pbcobs._checks import Array, Indices


@dataclasses.dataclass(frozen=True)
class Edges:
    """The turn-on times, one more than the periods, and the turn-off time in each period."""

    on: Array
    off: Array

    @property
    def duty(self) -> Array:
        """The on-time share of each period."""
        return (self.off - self.on[:-1]) / np.diff(self.on)


def find_edges(t: Array, signal: Array, name: str) -> Edges:
    """Time the crossings of the middle level. Ringing that stays on its own side is no edge."""
    present = np.isfinite(signal)
    t, signal = t[present], signal[present]
    low, high = _levels(signal) if len(signal) else (0.0, 0.0)
    share = (signal - low) / (high - low or 1)
    decided = np.flatnonzero(np.abs(share - 0.5) > 0.2)
    weights = np.gradient(t) if len(t) > 1 else np.ones(len(t))
    if not high > low or weights[np.abs(share - 0.5) < 0.25].sum() > 0.2 * weights.sum():
        raise ValueError(f"{name!r} does not look like a gate signal: it has no two clear levels")

    state = share[decided] > 0.5
    flips = np.flatnonzero(state[1:] != state[:-1])
    crossings = np.flatnonzero((share[1:] > 0.5) != (share[:-1] > 0.5))
    k = crossings[np.searchsorted(crossings, decided[flips])]
    times = t[k] + (0.5 - share[k]) / (share[k + 1] - share[k]) * (t[k + 1] - t[k])
    if logged := _is_log_of_edges(t, signal, k):
        times = t[k + 1]
    times = times[1:] if len(flips) and state[flips[0]] else times
    if len(times) < 3:
        raise ValueError(f"the gate signal {name!r} holds no whole period, from turn-on to turn-on")
    on, step = times[::2], 0.0 if logged else float(np.median(t[k + 1] - t[k]))
    _require_no_glitch(times[: 2 * len(on) - 1], step, name)
    _require_no_gap(t, np.flatnonzero(present), on, name)
    return Edges(on, times[1::2][: len(on) - 1])


def _is_log_of_edges(t: Array, signal: Array, before: Indices) -> bool:
    """Tell a logic analyser's list of changes, in which each level holds until the next row."""
    steps = np.diff(t)
    if len(before) < 3 or len(np.unique(signal)) != 2 or np.ptp(steps) < 0.1 * steps.min():
        return False
    return bool(steps[before].mean() > 0.1 * np.diff(t[before]).mean())


def _require_no_glitch(edges: Array, step: float, name: str) -> None:
    """Refuse a spike that makes a period short, or a steady frequency's period that is cut up."""
    on, periods, widths = edges[::2], np.diff(edges[::2]), np.diff(edges).reshape(-1, 2)
    shares = periods / np.median(periods)
    spikes = widths < max(2.5 * step, 0.02 * np.median(periods))  # wider pulses are real
    lone = spikes & (widths < 0.2 * np.minimum(np.roll(widths, 1, 0), np.roll(widths, -1, 0)))
    glitches = spikes.any(axis=1) & (shares < 0.2)
    glitches |= lone.any(axis=1) & (np.minimum(shares, np.r_[1, shares[:-1]]) < 0.6)
    if (steady := np.abs(shares - 1) < 0.05).mean() > 0.5:
        starts = np.flatnonzero(steady | np.r_[True, steady[:-1]])  # of each run of odd periods
        glitches[starts] |= ~steady[starts] & (np.abs(np.add.reduceat(shares, starts) - 1) < 0.05)
    if glitches.any():
        k = glitches.argmax()
        raise ValueError(
            f"the gate signal {name!r} has a glitch near t = {on[k]:.9g} s: a period of "
            f"{periods[k]:.3g} s among ones of {np.median(periods):.3g} s. Filter it, or leave "
            "those rows out"
        )


def _require_no_gap(t: Array, rows: Indices, on: Array, name: str) -> None:
    """Refuse a run of missing samples that is long enough to hide an edge's time."""
    gaps = (np.diff(rows) > 2) & (np.diff(t) > 0.05 * np.median(np.diff(on)))
    if gaps.any():
        k = gaps.argmax()
        raise ValueError(
            f"the gate signal {name!r} is missing from t = {t[k]:.9g} s to {t[k + 1]:.9g} s; use "
            "the rows before that, or those after"
        )


def sample_before(t: Array, y: Array, edges: Edges) -> Array:
    """Continue a channel to each turn-on from the rows before it, clear of switching spikes."""
    on = edges.on[:-1]
    lead = 2e-3 * np.diff(edges.on)  # the switch may move a little before its gate is half way
    since = np.r_[max(t[0], on[0] - (edges.on[1] - edges.off[0])), edges.off[:-1]]
    near, far = np.maximum(np.searchsorted(t, [on - lead, on - 0.2 * (on - since)]) - 1, 0)
    far = np.minimum(far, near)
    span = t[near] - t[far]
    slope = np.divide(y[near] - y[far], span, out=np.zeros(len(on)), where=span > 0)
    return y[near] + slope * (on - t[near])


def _levels(signal: Array) -> tuple[float, float]:
    """Return the medians of the two clusters, which spikes do not move."""
    low, high = np.percentile(signal, [0.5, 99.5])
    for _ in range(3):
        upper = signal > (low + high) / 2
        if upper.any():
            low, high = np.median(signal[~upper]), np.median(signal[upper])
    return float(low), float(high)
