"""The shortest polynomial in the duty that matches the map of a period to rounding.

The map is an entire function of a lone duty, and so is an averaged one of several.
"""

from collections.abc import Sequence

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel import kernel, layout
from pbcobs.sampling.chebyshev import basis_of, last_terms

_POINTS = {1: (10, 20), 2: (8, 11, 14), 3: (7, 9)}  # to try for each duty, by the number of duties


def fitted_tables(
    maps: Sequence["kernel.PeriodMap"], units: Array, m: int, *, averaged: bool
) -> list[Array]:
    """Return each map's table, with no rows if none will do; `units` are those of its states."""
    n, weights = units.shape[1], _weights(units)
    tables = [layout.blank_maps((0,), n)] * len(maps)
    for count in _POINTS.get(m, ()) if m == 1 or averaged else ():
        if not (left := [k for k, table in enumerate(tables) if not len(table)]):
            break
        basis = basis_of(m, count)
        series = basis.to_series @ np.array([maps[k].exact(basis.nodes) for k in left])
        sizes = (basis.degrees == np.c_[:count]) @ np.abs(series) * weights[left, None]
        degrees = last_terms(np.maximum.reduceat(sizes, layout.part_starts(n), axis=-1))
        ended = degrees + 2 < count  # two negligible degrees show that a series has ended
        for degree in set(degrees[ended].tolist()):
            alike = np.flatnonzero(degrees == degree)
            for k, table in zip(alike, basis.truncated(series[alike], degree), strict=True):
                tables[left[k]] = table[::-1] if m == 1 else table  # one duty is by Horner's rule
    return tables


def _weights(units: Array) -> Array:
    """Return flat maps of what makes the entries of each part comparable: energy coordinates."""
    n, per_row = units.shape[1], 1 / units[..., None]
    weights = layout.blank_maps((len(units),), n)
    step = layout.step_of(weights, n)
    step[..., :n], step[..., n:] = per_row * units[:, None], per_row
    layout.mean_of(weights, n)[0][...] = units
    layout.spread_of(weights, n)[...] = per_row / units[:, None]
    return weights
