"""How several duties share the work, in a form that the kernel can follow at any load.

A topology's `equilibrium` is a rule, such as equal currents or no reactive power, but it is Python.
So it is sampled over loads, inputs and outputs. Most rules keep m − 1 sums of the states, or of the
duties, constant, and those are found. Otherwise the sums that vary least get a table.
"""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.model import at_duty
from pbcobs.converter.operating_point import operating_point, operating_points
from pbcobs.converter.references import is_output_alone
from pbcobs.converter.topology import Topology, circuit_of

# Times the nominal load's conductance, v_in, and output over v_in
_FACTORS = (0.05, 0.4, 1, 2, 4), (0.6, 1, 1.5), (0.5, 0.8, 1, 1.25, 2)
_SPANS = 0.48, 0.25, 0.33  # of the table: to a fiftieth, a third and a fifth, and as far upwards
_POINTS = 33, 9, 3  # on its axes, from that along which the rule varies most
_CONSTANT = 1e-6  # a variation, in units of equal energy, that is only a solver's tolerance
_PARKED = 0.5  # of the duties' range: how far beyond its limit a parked duty may count on
_FLATTEST = 0.2  # of the nominal slope, or of a buck's: a flatter one is too near the output's peak


@dataclasses.dataclass(frozen=True, eq=False)
class Sharing:
    """The rows that some references stand for, as the kernel's law/rule.h describes them."""

    circuit: Circuit
    limits: tuple[float, float]
    names: tuple[str, ...]
    point: tuple[Array, Array]  # the nominal state and duties
    rows: Array  # by reference and by term: on the state, on 1 and on the load's current
    table: Array  # by load, input and ratio: the values of all rows but the first
    usual: Array  # the middle of each axis
    parked: Array  # whether the rule rests each duty on its lower limit, and on its upper
    in_line: bool  # whether the rule only ever moves all duties alike

    @classmethod
    def of(
        cls,
        converter: Topology,
        references: Mapping[str, float],
        limits: tuple[float, float],
        by_duties: bool = False,
    ) -> "Sharing":
        """Take named references as they are, and otherwise study the topology's rule.

        That can be made to go `by_duties` alone, whatever the currents then are.
        """
        circuit = circuit_of(converter)
        named = circuit.remember(
            ("named", *references.items(), limits),
            lambda: cls._named(converter, references, limits),
        )
        if circuit.m == 1 or not is_output_alone(references):
            return named
        key = ("sharing", v_out := references["v_out"], limits, by_duties)
        return circuit.remember(key, lambda: _studied(named, converter, v_out, by_duties))

    @classmethod
    def _named(
        cls, converter: Topology, references: Mapping[str, float], limits: tuple[float, float]
    ) -> "Sharing":
        circuit, point = circuit_of(converter), operating_point(converter, references, limits)
        m, rows = circuit.m, np.array([_named_row(circuit, name) for name in references])
        alone = is_output_alone(references)
        table, parked = np.zeros((1, 1, 1, m - 1)), np.zeros((2, m), bool)
        return cls(circuit, limits, (*references,), point, rows, table, np.ones(3), parked, alone)

    def gradients(self, state: Array, duty: Array) -> Array:
        """Return each row's derivative by the state and by the duties."""
        by_state = at_duty(self.rows.swapaxes(0, 1), duty)[:, :-2]
        return np.hstack([by_state, self.rows[:, 1:, :-1] @ np.r_[state, 1]])

    def members(self) -> dict[str, Any]:
        """Return those of the struct."""
        circuit, (state, duty), (low, high) = self.circuit, self.point, self.limits
        value = at_duty(self.rows[0], duty)[:-2] @ state
        sign = math.copysign(1, value or circuit.polarity)
        jacobian = np.vstack([_balance(circuit, state, duty), self.gradients(state, duty)])
        per_unit = np.linalg.pinv(jacobian, 1e-14)[circuit.n :, circuit.n] * sign
        lead = int((np.abs(per_unit) >= 0.999 * np.abs(per_unit).max()).argmax())
        beyond = _PARKED * (high - low) * self.parked
        return {
            "lead": lead,
            "by_output": int(self.names[0] == "v_out"),
            "sign": sign,
            "rising": math.copysign(1, per_unit[lead]),
            "flattest": _FLATTEST / max(abs(per_unit[lead] * circuit.v_in), 1),
            "v_in": circuit.v_in,
            "low": low,
            "high": high,
            "least": low - beyond[0],
            "most": high + beyond[1],
            "conductance": _conductance(circuit),
            "points": list(self.table.shape[:3]),
            "usual": self.usual,
            "span": np.array(_SPANS),
            "rows": self.rows.ravel(),
            "table": np.r_[self.table.ravel(), 0.0],  # C has no empty arrays
        }


def _conductance(circuit: Circuit) -> float:
    return 1 / circuit.r_load if circuit.r_load else 0.0


def _named_row(circuit: Circuit, name: str) -> Array:
    row = np.pad(circuit.row(name), ((0, 0), (0, 2)))
    if circuit.r_load is not None:
        row[:, -1] = circuit.port.through.get(name, 0)
    return row


