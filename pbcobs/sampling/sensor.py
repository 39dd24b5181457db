"""What is measured at a sampling instant."""

from collections.abc import Sequence

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel import kernel, layout
from pbcobs.converter.circuit import Circuit


def sensor_terms(circuit: Circuit, names: Sequence[str], *, port: bool = False) -> Array:
    """Return each name's m + 1 terms: its row, then its share of a current at the load `port`."""
    terms = np.zeros((len(names), circuit.m + 1, circuit.n + 1))
    for rows, name in zip(terms, names, strict=True):
        rows[:, :-1] = circuit.row(name)
        rows[:, -1] = circuit.port.through.get(name, 0) if port else 0
    return terms


def sensor(circuit: Circuit, names: Sequence[str], *, port: bool = False) -> "kernel.SensorRows":
    """Return the compiled rows that give the named outputs or states."""

    def compile_rows() -> "kernel.SensorRows":
        rows = layout.sensor_rows(sensor_terms(circuit, names, port=port))
        return kernel.SensorRows(circuit.n, rows)

    return circuit.remember(("sensor", port, *names), compile_rows)
