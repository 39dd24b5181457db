"""Every option and model parameter in the power stage is used, is harmless, or is named here."""

from collections.abc import Iterator

from pbcobs.netlists import devices
from pbcobs.netlists.branches import Draft
from pbcobs.netlists.conduction import impedance
from pbcobs.netlists.expressions import number
from pbcobs.netlists.parts import Part

_THERMAL = "temp dtemp tnom "
_PASSIVE = _THERMAL + "m scale tc tc1 tc2 "
_USED = {
    "R": _PASSIVE + "r",
    "L": _PASSIVE + "l rser rpar",
    "C": _PASSIVE + "c rser rpar",
    "V": "m dc rser",
    "I": "m dc",
    "D": _THERMAL + "m area is n rs eg xti vfwd ron",
    "S": "m ron vt vh von voff vser",
    "M": _THERMAL + "m level kp vto w l rd rs ron mtriode",
}
_USED["A"] = _USED["D"]
# Ratings and labels; starting values; noise and small signals.
_LABELS = "mfg pn type description ipk irms iave vpk ppk diss pwr tol v vds qg ic ac kf af "
# Charges, which move in a small part of the period, and what acts only in reverse or when off.
_JUNCTION = "cjo cj0 cj vj m mj fc tt bv ibv nbv ibvl nbvl "
_HARMLESS = {
    "D": _JUNCTION + "level vrev rrev epsilon revepsilon",
    "S": "level",
    "M": _JUNCTION + "cgs cgdmin cgdmax a cgso cgdo cgbo cbd cbs pb ad as pd ps tox rg is n rb "
    "lambda phi ksubthres subshift eg xti",
}
_HARMLESS["A"] = _HARMLESS["D"]
_SLIGHT = 1e-3  # of the stage's own inductance, capacitance or conductance


def unread(draft: Draft) -> Iterator[str]:
    """Say what the parts of a stage have that its model does not take in."""
    names = [member.name for branch in draft.branches for member in branch.members]
    for part in dict.fromkeys(draft.parts[name] for name in names if name in draft.parts):
        known = f"{_USED.get(part.kind, '')} {_HARMLESS.get(part.kind, '')} {_LABELS}".split()
        given = part.model[1] | part.options
        left = [x for x in given if x not in known and not _is_slight(draft, part, x, given[x])]
        left += ["n, the number in series"] * (part.kind == "D" and "n" in part.options)
        if devices.has_channel(part):
            left += ["the temperature"] * (len(set(devices.temperatures(part))) > 1)
        elif part.kind == "M" and "ron" in given:
            yield f"the model of {part.name} has no Kp, so its label Ron is used"
        if left:
            yield f"not modelled in {part.name}: {', '.join(left[:20])}"


def _is_slight(draft: Draft, part: Part, name: str, text: str) -> bool:
    if name in ("roff", "rds"):
        return part.option(name) * _SLIGHT > impedance(draft) or part.option(name) < part.option(
            "ron"
        )
    if name in ("lser", "cpar"):
        return part.option(name) < _SLIGHT * draft.largest(name[0].upper())
    return number(text) == 0


def breakdowns(draft: Draft, reverse: dict[str, float]) -> Iterator[str]:
    """Name the diodes whose `reverse` voltage is past their breakdown, as a Zener's is."""
    for name, volts in reverse.items():
        part = draft.parts[name]
        if part.kind in "DA" and 0 < (limit := part.option("vrev", part.option("bv"))) < volts:
            yield f"{name} blocks {volts:.3g} V, and its breakdown at {limit:.3g} V is not modelled"
