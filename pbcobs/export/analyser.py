"""What the loop-gain analyser adds to an export."""

from pbcobs.control.base import guard_of
from pbcobs.control.regulator import Regulator
from pbcobs.export.cost import specification_of
from pbcobs.export.writer import Parts


def add_analyser(parts: Parts, regulator: object) -> None:
    """Add the analyser to the parts of a design."""
    if not (isinstance(regulator, Regulator) and parts.switches.get("PBC_DESIGNED")):
        raise ValueError(
            "only a regulator from design can have an analyser, not a PIPBC or an observer alone"
        )
    guard = guard_of(regulator.controller)
    protection = guard.members() if guard else {"least_duty": 0.0, "flux": 0.0}
    constants = {
        "LEAST_PULSE": float(max(parts.sizes["PBC_DUTY_LOW"], protection["least_duty"])),
        "SLOWEST_TURN": float(specification_of(regulator).turn),
        "TRIP_FLUX": float(protection["flux"]),
    }
    files = ["analyser/injection.h", "analyser/sweep.h"]
    files += ["analyser/learning.h"] * parts.switches.get("PBC_LEARNS", False)
    parts.add_option("PBC_ANALYSER", [constants, *files, "c/analyser.c"])
