"""The values of parts: with their multipliers, at the netlist's temperature, at their current."""

import math

from pbcobs.netlists.expressions import number
from pbcobs.netlists.parts import Part

ASSUMED_DRIVE = 10.0  # V on a gate whose drive is unknown

_KELVIN = 273.15
_VOLTS_PER_KELVIN = 8.617333e-5  # k / q


def temperatures(part: Part) -> tuple[float, float]:
    """Return a part's temperature, and the one for which its values are given, in K."""
    ambient, nominal = (part.value(part.scope.deck.settings.get(x, "27")) for x in ("temp", "tnom"))
    own = part.option("temp", ambient + part.option("dtemp")), part.option("tnom", nominal)
    if min(own) <= -_KELVIN:
        raise part.statement.error("its temperature is below absolute zero")
    return own[0] + _KELVIN, own[1] + _KELVIN


def size(part: Part) -> float:
    """Return the value of an R, L or C, with all its copies in parallel."""
    own, nominal = temperatures(part)
    first, second, rise = part.option("tc1", part.option("tc")), part.option("tc2"), own - nominal
    one = part.size() * part.option("scale", 1) * (1 + first * rise + second * rise**2)
    return one * part.copies if part.kind == "C" else one / part.copies


def diode(part: Part, current: float) -> tuple[float, float]:
    """Return the drop and the resistance of a diode's tangent at a current; 0 if unknown."""
    flags, given = part.model
    if part.kind == "S":
        return max(part.option("vt") + part.option("vh"), 0), on_resistance(part)
    if not flags or part.kind not in "DA":
        return 0.0, 0.0
    areas = [word for word in part.words if number(word) is not None or word[0] in "{'"]
    areas = [word for word in areas if not part.scope.find("models", word)]
    area = part.copies * part.option("area", part.value(areas[0]) if areas else 1)
    if not area > 0:
        raise part.statement.error("its area must be positive")
    if given.keys() & {"vfwd", "ron", "roff"}:
        return part.option("vfwd"), part.option("ron", 1) / area
    (own, nominal), emission = temperatures(part), part.value(given.get("n", "1"))
    slope, ratio = emission * _VOLTS_PER_KELVIN * own, own / nominal
    warmer = (ratio - 1) * part.option("eg", 1.11) / slope  # the logarithm of what Is gains
    warmer += part.option("xti", 3) / emission * math.log(ratio)
    saturation = max(area * part.option("is", 1e-14) * math.exp(min(warmer, 300)), 1e-300)
    current = max(current, 1e-3)
    drop = max(slope * (math.log1p(current / saturation) - 1), 0)
    return drop, part.option("rs") / area + slope / current


def has_channel(part: Part) -> bool:
    """Tell whether a MOSFET's model gives the square law of its channel."""
    return part.kind == "M" and part.option("kp") > 0 and part.option("level", 1) <= 3


def _gain(part: Part) -> float:
    """Return the square law's factor for one copy, in A/V²."""
    return part.option("kp") * part.option("w", 1e-4) / (part.option("l", 1e-4) or 1e-4)


def _overdrive(part: Part, drive: float, current: float) -> float:
    return drive - abs(part.option("vto")) - part.option("rs") * current / part.copies


def saturation_current(part: Part, drive: float, current: float) -> float:
    """Return the most that a channel carries, in A, with `drive` V from gate to source."""
    return part.copies * _gain(part) * max(_overdrive(part, drive, current), 0) ** 2 / 2


def on_resistance(part: Part, drive: float | None = None, current: float = 0.0) -> float:
    """Return a switch's voltage over its current, in Ω; 0 if unknown.

    To a simulator a MOSFET's ``Ron`` is only a label. It is used where the drive is unknown.
    """
    flags, given = part.model
    if part.kind == "S":
        return min(part.option("ron", 1), part.option("roff", 1e12)) / part.copies if flags else 0.0
    if part.kind == "M" and "ron" in given and (drive is None or not has_channel(part)):
        return part.option("ron") / part.copies
    if not has_channel(part):
        return 0.0
    overdrive = max(_overdrive(part, ASSUMED_DRIVE if drive is None else drive, current), 1e-3)
    pinched = math.sqrt(max(overdrive**2 - 2 * current / part.copies / _gain(part), 0))
    channel = 2 / (_gain(part) * (overdrive + pinched) * part.option("mtriode", 1))
    return (channel + part.option("rd") + part.option("rs")) / part.copies
