"""What the converters that digitise a loop's signals add to them."""

import numpy as np

from pbcobs import _checks
from pbcobs._kernel.records import Errors


def errors_of(
    noise: object, dropout: object, v_in_noise: object, v_in_gain: object, channels: int
) -> Errors:
    """Return the checked errors of a loop's measurements."""
    deviations = _checks.each("noise", noise, channels)
    _checks.finite("noise", max(deviations.tolist()))
    chance = _checks.non_negative("dropout", dropout)
    if chance > 1:
        raise ValueError(f"dropout must be a probability, in [0, 1], got {dropout!r}")
    line_noise = _checks.finite("v_in_noise", _checks.non_negative("v_in_noise", v_in_noise))
    line_gain = _checks.finite("v_in_gain", _checks.positive("v_in_gain", v_in_gain))
    return Errors(deviations, chance, line_noise, line_gain)


def streams_of(errors: Errors, seed: int | None) -> "list[np.random.BitGenerator | None]":
    """Give each error that is not zero a stream of its own, so that none changes another."""
    if not (seed is None or (isinstance(seed, int | np.integer) and seed >= 0)):
        raise ValueError(f"seed must be an integer, zero or more, or None, got {seed!r}")
    return [
        np.random.PCG64(np.random.SeedSequence(seed, spawn_key=[k])) if size else None
        for k, size in enumerate([max(errors.noise.tolist()), errors.dropout, errors.v_in_noise])
    ]
