"""What a PI-PBC's target moves on, as the load, the input and the reference change."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel import layout, structs
from pbcobs._kernel.records import Curve
from pbcobs.control.curve import steady_curve
from pbcobs.converter.model import is_modulated
from pbcobs.converter.references import is_output_alone
from pbcobs.converter.sharing import Sharing
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.sampling.maps import SCHEMES, SampledModel


def rule_of(
    converter: Topology, references: Mapping[str, float], limits: tuple[float, float]
) -> Sharing | None:
    """Return the rule of the steady states; None if they lie on one line of duties."""
    circuit, alone = circuit_of(converter), is_output_alone(references)
    if alone and circuit.has_one_switch:
        return None
    sharing = Sharing.of(converter, references, limits)
    return None if sharing.in_line and not is_modulated(circuit.model) else sharing


def path_of(
    converter: Topology,
    sampled: SampledModel,
    references: Mapping[str, float],
    duty: Array,
    limits: tuple[float, float],
) -> Curve | structs.Constants:
    """Return the curve along that line, which is exact and quick, or else the rule."""
    if sharing := rule_of(converter, references, limits):
        return structs.Constants("shared_steady", shared_members(sharing, sampled, layout.padded))
    key = ("curve", sampled.dt, sampled.pwm, sampled.port is None, limits, duty.tobytes())
    return sampled.circuit.remember(key, lambda: steady_curve(sampled, duty, limits))


def shared_members(
    sharing: Sharing, sampled: SampledModel, padded: Callable[[int], int]
) -> dict[str, Any]:
    """Return those of law/rule.h's `shared_steady`, for vectors that are padded so."""
    return {
        "conductance": 0.0 if sampled.port is None else sampled.port.conductance,
        "rule": sharing.members(),
        "pwm": SCHEMES.index(sampled.pwm),
        "shift": sampled.circuit.shifts,
        "terms": flat_terms(sampled, sampled.dt, padded),
    }


def flat_terms(sampled: SampledModel, time: float, padded: Callable[[int], int]) -> Array:
    """Return the m + 1 terms of the flat map's derivative, the state's over so many seconds."""
    step, mean = sampled.split(sampled.terms)
    parts = layout.parts_of_maps(np.concatenate([time * step, mean[:, None]], axis=1))
    return np.concatenate([layout.flat_rows(part, padded) for part in parts])


def held_values(references: Mapping[str, float], m: int) -> Array:
    """Return what each row of a rule is held at, beyond its table."""
    return np.array([*references.values(), *[0.0] * (m - len(references))])
