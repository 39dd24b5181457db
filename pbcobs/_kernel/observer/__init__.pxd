"""From the samples to the state and the unknown values."""
