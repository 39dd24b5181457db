"""A converter as a plant: its diodes block, and it may have a dead time and further loads."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._kernel import layout
from pbcobs._kernel.records import Plant
from pbcobs.converter.circuit import Circuit
from pbcobs.sampling.maps import sample
from pbcobs.sampling.sensor import sensor


@dataclasses.dataclass(frozen=True)
class Conditions:
    """What a plant has beside its converter's values, in A, W and s."""

    i_load: float = 0.0
    p_load: float = 0.0
    dead_time: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check = _checks.real if name == "i_load" else _checks.non_negative  # it may push back
            vars(self)[name] = _checks.finite(name, check(name, value))

    @property
    def draws(self) -> bool:
        """Whether anything is drawn beside the resistor."""
        return bool(self.i_load or self.p_load)


PLAIN = Conditions()


def knee_for(reference: float) -> float:
    """Return the output in V below which a simulated constant power draws as a resistor does."""
    return max(abs(reference) / 4, 1e-3)


def plant_of(
    circuit: Circuit,
    dt: float,
    pwm: str | None,
    measured: Sequence[str],
    recorded: Sequence[str] = ("v_out",),
    conditions: Conditions = PLAIN,
    knee: float = 1.0,
    sensed_input: str | None = None,
    *,
    protected: bool = False,
    driven: bool = True,
) -> Plant:
    """Return the kernel's record.

    Below `knee` volts, `p_load` is drawn as by a resistor. A loop that measures v_in reads the
    state or output `sensed_input`, or the source if that is None. The gates may go off if the
    loop is `protected`, and are off unless they are `driven`.
    """
    port, commutated = conditions.draws, None
    if port and circuit.r_load is None:
        raise ValueError(f"i_load and p_load need a load port: give {circuit.name} a field r_load")
    if conditions.dead_time >= dt / 2:
        raise ValueError(
            f"dead_time must be under half the period of {dt:g} s, got {conditions.dead_time!r}"
        )
    if conditions.dead_time:
        both_ways = np.stack([circuit.commutated, -circuit.commutated], axis=1)
        commutated = layout.with_directions(both_ways, circuit.model.Q)
    return Plant(
        sample(circuit, dt, pwm, port=port).compiled,
        sensor(circuit, measured, port=port),
        sensor(circuit, recorded, port=port),
        circuit.v_in,
        knee=knee,
        sign=circuit.polarity if port else 1.0,
        commutated=commutated,
        input_sensor=None if sensed_input is None else sensor(circuit, [sensed_input], port=port),
        body_diodes=_body_diodes(circuit) if protected or not driven else None,
        driven=driven,
        **vars(conditions),
    )


def _body_diodes(circuit: Circuit) -> Array:
    """Lay out, for each switch, the current in its complement's body diode and that in its own.

    Where the complement is a diode, the switch takes that diode's current over. Where it is
    several, as in a quadratic boost, one of them is in series with the switch and stops it.
    """
    alone_on = 2 ** np.arange(circuit.m)[::-1]
    relieved = circuit.diodes[0] - circuit.diodes[alone_on]
    from_diodes = relieved.sum(axis=1) * (relieved.any(axis=2).sum(axis=1, keepdims=True) == 1)
    rows = np.stack([circuit.commutated, -(circuit.commutated + from_diodes)], axis=1)
    return layout.with_directions(rows, circuit.model.Q)
