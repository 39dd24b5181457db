"""Arrays as the kernel stores them; linalg.pxd, period.pxd and sensor.pxd say why."""

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel import kernel


def padded(n: int) -> int:
    """Return the length at which a vector of n entries is stored."""
    return (n + 3) // 4 * 4


def columns_of(matrices: Array) -> Array:
    """Lay matrices out as padded columns, one after the other."""
    rows = matrices.shape[-2]
    stored = np.zeros((*matrices.shape[:-2], matrices.shape[-1], padded(rows)))
    stored[..., :rows] = matrices.swapaxes(-1, -2)
    return stored


def flat_map(step: Array, mean: Array) -> Array:
    """Lay out a stack of maps, given as `split_map` returns them."""
    n = step.shape[1]
    flat, at = np.zeros((len(step), kernel.map_width(n))), (n + 3) * padded(n)
    flat[:, :at] = columns_of(step).reshape(len(step), -1)
    flat[:, at : at + n], flat[:, at + padded(n) : at + padded(n) + 3] = mean[:, :n], mean[:, n:]
    return flat


def split_map(flat: Array, n: int) -> tuple[Array, Array]:
    """Return flat maps as ``[A − I | b_fixed | b_line | b_port]`` and the mean row of v_out."""
    pad, at = padded(n), (n + 3) * padded(n)
    mean = np.concatenate([flat[:, at : at + n], flat[:, at + pad : at + pad + 3]], axis=1)
    return flat[:, :at].reshape(-1, n + 3, pad)[..., :n].swapaxes(1, 2), mean


def spread(flat: Array, n: int) -> Array:
    """View the covariance that process noise adds in each of some flat maps."""
    at = (n + 4) * padded(n) + 4
    return flat[:, at : at + n * padded(n)].reshape(-1, n, padded(n))[..., :n].swapaxes(1, 2)


def sensor_rows(terms: Array) -> Array:
    """Lay out rows whose last entry is their direct share of the load port's current."""
    n = terms.shape[-1] - 1
    rows = np.zeros((*terms.shape[:-1], padded(n) + 4))
    rows[..., :n], rows[..., -4] = terms[..., :n], terms[..., n]
    return rows


def with_kicks(rows: Array, Q: Array) -> Array:
    """Lay out the rows of some currents, each followed by Q times it."""
    pairs = np.zeros((*rows.shape[:-1], 2, padded(len(Q))))
    pairs[..., 0, : len(Q)], pairs[..., 1, : len(Q)] = rows, rows @ Q
    return pairs
