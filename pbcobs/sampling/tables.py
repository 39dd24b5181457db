"""The shortest polynomial in the duty that matches the map of a period to rounding.

The map is an entire function of a lone duty, and so is an averaged one of several.
"""

from collections.abc import Sequence

import numpy as np

from pbcobs._checks import Array, Indices
from pbcobs._kernel import kernel, layout
from pbcobs.sampling.chebyshev import chebyshev_basis, last_terms, monomial_basis

_NODES = (10, 20)  # to try, with one duty
_DEGREES = {2: (2, 4, 5, 6, 8, 11), 3: (2, 4, 6)}  # to try, by the number of duties


def fitted_tables(
    maps: Sequence["kernel.PeriodMap"], units: Array, m: int, *, averaged: bool
) -> list[Array]:
    """Return each map's table, with no rows if none will do; `units` are those of its states."""
    n, weights = units.shape[1], _weights(units)
    fit, attempts = (_in_one, _NODES) if m == 1 else (_in_several, _DEGREES.get(m, ()))
    found: dict[int, Array] = {}
    for size in attempts if m == 1 or averaged else ():
        if left := [k for k in range(len(maps)) if k not in found]:
            tables = fit([maps[k] for k in left], weights[left], n, m, size)
            found |= {k: table for k, table in zip(left, tables, strict=True) if table is not None}
    return [found[k] if k in found else layout.blank_maps((0,), n) for k in range(len(maps))]


def _in_one(
    maps: Sequence["kernel.PeriodMap"], weights: Array, n: int, m: int, count: int
) -> list[Array | None]:
    nodes, to_series, to_powers = chebyshev_basis(count)
    series = to_series @ np.array([period.exact(nodes) for period in maps])
    return [
        # At least two negligible terms show that the series has ended.
        (to_powers[:terms, :terms] @ own[:terms])[::-1] if terms + 2 <= count else None
        for own, terms in zip(series, (_degrees(series, weights, n) + 1).tolist(), strict=True)
    ]


def _in_several(
    maps: Sequence["kernel.PeriodMap"], weights: Array, n: int, m: int, degree: int
) -> list[Array | None]:
    nodes, monomials, inverse = monomial_basis(m, degree)
    exact = np.array([period.exact(nodes) for period in maps])
    tables = inverse @ exact
    misses, sizes = (np.abs(x).max(axis=1) for x in (monomials @ tables - exact, exact))
    # Judge what a table misses as one more term of a series, which must not matter.
    degrees = _degrees(np.stack([sizes, sizes, sizes, 10 * misses], axis=1), weights, n)
    return [table if last == 2 else None for table, last in zip(tables, degrees, strict=True)]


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
