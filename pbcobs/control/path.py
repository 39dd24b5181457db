"""What a PI-PBC's target moves on, as the load, the input and the reference change."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel import layout, structs
from pbcobs._kernel.records import Curve
from pbcobs.converter.equilibrium import steady_states
from pbcobs.converter.model import is_modulated
from pbcobs.converter.references import is_output_alone
from pbcobs.converter.sharing import Sharing
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.sampling.chebyshev import basis_of, last_term
from pbcobs.sampling.maps import SCHEMES, SampledModel

_NODES = 24
_LEAST_DETERMINANT = 1e-4  # against that at u*; a lossless converter's gain has no bound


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


def steady_curve(sampled: SampledModel, duty: Array, limits: tuple[float, float]) -> Curve:
    """Tabulate the steady states as all duties move together from `duty`, within the limits.

    law/target.h describes the table.
    """
    basis = basis_of(1, _NODES)
    shifts = np.linspace(limits[0] - duty.min(), limits[1] - duty.max(), 33)
    probes = _cramer(sampled, duty + np.r_[0, 1e-4 if duty.max() < 0.5 else -1e-4, shifts][:, None])
    determinant = probes[0, -1]
    if not abs(determinant) > 0:
        raise ValueError("the converter has no single steady state to follow; give it some loss")
    sound = np.r_[0, shifts[probes[2:, -1] / determinant > _LEAST_DETERMINANT]]

    v_out = (probes[:2, -4] + sampled.circuit.v_in * probes[:2, -3]) / probes[:2, -1]
    rising = (v_out[1] > v_out[0]) == (duty.max() < 0.5)
    inverted = rising == (v_out[0] < 0)  # less duty gives more voltage, so the peak lies below

    for reach in (1, 0.9, 0.7, 0.4, 0.1):  # a stiff switched model has kinks near 0 and 1
        low, high = reach * sound.min(), reach * sound.max()
        if inverted:
            low, high = high, low
        duties = duty + low + basis.nodes * (high - low)
        series = basis.to_series @ _cramer(sampled, duties) / determinant
        pad = layout.padded(sampled.circuit.n)
        states = np.abs(series[:, :-4]).reshape(_NODES, 3, pad)[..., : sampled.circuit.n]
        degree = last_term((states / sampled.circuit.unit).max(axis=2), np.abs(series[:, -1]))
        if degree < _NODES - 2:
            break

    return Curve(
        table=basis.truncated(series, degree)[::-1],
        centre=duty + (low + high) / 2,
        half=(high - low) / 2,
        sign=1.0 if rising != inverted else -1.0,
        conductance=sampled.conductance,
        start=-(low + high) / (high - low),
    )


def _cramer(sampled: SampledModel, duties: Array) -> Array:
    """Return a row of the table for each duty: numerators of z* and v_out, and the determinant."""
    circuit, n = sampled.circuit, sampled.circuit.n
    step, mean = sampled.balance(np.clip(duties, 0, 1))
    step = step / circuit.unit[:, None] / circuit.rate
    A = step[..., :n] * circuit.unit
    determinant = np.linalg.det(-A)[:, None]
    state = circuit.unit[:, None] * steady_states(A, step[..., n:]) * determinant[..., None]
    v_out = (mean[:, None, :n] @ state)[:, 0] + mean[:, n:] * determinant
    return np.hstack([layout.columns_of(state).reshape(len(duties), -1), v_out, determinant])


def shared_members(
    sharing: Sharing, sampled: SampledModel, padded: Callable[[int], int]
) -> dict[str, Any]:
    """Return those of law/rule.h's `shared_steady`, for vectors that are padded so."""
    return {
        "conductance": sampled.conductance,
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
