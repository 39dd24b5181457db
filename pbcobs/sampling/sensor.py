"""What is measured at a sampling instant."""

from collections.abc import Sequence

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel import kernel, layout
from pbcobs.converter.circuit import Circuit


def sensor_terms(circuit: Circuit, names: Sequence[str], *, port: bool = False) -> Array:
    """Return each name's m + 1 terms: its row, then its share of a current at the load `port`."""
    return _stacked_terms([circuit], names, port)[0]


def sensor(circuit: Circuit, names: Sequence[str], *, port: bool = False) -> "kernel.SensorRows":
    """Return the compiled rows that give the named outputs or states."""
    return circuit.remember(("sensor", port, *names), lambda: _compiled([circuit], names, port)[0])


def sense_together(circuits: Sequence[Circuit], names: Sequence[str], port: bool) -> None:
    """Work out what `sensor` will return for each of some circuits of one size, as arrays."""
    for circuit, rows in zip(circuits, _compiled(circuits, names, port), strict=True):
        circuit.keep(("sensor", port, *names), rows)


def _stacked_terms(circuits: Sequence[Circuit], names: Sequence[str], port: bool) -> Array:
    terms = np.zeros((len(circuits), len(names), circuits[0].m + 1, circuits[0].n + 1))
    for k, name in enumerate(names):
        terms[:, k, :, :-1] = [circuit.row(name) for circuit in circuits]
        if port and name in circuits[0].port.through:
            terms[:, k, :, -1] = [circuit.port.through[name] for circuit in circuits]
    return terms


def _compiled(
    circuits: Sequence[Circuit], names: Sequence[str], port: bool
) -> list["kernel.SensorRows"]:
    stack = layout.sensor_rows(_stacked_terms(circuits, names, port))
    return [kernel.SensorRows(circuits[0].n, rows) for rows in stack]
