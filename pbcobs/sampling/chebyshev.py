"""The fit of a polynomial in the duties to a smooth function, such as the map of a period."""

import functools
import itertools

import numpy as np
from numpy.polynomial import chebyshev

from pbcobs._checks import Array, Indices

_ROUNDING = 2e-13
_LEAST_DEGREE = 2  # that the kernel can evaluate


class Basis:
    """A least-squares fit in m duties, to degree count − 1, on a grid of `count` points for each.

    The points are Chebyshev's nodes in [0, 1]. If the duties' `ends` are given, they are the
    extreme points, which include those ends.

    Attributes
    ----------
    nodes : numpy.ndarray
        The duties to sample at, as rows.
    factors : list of tuple of int
        The duties that each term is a product of: by total degree, and then as in a dictionary.
    degrees : numpy.ndarray
        The total degree of each term.
    to_series, to_powers : numpy.ndarray
        The matrices from the samples to a Chebyshev series in 2u − 1, and from that to monomials.
    """

    def __init__(self, m: int, count: int, ends: tuple[float, float] | None = None) -> None:
        line = chebyshev.chebpts1(count)
        if ends:
            line = sum(ends) - 1 + (ends[1] - ends[0]) * chebyshev.chebpts2(count)
        x = np.array([*itertools.product(line, repeat=m)])
        orders = (itertools.combinations_with_replacement(range(m), k) for k in range(count))
        self.nodes, self.factors = (x + 1) / 2, [*itertools.chain(*orders)]
        self._exponents = k = np.array([[*map(term.count, range(m))] for term in self.factors])
        self.degrees = k.sum(axis=1)
        values = chebyshev.chebvander(x, count - 1)[:, range(m), k].prod(axis=2)
        self.to_series: Array = (np.linalg.inv if m == 1 else np.linalg.pinv)(values)
        self.to_powers = powers_of(count)[k[:, None], k].prod(axis=2)

    def truncated(self, series: Array, degree: int) -> Array:
        """Return the monomials' coefficients, for series cut after a degree. Terms are rows."""
        terms = np.count_nonzero(self.degrees <= degree)
        return self.to_powers[:terms, :terms] @ series[..., :terms, :]

    def monomials(self, duties: Array) -> Array:
        """Return their values at each row of `duties`."""
        return np.asarray(((2 * duties[:, None] - 1) ** self._exponents).prod(axis=2))


basis_of = functools.cache(Basis)


def powers_of(count: int, slope: float = 1, offset: float = 0) -> Array:
    """Return the first Chebyshev polynomials of slope · t + offset, as columns of powers of t."""
    times_x = slope * np.eye(count, k=-1) + offset * np.eye(count)
    columns = [np.eye(count)[0], times_x[:, 0]]
    while len(columns) < count:
        columns.append(2 * times_x @ columns[-1] - columns[-2])
    return np.column_stack(columns)


def last_term(*parts: Array, tolerance: float = _ROUNDING) -> int:
    """Return the last row of a series that matters in any column, against that column's size."""
    return int(last_terms(np.column_stack(parts), tolerance))


def last_terms(sizes: Array, tolerance: float = _ROUNDING) -> Indices:
    """Do as `last_term` for each of a stack of series."""
    matters = (sizes > tolerance * sizes.max(axis=-2, keepdims=True)).any(axis=-1)
    return (matters * np.arange(sizes.shape[-2])).max(axis=-1, initial=_LEAST_DEGREE)
