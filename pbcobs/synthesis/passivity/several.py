"""Corners for several duties, or a modulation index: each at its sharing rule's steady state."""

import contextlib
from collections.abc import Sequence

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.model import at_duty, ends_of
from pbcobs.converter.operating_point import operating_point
from pbcobs.converter.topology import circuit_of
from pbcobs.sampling.maps import LINE, PORT, exact_maps
from pbcobs.sampling.sensor import sensor_terms
from pbcobs.synthesis.corners import HEADROOM, Corner, Corners, under_power
from pbcobs.synthesis.specification import Specification

_DELTA = 1e-4  # of a duty, for the map's derivative


def linearised(spec: Specification, each: Sequence[Corner]) -> Corners:
    """As `Corners.of`. The duties after the first have the last columns of the Jacobian."""
    rows = []
    for corner in each:
        board, (state, duty), reach = corner.resistive.converter(spec.nominal), spec.point, 0.0
        references = spec.references_at(corner.reference)
        with contextlib.suppress(ValueError):
            state, duty = operating_point(board, references, spec.limits)
            operating_point(board, spec.references_at(HEADROOM * corner.reference), spec.limits)
            if corner.conductance < 0:  # as far from no load as if it drew as much
                idle = operating_point(board.replace(r_load=np.inf), references, spec.limits)
                state, duty = 2 * idle[0] - state, np.clip(2 * idle[1] - duty, *spec.limits)
            reach = HEADROOM
        circuit = circuit_of(corner.converter(spec.nominal))
        drawn = np.sign(corner.reference) * corner.i_load + corner.p_load / corner.reference
        inputs = np.array([1, circuit.v_in, -drawn])
        rows.append((duty, state, _jacobian(spec, circuit, np.r_[state, inputs], duty), reach))
    duty, state, jacobian, reached = map(np.array, zip(*rows, strict=True))
    conductance = np.array([corner.p_load / corner.reference**2 for corner in each])
    jacobian = under_power(jacobian, conductance, spec.circuit.n)
    return Corners(each, duty, state, np.empty((len(each), 0)), jacobian, duty, reached)


def _jacobian(spec: Specification, circuit: Circuit, point: Array, duty: Array) -> Array:
    n, m = circuit.n, circuit.m
    deltas = _DELTA * np.concatenate([np.zeros((1, m)), np.eye(m), -np.eye(m)])
    duties = np.clip(duty + deltas, *ends_of(circuit.model))
    maps = exact_maps(circuit, spec.dt, spec.pwm, duties, periods=spec.periods)
    spans = (duties[1 : m + 1] - duties[m + 1 :]).diagonal()
    by_duty = ((maps[1 : m + 1] - maps[m + 1 :]) @ point).T / spans

    named = isinstance(spec.measure_v_in, str)
    sensed_input = str(spec.measure_v_in) if named else "v_out"  # which only holds the row's place
    terms = sensor_terms(circuit, [*spec.measure, sensed_input], port=True)
    sensed = at_duty(terms.swapaxes(0, 1), duty)  # a switched one sees about the same in the mean
    samples = np.zeros((len(sensed), n + 2 + m))
    samples[:, :n], samples[:, n + PORT] = sensed[:, :n], sensed[:, n]
    if not named:
        samples[-1] = spec.measure_v_in * (np.arange(n + 2 + m) == n + LINE)
    rows = np.hstack([maps[0, :, :n], by_duty[:, :1], maps[0, :, n + LINE :], by_duty[:, 1:]])
    return np.vstack([rows, samples])
