"""Several files' channels on the first one's time base."""

import collections
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pbcobs._checks import Array
from pbcobs.recordings.recording import Recording, RecordingError


def joined(files: Sequence[Path], parts: Sequence[Recording]) -> Recording:
    """Name a channel after its file if it has no name of its own, or shares that with another."""
    counts = collections.Counter(name.casefold() for part in parts for name in part.names)
    t, channels = parts[0].t, {}
    for file, part in zip(files, parts, strict=True):
        if part.t[0] > t[-1] or part.t[-1] < t[0]:
            raise RecordingError(
                f"{file.name} runs from {part.t[0]:g} to {part.t[-1]:g} s, and {files[0].name} "
                f"from {t[0]:g} to {t[-1]:g} s: they are not one capture"
            )
        for own in part.names:
            name = own
            if counts[own.casefold()] > 1 or re.fullmatch(r"column\d+", own):
                name = file.stem if len(part.names) == 1 else f"{file.stem}.{own}"
            if name in channels:
                raise RecordingError(f"two files would both give a channel {name!r}; rename one")
            channels[name] = _at(t, part.t, part[own])
    return Recording(t, channels)


def _at(t: Array, own: Array, y: Array) -> Array:
    """Interpolate, unless the stamps are the same but for their printing; outside is missing."""
    slack = 0.01 * (own[-1] - own[0]) / max(len(own) - 1, 1)
    if len(own) == len(t) and np.abs(own - t).max() <= slack:
        return y
    return np.where((t < own[0] - slack) | (t > own[-1] + slack), np.nan, np.interp(t, own, y))
