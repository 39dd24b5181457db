"""A sensible run for any converter, for commands and checks that are told little."""

import contextlib
import dataclasses
import math

import numpy as np

from pbcobs import _checks
from pbcobs._warning import warn
from pbcobs.converter.equilibrium import UnreachableError
from pbcobs.converter.model import is_modulated
from pbcobs.converter.references import Reference, by_name
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.netlists.converter import FromNetlist


@dataclasses.dataclass(frozen=True)
class Scenario:
    """A converter with a reference (V), a period (s) and a duration (s)."""

    converter: Topology
    reference: float
    dt: float
    duration: float
    references: dict[str, float]  # by name; `reference` is the v_out that they give


def plan(
    converter: Topology,
    reference: Reference | None = None,
    dt: float | None = None,
    duration: float | None = None,
) -> Scenario:
    """Fill in what is left out from the converter's example and its natural frequencies."""
    circuit = circuit_of(converter)
    if reference is None and converter.example_reference is not None:
        with contextlib.suppress(UnreachableError):
            converter.equilibrium(converter.example_reference)
            reference = converter.example_reference
    if reference is None:
        half = circuit.probes[1] if is_modulated(circuit.model) else np.full(circuit.m, 0.5)
        reference = float(circuit.model.output("v_out", half) @ converter.steady_state(half).state)
    references = by_name(reference)
    if (v_out := references.get("v_out")) is None:
        rest = converter.equilibrium(references)
        v_out = float(circuit.model.output("v_out", rest.duty) @ rest.state)
    slowest, fastest = circuit.natural_rates
    if dt is None:
        dt = converter.example_period or _round_down(max(0.04 / fastest, 1e-4 / slowest))
        if lacks_period(converter):
            warn(f"the gates tell no period, so this runs in steps of {dt:g} s; give dt")
    dt = _checks.positive("dt", dt)
    if duration is None:
        wanted = 150 * circuit.radian(circuit.probes[1])  # s: 24 cycles of the slowest mode
        duration = _round_down(min(max(wanted, 2000 * dt), 2e6 * dt))
    return Scenario(converter, v_out, dt, duration, references)


def lacks_period(converter: Topology) -> bool:
    """Tell whether a converter is from a netlist whose gates tell no period."""
    return isinstance(converter, FromNetlist) and converter.example_period is None


def _round_down(value: float) -> float:
    """Return the largest of …, 0.5, 1, 2, 5, 10, … that is no more than `value`."""
    power = math.floor(math.log10(value))
    candidates = [float(f"{digit}e{power + shift}") for shift in (-1, 0) for digit in (1, 2, 5)]
    return max(candidate for candidate in candidates if candidate <= value * (1 + 1e-12))
