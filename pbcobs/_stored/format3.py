"""From pickle format 3 to format 4, in which the regulator that learns runs on tables.

Its gains had another form, so they are left out, and it is tuned anew when it is opened. Its
observer keeps what it has learned, and the new law takes over from the duties as they stand.
"""

from typing import Any

import numpy as np

State = dict[str, Any]

_LEARNED, _DISCONTINUOUS = 0x01, 0x40  # bits of the status
_KEPT = "reference", "ramp", "duty", "v_in", "held", "eased", "status", "started"


def _passivity(state: State) -> State:
    old = state["memory"]
    learned = int(old["status"] & _LEARNED)
    steady = old["centre"] if old["status"] & _DISCONTINUOUS else old["duty"]
    memory = {name: x for name, x in old.items() if name in _KEPT or "." in name}
    memory |= {"centre": old["centre"], "continuous": steady, "ruled": np.copy(old["eased"])}
    memory |= {"set": learned, "trusted": learned, "handed_over": 1, "reached": old["ramp"]}
    memory["steps"] = 7  # the slice that hands over
    return state | {"plan": {"arguments": state["plan"]["arguments"]}, "memory": memory}


MIGRATIONS = {"passivity": _passivity}
