"""Polynomials in the duty that match a smooth function to rounding."""

import functools
import itertools

import numpy as np
from numpy.polynomial import chebyshev

from pbcobs._checks import Array, Indices

_ROUNDING = 2e-13
LEAST_DEGREE = 2  # that the kernel can evaluate


@functools.cache
def chebyshev_basis(count: int) -> tuple[Array, Array, Array]:
    """Return duties to sample at, and the matrices from samples to a series to powers of 2u − 1."""
    x = chebyshev.chebpts1(count)
    to_powers = np.zeros((count, count))
    for k in range(count):
        to_powers[: k + 1, k] = chebyshev.cheb2poly(np.eye(k + 1)[k])
    to_series = np.linalg.inv(chebyshev.chebvander(x, count - 1)).astype(float)
    return (x[:, None] + 1) / 2, to_series, to_powers


def last_term(*parts: Array, tolerance: float = _ROUNDING) -> int:
    """Return the last row of a series that matters in any column, against that column's size."""
    return int(last_terms(np.column_stack(parts), tolerance))


def last_terms(sizes: Array, tolerance: float = _ROUNDING) -> Indices:
    """Do as `last_term` for each of a stack of series."""
    matters = (sizes > tolerance * sizes.max(axis=-2, keepdims=True)).any(axis=-1)
    return (matters * np.arange(sizes.shape[-2])).max(axis=-1, initial=LEAST_DEGREE)


@functools.cache
def monomial_basis(m: int, degree: int) -> tuple[Array, Array, Array]:
    """Return m duties to sample at, the monomials in 2u − 1 there, and their pseudo-inverse.

    The monomials go by total degree, and within that as a dictionary has their factors.
    """
    x = np.array(list(itertools.product(chebyshev.chebpts1(degree + 2), repeat=m)))
    factors = (itertools.combinations_with_replacement(range(m), k) for k in range(degree + 1))
    values = np.column_stack([x[:, list(i)].prod(axis=1) for i in itertools.chain(*factors)])
    return (x + 1) / 2, values, np.linalg.pinv(values)
