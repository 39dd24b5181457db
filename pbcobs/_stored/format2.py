"""From pickle format 2 to format 3, which has other names for the same numbers."""

from typing import Any

State = dict[str, Any]

_LIGHT_LOAD = {"reserve": "volt_seconds", "credible": "v_in_bound"}
_TRACKING = {
    "strikes": "mismatch_count",
    "standing_in": "substituted",
    "probation": "hold_off",
    "refuted": "rejected_v_in",
}


def _observer(state: State) -> State:
    seam = state["seam"] and _renamed(state["seam"], ["memory"], _TRACKING)
    return _renamed(state, ["memory"], _TRACKING) | {"seam": seam}


def _designed(state: State) -> State:
    state = _renamed(state, ["blueprint", "design", "light"], _LIGHT_LOAD)
    return _renamed(state, ["memory"], _LIGHT_LOAD)


def _renamed(state: State, path: list[str], names: dict[str, str]) -> State:
    """Return a copy in which the dict at the end of `path` has the new names."""
    if path:
        return state | {path[0]: _renamed(state[path[0]], path[1:], names)}
    return {names.get(name, name): value for name, value in state.items()}


MIGRATIONS = {"observer": _observer, "designed": _designed}
