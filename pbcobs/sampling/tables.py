"""The shortest polynomial in the duty that matches the map of a period to rounding.

The map is an entire function of a lone duty, and so is an averaged one of several.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pbcobs._checks import Array, Indices
from pbcobs._kernel import kernel, layout
from pbcobs.sampling.chebyshev import LEAST_DEGREE, chebyshev_basis, last_terms, monomial_basis

_NODES = (10, 20)  # to try, with one duty
_DEGREES = {2: (2, 4, 5, 6, 8, 11), 3: (2, 4, 6)}  # to try, by the number of duties

Maps = Sequence["kernel.PeriodMap"]
Found = Iterator[tuple[int, Array]]  # the place and the table of each map for which one will do


def fitted_tables(maps: Maps, units: Array, m: int, *, averaged: bool) -> list[Array]:
    """Return each map's table, with no rows if none will do; `units` are those of its states."""
    n, weights = units.shape[1], _weights(units)
    fit, attempts = (_in_one, _NODES) if m == 1 else (_in_several, _DEGREES.get(m, ()))
    tables = [layout.blank_maps((0,), n)] * len(maps)
    for size in attempts if m == 1 or averaged else ():
        if left := [k for k, table in enumerate(tables) if not len(table)]:
            for k, table in fit([maps[k] for k in left], weights[left], n, m, size):
                tables[left[k]] = table
    return tables


def _in_one(maps: Maps, weights: Array, n: int, m: int, count: int) -> Found:
    """Interpolate in one duty, at `count` Chebyshev nodes."""
    nodes, to_series, to_powers = chebyshev_basis(count)
    series = to_series @ np.array([period.exact(nodes) for period in maps])
    lengths = _degrees(series, weights, n) + 1
    for terms in set(lengths.tolist()):
        if terms + 2 <= count:  # two negligible terms show that the series has ended
            which = np.flatnonzero(lengths == terms)
            tables = (to_powers[:terms, :terms] @ series[which, :terms])[:, ::-1].copy()
            yield from zip(which.tolist(), tables, strict=True)


def _in_several(maps: Maps, weights: Array, n: int, m: int, degree: int) -> Found:
    """Fit a polynomial in several duties by least squares."""
    nodes, monomials, inverse = monomial_basis(m, degree)
    exact = np.array([period.exact(nodes) for period in maps])
    tables = inverse @ exact
    misses, sizes = (np.abs(x).max(axis=1) for x in (monomials @ tables - exact, exact))
    # Judge what a table misses as one more term of a series, which must not matter.
    degrees = _degrees(np.stack([sizes, sizes, sizes, 10 * misses], axis=1), weights, n)
    return ((k, tables[k]) for k, last in enumerate(degrees) if last == LEAST_DEGREE)


def _weights(units: Array) -> Array:
    """Return flat maps of what makes the entries of each part comparable: energy coordinates."""
    n, per_row = units.shape[1], 1 / units[..., None]
    weights = layout.blank_maps((len(units),), n)
    step = layout.step_of(weights, n)
    step[..., :n], step[..., n:] = per_row * units[:, None], per_row
    layout.mean_of(weights, n)[0][...] = units
    layout.spread_of(weights, n)[...] = per_row / units[:, None]
    return weights


def _degrees(series: Array, weights: Array, n: int) -> Indices:
    """Return, for each map, the last Chebyshev term that matters in any of its parts."""
    sizes = np.abs(series) * weights[:, None]
    return last_terms(np.maximum.reduceat(sizes, layout.part_starts(n), axis=-1))
