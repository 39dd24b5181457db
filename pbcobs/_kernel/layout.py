"""Arrays as the kernel stores them; algebra/vectors.h and sampling/map.h say why."""

from collections.abc import Callable

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs._kernel.views import matrix_in


def padded(n: int) -> int:
    """Return the length at which a vector of n entries is stored."""
    return (n + 3) // 4 * 4


def columns_of(matrices: Array) -> Array:
    """Lay matrices out as padded columns, one after the other."""
    rows = matrices.shape[-2]
    stored = np.zeros((*matrices.shape[:-2], matrices.shape[-1], padded(rows)))
    stored[..., :rows] = matrices.swapaxes(-1, -2)
    return stored


def flat_rows(rows: Array, padded: Callable[[int], int]) -> Array:
    """Return a matrix's rows one after the other, padded as the kernel or an export has them."""
    width = rows.shape[-1]
    return np.pad(rows.reshape(-1, width), ((0, 0), (0, padded(width) - width))).ravel()


def parts_of_maps(maps: Array) -> list[Array]:
    """Cut up some ``[A − I | b]``, each above its mean row, into the rows of flat maps."""
    n = maps.shape[1] - 1
    return [part for M in maps for part in (M[:n].T, M[n, :n], M[n, n:])]


def blank_maps(shape: tuple[int, ...], n: int) -> Array:
    """Return flat maps of zeros, for the views below to fill."""
    return np.zeros((*shape, kernel.map_width(n)))


def step_of(flat: Array, n: int) -> Array:
    """View ``[A − I | b_fixed | b_line | b_port]`` in each of some flat maps."""
    return matrix_in(flat, n, n + 3)


def mean_of(flat: Array, n: int) -> tuple[Array, Array]:
    """View the row that gives the mean of v_out: its share of the states, and of the inputs."""
    at, inputs = (n + 3) * padded(n), (n + 4) * padded(n)
    return flat[..., at : at + n], flat[..., inputs : inputs + 3]


def spread_of(flat: Array, n: int) -> Array:
    """View the covariance that process noise adds."""
    return matrix_in(flat[..., (n + 4) * padded(n) + 4 :], n, n)


def part_starts(n: int) -> list[int]:
    """Return where A, each b, the mean row and the spread start."""
    return [0, *(k * padded(n) for k in range(n, n + 4)), (n + 4) * padded(n) + 4]


def split_map(flat: Array, n: int) -> tuple[Array, Array]:
    """Return flat maps as their steps and their mean rows."""
    return step_of(flat, n), np.concatenate(mean_of(flat, n), axis=-1)


def sensor_rows(terms: Array) -> Array:
    """Lay out rows whose last entry is their direct share of the load port's current."""
    n = terms.shape[-1] - 1
    rows = np.zeros((*terms.shape[:-1], padded(n) + 4))
    rows[..., :n], rows[..., -4] = terms[..., :n], terms[..., n]
    return rows


def with_directions(rows: Array, Q: Array) -> Array:
    """Lay out the rows of some currents, each followed by Q times it, along which it is blocked."""
    pairs = np.zeros((*rows.shape[:-1], 2, padded(len(Q))))
    pairs[..., 0, : len(Q)], pairs[..., 1, : len(Q)] = rows, rows @ Q
    return pairs
