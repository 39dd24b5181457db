"""A converter as an affine function of its values, from `model()` alone.

Its equations are ``ż = Q F [z, 1, v_in, i_port]``. Their product is not linear in the values, but
Q and F each are, or very nearly: in a value, or in its inverse. An inductance in a turning frame is
in both, as a reactance in F.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.tolerances import with_factors
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.sampling.maps import LINE, derivatives
from pbcobs.sampling.sensor import sensor_terms

_SPAN = 0.5  # of a tolerance, for the differences: about where a board's value will be
_STRAIGHT = 1e-3  # a bend that is not worth a second slope


class Equations(NamedTuple):
    """Q; the m + 1 terms of F, each above the row of v_out; and those of each measurement."""

    Q: Array
    F: Array
    sensor: Array


def equations(converter: Topology, measure: Sequence[str], port: bool) -> Equations:
    """Return a converter's own, with v_out as a further measurement."""
    circuit = circuit_of(converter)
    step, mean = derivatives(circuit, port)
    F = np.concatenate([np.linalg.solve(circuit.model.Q, step), mean[:, None]], axis=1)
    sensor = sensor_terms(circuit, [*measure, "v_out"], port=port)
    return Equations(circuit.model.Q, np.asarray(F, float), sensor)


def slopes(
    converter: Topology, tolerances: Mapping[str, float], measure: Sequence[str], port: bool
) -> tuple[list[Equations], list[tuple[int, int]]]:
    """Return the slopes by the values' factors or by their inverses.

    With each comes its value's place, and that power, 1 or −1.
    """
    nominal, found, powers = equations(converter, measure, port), [], []
    for k, (name, share) in enumerate(tolerances.items()):
        if name == "v_in":  # a gain on the input, measured or not
            line = np.arange(nominal.F.shape[2]) == len(nominal.Q) + LINE
            found.append(Equations(0 * nominal.Q, nominal.F * line, 0 * nominal.sensor))
            powers.append((k, 1))
            continue
        factors = np.exp([-_SPAN * share, _SPAN * share])
        ends = [equations(_varied(converter, name, x), measure, port) for x in factors]
        parts = list(zip(nominal, *ends, strict=True))
        bends = np.array([[_bend(part, factors**power) for power in (1, -1)] for part in parts])
        best = int(bends.sum(axis=0).argmin())
        straight = (bends[:, 1 - best] < _STRAIGHT * bends[:, best]) & (bends[:, best] > _STRAIGHT)
        chosen = np.array([1, -1])[np.where(straight, 1 - best, best)]
        for power in dict.fromkeys(chosen.tolist()):
            weights = (chosen == power) / np.diff(factors**power)[0]
            moves = (w * (high - low) for w, (_, low, high) in zip(weights, parts, strict=True))
            found.append(Equations(*moves))
            powers.append((k, power))
    return found, powers


def _varied(converter: Topology, name: str, factor: float) -> Topology:
    try:
        varied = with_factors(converter, {name: factor})
        if circuit_of(varied).states != circuit_of(converter).states:
            raise ValueError("it would have other states")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} cannot be learned, since it cannot vary: {error}") from error
    return varied


def _bend(part: Sequence[Array], factors: Array) -> float:
    """Return how far the middle is off the line between the ends, in shares of each entry."""
    (own, low, high), share = part, (1 - factors[0]) / (factors[1] - factors[0])
    size = np.abs(own) + 1e-9 * np.abs(own).max()  # what is less is rounding
    return float((np.abs(low + share * (high - low) - own) / size).sum())