def _balance(circuit: Circuit, state: Array, duty: Array) -> Array:
    """Return the derivative of dz/dt by the state and by the duties, over the fastest rate."""
    return np.hstack([at_duty(circuit.Lambda, duty), circuit.duty_jacobian(state).T]) / circuit.rate


def _studied(named: Sharing, converter: Topology, v_out: float, by_duties: bool) -> Sharing:
    circuit, (state, duty), (low, high) = named.circuit, named.point, named.limits
    n, m, conductance = circuit.n, circuit.m, _conductance(circuit) or circuit.admittance
    volts = v_out or circuit.polarity * circuit.v_in / 2
    usual = np.array([conductance, circuit.v_in, abs(volts / circuit.v_in)])

    def sampled(factors: Sequence[Sequence[float]]) -> Array:
        grid = np.empty((*map(len, factors), n + m))
        for (i, load), (j, line) in itertools.product(*map(enumerate, factors[:2])):
            values = {"r_load": 1 / (load * usual[0]), "v_in": line * usual[1]}
            values = {name: x for name, x in values.items() if name in converter.parameters}
            outputs = np.multiply(factors[2], volts * (line if "v_in" in values else 1))
            grid[i, j] = operating_points(converter.replace(**values), outputs, circuit.duty_range)
        return grid

    coarse = sampled(_FACTORS)
    points = np.vstack([np.r_[state, duty], coarse[np.isfinite(coarse[..., 0])]])
    energy = np.median(np.abs(points[:, :n] / circuit.unit).max(axis=1)) or 1.0
    scale = np.r_[circuit.unit * energy, np.ones(m)]
    held = np.vstack([_balance(circuit, state, duty), named.gradients(state, duty)]) * scale
    free = np.linalg.svd(held / np.abs(held).max(axis=1, keepdims=True).clip(1e-300))[2][n + 1 :]
    kinds = [slice(n, None)] if by_duties else [slice(n), slice(n, None)]
    sums = _steadiest_sums(points / scale, free.T, kinds) / scale

    changes = (np.abs(np.diff(coarse @ sums.T, axis=axis)) for axis in range(3))
    variation = np.array([np.nan_to_num(change).max() for change in changes])
    table = (sums @ points[0]).reshape(1, 1, 1, -1)
    if variation.max() > _CONSTANT:
        ranks = (-variation).argsort(kind="stable").argsort()
        counts = np.where(variation > _CONSTANT, np.take(_POINTS, ranks), 1)
        shares = [
            0.5 + x * np.linspace(-1, 1, k) * (k > 1) for x, k in zip(_SPANS, counts, strict=True)
        ]
        table = _filled(sampled([share / (1 - share) for share in shares]) @ sums.T)

    rows = np.zeros((m - 1, m + 1, n + 2))
    rows[:, 0, :n], rows[:, 1:, n] = sums[:, :n], sums[:, n:]
    duties = points[:, n:]
    resting = np.array([duties <= low, duties >= high]).mean(axis=1) > 0.1  # and so not by chance
    return dataclasses.replace(
        named,
        rows=np.concatenate([named.rows, rows]),
        table=table,
        usual=usual,
        parked=resting & sums[:, n:].any(axis=0),
        in_line=bool(np.ptp(duties - duties[:, :1], axis=0).max() < _CONSTANT),
    )


def _steadiest_sums(points: Array, free: Array, kinds: list[slice]) -> Array:
    """Return the sums that vary least over some points, for how well they tell the `free` moves.

    Each is of the states alone, or of the duties alone: a current is far too sensitive to a duty
    for one to stand in for the other on a real board.
    """
    centred, sums = (points - points.mean(axis=0)) / math.sqrt(len(points)), []
    while free.shape[1]:
        candidates = []
        for kind in kinds:
            _, spreads, axes = np.linalg.svd(centred[:, kind])
            spreads = np.pad(spreads, (0, len(axes) - len(spreads)))
            whitened = axes / np.hypot(spreads, _CONSTANT)[:, None]
            directions, gains, _ = np.linalg.svd(whitened @ free[kind])
            weights = np.zeros(points.shape[1])
            weights[kind] = directions[:, 0] @ whitened
            candidates.append((gains[0], weights / np.abs(weights).max()))
        weights = max(candidates, key=lambda candidate: candidate[0])[1]
        sums.append(weights * (np.abs(weights) > _CONSTANT))
        free = free @ np.linalg.svd(sums[-1][None] @ free)[2][1:].T
    return np.array(sums)


def _filled(table: Array) -> Array:
    """Give each point that is out of reach the values of the nearest that is not."""
    from scipy.ndimage import distance_transform_edt

    # The nearest is at the same load and input if it can be, as where the output has fallen short.
    spacing = 100, 100, 1
    nearest = distance_transform_edt(
        np.isnan(table[..., 0]), spacing, return_distances=False, return_indices=True
    )
    return np.asarray(table[tuple(nearest)])
