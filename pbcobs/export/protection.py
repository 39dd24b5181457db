"""What protection adds to an export."""

from pbcobs._kernel import kernel, structs
from pbcobs.control.base import Controller, guard_of
from pbcobs.export.precision import Precision
from pbcobs.export.writer import Constants, Sources, Struct, indices

_SHARED = ["protection/constants.h", "protection/soft_start.h", "protection/current_limit.h"]


def sizes_of(controller: Controller) -> Constants:
    """Return the header's macros."""
    limited = guard.envelope.limited if (guard := guard_of(controller)) else ()
    sizes = {"PBC_LIMITS": max(len(limited), 1), "PBC_RATIOS": structs.capacity("PBC_RATIOS")}
    return sizes | indices("PBC_LIMIT", limited)


def sources_of(controller: Controller, precision: Precision) -> Sources:
    """Return the supervisor, its constants and its interface; or else only its code."""
    if (guard := guard_of(controller)) is None:
        return [*_SHARED, "protection/faults.h", "protection/memory.h", "protection/supervisor.h"]
    members, memory, count = guard.members(), kernel.memory(controller), len(guard.envelope.limited)
    members["low"], members["high"] = precision.inward(members["low"], members["high"])
    first = {
        f"FIRST_{end.upper()}": memory[f"supervisor.{end}"][: count or 1]
        for end in ("least", "most")
    }
    constants = Struct(
        "protection PROTECTION", {k: x for k, x in members.items() if k != "limits" or x}
    )
    return [*_SHARED, "protection/supervisor.h", first, constants, "c/protection.c"]
