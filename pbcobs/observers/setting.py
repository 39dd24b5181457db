"""The arguments that every observer takes."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.sampling.maps import SampledModel, sample
from pbcobs.sampling.sensor import sensor

Measure = str | Sequence[str]


@dataclasses.dataclass(frozen=True, eq=False)
class Setting:
    """An observer's first arguments, checked."""

    converter: Topology
    circuit: Circuit
    sampled: SampledModel
    measure: tuple[str, ...]
    initial: Array

    @classmethod
    def of(
        cls, converter: Topology, dt: object, measure: object, pwm: object, initial: object
    ) -> "Setting":
        """Check them."""
        circuit = circuit_of(converter)
        names = _checks.names("measure", measure)
        if not names:
            raise ValueError("measure must name at least one output or state")
        sensor(circuit, names)
        start = _checks.state("initial", initial, circuit.states)
        return cls(converter, circuit, sample(circuit, dt, pwm), names, start)

    @property
    def arguments(self) -> dict[str, Any]:
        """What `of` makes this setting from."""
        names = {name: getattr(self, name) for name in ("converter", "measure", "initial")}
        return names | {"dt": self.sampled.dt, "pwm": self.sampled.pwm}
