"""How far a board's values may be from a converter's."""

import itertools
import math
from collections.abc import Mapping

from pbcobs import _checks
from pbcobs.converter.topology import Topology, kind_of, storage_values, windings_of

Tolerance = float | tuple[float, float]  # a share either way, or the least and the most factor
Tolerances = Mapping[str, Tolerance]

_USUAL = {"inductance": 0.15, "capacitance": 0.2, "resistance": 0.3}
_INDEPENDENT = 6  # tolerances that are tried in every combination
_FURTHEST = 1000  # times a value, or over it: beyond that it is another part, or a wrong unit
_WIDEST = 0.9  # the share that stands for a wide pair: as a prior, it already allows ten times


def usual_tolerances(converter: Topology) -> dict[str, float]:
    """Return 15 % on each L, 20 % on each C, 30 % on each series resistance and 2 % on v_in."""
    names = [x for x, value in converter.parameters.items() if value]
    kinds = {name: kind_of(converter, name) for name in names if name not in windings_of(converter)}
    shares = {x: share for kind, share in _USUAL.items() for x in kinds if kinds[x] == kind}
    return shares | {"v_in": 0.02}


def checked_tolerances(converter: Topology, tolerances: object) -> dict[str, Tolerance]:
    """Return them by name, without those that vary nothing; None stands for the usual ones."""
    if tolerances is None:
        return {**usual_tolerances(converter)}
    if not isinstance(tolerances, Mapping):
        raise TypeError(f"tolerances must map names to shares, as {{'L': 0.1}}, got {tolerances!r}")
    values, checked = {"v_in": 1.0, **converter.parameters}, {}
    for name, given in tolerances.items():
        if name not in values:
            raise ValueError(_checks.not_among("value with a tolerance", name, values))
        if not isinstance(tolerance := checked_tolerance(name, given), tuple) and tolerance >= 1:
            raise ValueError(
                f"the tolerance of {name} must be a share below 1, such as 0.1, or a pair of "
                f"factors, such as (0.5, 10); got {tolerance:g}"
            )
        if share_of(tolerance) and _checks.real(name, values[name]):
            checked[name] = tolerance
    return checked


def checked_tolerance(name: str, given: object) -> Tolerance:
    """Return a share that is not negative, or a pair of factors that has the value between them."""
    name = f"the tolerance of {name}"
    if not (isinstance(given, tuple | list) or getattr(given, "ndim", None)):
        return _checks.non_negative(name, given)
    least, most = _checks.vector(name, given, 2).tolist()
    if not 1 / _FURTHEST <= least <= 1 <= most <= _FURTHEST:
        raise ValueError(
            f"as a pair, {name} must be the least factor, from {1 / _FURTHEST:g} to 1, and the "
            f"most, from 1 to {_FURTHEST}, such as (0.5, 10); got {given!r}"
        )
    return least, most


def factor_of(tolerance: Tolerance, sign: float) -> float:
    """Return the factor at an end, ±1."""
    return tolerance[sign > 0] if isinstance(tolerance, tuple) else 1 + sign * tolerance


def share_of(tolerance: Tolerance) -> float:
    """Return how far the further end is, for what cannot tell the ends apart."""
    if isinstance(tolerance, tuple):
        return min(max(1 - tolerance[0], tolerance[1] - 1), _WIDEST)
    return tolerance


def mirrored(tolerance: Tolerance) -> Tolerance:
    """Return it with its ends swapped."""
    return tolerance[::-1] if isinstance(tolerance, tuple) else -tolerance


def listed(tolerances: Tolerances, sign: str = "") -> str:
    """Return them in words."""
    return ", ".join(
        f"{name} ×{x[0]:g} to ×{x[1]:g}" if isinstance(x, tuple) else f"{name} {sign}{100 * x:g} %"
        for name, x in tolerances.items()
    )


def boards(converter: Topology, tolerances: Tolerances) -> list[dict[str, float]]:
    """Return the nominal board, and the corners of the tolerances as factors on the values.

    Up to six tolerances come in every combination, the inductors and capacitors first. Each
    further one follows the product of an odd number of those, as in a fractional factorial design.
    """
    storage = storage_values(converter)
    names = sorted(tolerances, key=lambda name: (name not in storage, name == "v_in"))
    free = min(len(names), _INDEPENDENT)
    generators = [c for size in (1, 5, 3) for c in itertools.combinations(range(free), size)]
    corners = [
        {
            name: factor_of(tolerances[name], math.prod(signs[i] for i in generator))
            for name, generator in zip(names, itertools.cycle(generators))
        }
        for signs in itertools.product((-1, 1), repeat=free)
    ]
    return [{}, *(_by_core(converter, factors) for factors in corners)] if names else [{}]


def one_at_a_time(
    converter: Topology, tolerances: Tolerances
) -> list[tuple[str, dict[str, float]]]:
    """Return each end of each tolerance alone, as a label and a factor on that value."""
    return [
        (listed({name: x}, "±"), _by_core(converter, {name: factor_of(x, sign)}))
        for name, x in tolerances.items()
        for sign in (-1, 1)
    ]


def at_ends(converter: Topology, tolerances: Tolerances, **signs: int) -> dict[str, float]:
    """Return the factors that put each named kind of value at an end, ±1, of its tolerance."""
    kinds = {name: kind_of(converter, name) for name in tolerances}
    factors = {
        x: factor_of(tolerances[x], signs[kind]) for x, kind in kinds.items() if kind in signs
    }
    return _by_core(converter, factors)


def with_factors(converter: Topology, factors: Mapping[str, float]) -> Topology:
    """Return the converter with some of its values multiplied."""
    own = converter.parameters
    return converter.replace(**{x: own[x] * k for x, k in _by_core(converter, {**factors}).items()})


def _by_core(converter: Topology, factors: dict[str, float]) -> dict[str, float]:
    """A core's tolerance moves all of its windings alike, and leaves their ratio."""
    windings = windings_of(converter).items()
    return {name: factors[first] for name, first in windings if first in factors} | factors
