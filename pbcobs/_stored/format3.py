"""From pickle format 3 to format 4, in which the regulator that learns runs on tables.

Its gains had another form, so they are left out, and it is tuned anew when it is opened. Its
observer keeps what it has learned, and the new law takes over from the duties as they stand.

The linear regulator runs in the same frame, which has other names for its memory. It doubts only
those samples that made it start again before, so that it carries on as it would have.
"""

from typing import Any

import numpy as np

State = dict[str, Any]

_LEARNED, _DISCONTINUOUS = 0x01, 0x40  # bits of the status
_NO_FIT = 1  # of the reasons in learning/reasons.h
_JUMP = 10  # leads of the ramp: the fall of a sample at which the linear regulator starts again
_KEPT = "reference", "ramp", "duty", "v_in", "held", "eased", "status", "started"


def _observer(state: State) -> State:
    """Give an observer that learns, and its seam, no reasons yet for not having learned."""
    if "known.theta" not in state["memory"]:
        return state
    fresh = {"reasons": _NO_FIT, "bounded": 0, "unexplained": 0.0}
    seam = state["seam"] and state["seam"] | {"memory": fresh | state["seam"]["memory"]}
    return state | {"memory": fresh | state["memory"], "seam": seam}


def _passivity(state: State) -> State:
    old = state["memory"]
    learned = int(old["status"] & _LEARNED)
    steady = old["centre"] if old["status"] & _DISCONTINUOUS else old["duty"]
    memory = {name: x for name, x in old.items() if name in _KEPT or "." in name}
    memory |= {"centre": old["centre"], "continuous": steady, "ruled": np.copy(old["eased"])}
    memory |= {"set": learned, "trusted": learned, "handed_over": 1, "reached": old["ramp"]}
    memory["watched"] = old.get("supervisor.drive", 0.0)
    memory["steps"] = 7  # the slice that hands over
    return state | {"plan": {"arguments": state["plan"]["arguments"]}, "memory": memory}


def _designed(state: State) -> State:
    design, old = state["blueprint"]["design"], state["memory"]
    leap = _JUMP * design["ramp"]["lead"]
    state = state | {"blueprint": state["blueprint"] | {"design": design | {"leap": leap}}}
    if "ramp" not in old:  # the observer's
        return state
    memory = old | {"ramp": design["sign"] * old["ramp"], "slope": 0.0, "steps": 0, "trim": 0.0}
    memory |= {"v_out": old["ramp"] + old["last_error"], "v_in": old["last_v_in"]}
    memory |= {"watched": old.get("supervisor.drive", 0.0), "withheld": 0.0}
    memory |= {"footing": old["started"], "started": int(old["started"] > 0)}
    return state | {"memory": memory | {"missed": old["missed"] if old["started"] else 1}}


MIGRATIONS = {"designed": _designed, "observer": _observer, "passivity": _passivity}
