"""What the converters that digitise a loop's signals add to them."""

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array


class Errors:
    """Noise and dropouts, from streams that do not depend on how the run is cut up."""

    def __init__(
        self,
        noise: object,
        dropout: object,
        v_in_noise: object,
        v_in_gain: object,
        seed: int | None,
        channels: int,
    ) -> None:
        self.noise = _checks.each("noise", noise, channels)
        loudest = _checks.finite("noise", self.noise.max())
        self.dropout = _checks.non_negative("dropout", dropout)
        if self.dropout > 1:
            raise ValueError(f"dropout must be a probability, in [0, 1], got {dropout!r}")
        self.v_in_noise = _checks.finite(
            "v_in_noise", _checks.non_negative("v_in_noise", v_in_noise)
        )
        self.v_in_gain = _checks.finite("v_in_gain", _checks.positive("v_in_gain", v_in_gain))
        if not (seed is None or (isinstance(seed, int | np.integer) and seed >= 0)):
            raise ValueError(f"seed must be an integer, zero or more, or None, got {seed!r}")
        wanted = loudest or self.dropout or self.v_in_noise, self.dropout, self.v_in_noise
        self._streams = {
            k: np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[k]))
            for k in range(3)
            if wanted[k]
        }

    def of_samples(self, count: int) -> Array | None:
        """Return what is added to the next samples, NaN for a dropout; None for nothing."""
        if not self._streams:
            return None
        errors = self._streams[0].standard_normal((count, len(self.noise)))
        errors *= self.noise
        if self.dropout:
            errors[self._streams[1].random(errors.shape) < self.dropout] = np.nan
        return errors

    def measured_input(self, v_in: float, count: int) -> Array:
        """Return the next samples of the input voltage."""
        samples = np.full(count, self.v_in_gain * v_in)
        if self.v_in_noise:
            samples += self.v_in_noise * self._streams[2].standard_normal(count)
        return samples
