"""The full load of a converter that charges a battery."""

import math
from collections.abc import Mapping

import numpy as np

from pbcobs.converter.battery import Battery
from pbcobs.converter.model import at_duty
from pbcobs.converter.topology import Topology, circuit_of

_USED = 0.95  # of a limit: a design needs its full load to lie within each
_ROUNDS = 4  # the currents are nearly in proportion to the load, so each gains a digit


def charging_load(
    converter: Topology, battery: Battery, reference: float, limits: Mapping[str, float]
) -> float:
    """Return the resistor that draws the most charging current at the reference, in Ω.

    That is what the current limits allow, since a flat battery takes all that it is given. Without
    any it is what the battery takes as it is.
    """
    bare, volts = battery.removed_from(converter), abs(reference)
    if not limits:
        if (amperes := battery.current(converter, reference)) <= 0:
            raise ValueError(
                f"at {reference:g} V the battery {battery.voltage} takes no current. Raise the "
                "reference, or give current_limit or r_load=(heaviest, lightest) for the full load"
            )
        return float(1 / (amperes / volts + 1 / bare.parameters["r_load"]))
    r_load = 10 * volts / min(limits.values())  # light, so that even a boost can supply it
    for _ in range(_ROUNDS):
        loaded = bare.replace(r_load=r_load)
        rest, row = loaded.equilibrium(reference), circuit_of(loaded).row
        duty = np.atleast_1d(rest.duty)
        used = max(abs(at_duty(row(name), duty) @ rest.state) / limits[name] for name in limits)
        r_load *= float(used) / _USED
    if not 0 < r_load < math.inf:
        raise ValueError(f"no limit among {', '.join(limits)} bounds the charging current")
    return r_load
