"""How far a board's values may be from a converter's."""

import itertools
import math
from collections.abc import Mapping

from pbcobs import _checks
from pbcobs.converter.topology import Topology, kind_of, storage_values, windings_of

_USUAL = {"inductance": 0.15, "capacitance": 0.2, "resistance": 0.3}
_INDEPENDENT = 6  # tolerances that are tried in every combination


def usual_tolerances(converter: Topology) -> dict[str, float]:
    """Return 15 % on each L, 20 % on each C, 30 % on each series resistance and 2 % on v_in."""
    names = [x for x, value in converter.parameters.items() if value]
    kinds = {name: kind_of(converter, name) for name in names if name not in windings_of(converter)}
    shares = {x: share for kind, share in _USUAL.items() for x in kinds if kinds[x] == kind}
    return shares | {"v_in": 0.02}


def checked_tolerances(converter: Topology, tolerances: object) -> dict[str, float]:
    """Return shares by name, without those that vary nothing; None stands for the usual ones."""
    if tolerances is None:
        return usual_tolerances(converter)
    if not isinstance(tolerances, Mapping):
        raise TypeError(f"tolerances must map names to shares, as {{'L': 0.1}}, got {tolerances!r}")
    values, shares = {"v_in": 1.0, **converter.parameters}, {}
    for name, share in tolerances.items():
        if name not in values:
            raise ValueError(_checks.not_among("value with a tolerance", name, values))
        if not (share := _checks.non_negative(f"the tolerance of {name}", share)) < 1:
            raise ValueError(
                f"the tolerance of {name} must be a share below 1, such as 0.1, got {share:g}"
            )
        if share and _checks.real(name, values[name]):
            shares[name] = share
    return shares


def boards(converter: Topology, tolerances: Mapping[str, float]) -> list[dict[str, float]]:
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
            name: 1 + tolerances[name] * math.prod(signs[i] for i in generator)
            for name, generator in zip(names, itertools.cycle(generators))
        }
        for signs in itertools.product((-1, 1), repeat=free)
    ]
    return [{}, *(_by_core(converter, factors) for factors in corners)] if names else [{}]


def one_at_a_time(
    converter: Topology, tolerances: Mapping[str, float]
) -> list[tuple[str, dict[str, float]]]:
    """Return each end of each tolerance alone, as a label and a factor on that value."""
    return [
        (f"{name} ±{100 * share:g} %", _by_core(converter, {name: 1 + sign * share}))
        for name, share in tolerances.items()
        for sign in (-1, 1)
    ]


def at_ends(converter: Topology, tolerances: Mapping[str, float], **signs: int) -> dict[str, float]:
    """Return the factors that put each named kind of value at an end, ±1, of its tolerance."""
    kinds = {name: kind_of(converter, name) for name in tolerances}
    factors = {x: 1 + signs[kind] * tolerances[x] for x, kind in kinds.items() if kind in signs}
    return _by_core(converter, factors)


def with_factors(converter: Topology, factors: Mapping[str, float]) -> Topology:
    """Return the converter with some of its values multiplied."""
    own = converter.parameters
    return converter.replace(**{x: own[x] * k for x, k in _by_core(converter, {**factors}).items()})


def _by_core(converter: Topology, factors: dict[str, float]) -> dict[str, float]:
    """A core's tolerance moves all of its windings alike, and leaves their ratio."""
    windings = windings_of(converter).items()
    return {name: factors[first] for name, first in windings if first in factors} | factors
