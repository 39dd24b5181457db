"""What an independent source gives: a level, or a pulse."""

import itertools
from typing import NamedTuple

from pbcobs.netlists.parts import Part

SAME_PERIOD = 1.001  # the largest ratio of two periods that count as one

_SHAPES = {"ac", "dc", "pulse", "pwl", "exp", "sin", "sine"}
_KEYWORDS = _SHAPES | {"repeat", "endrepeat", "file", "load"}  # each ends a shape's numbers
_LTSPICE_EDGE = 0.1  # of the shorter of the on-time and the off-time, for an edge given as 0


class Pulse(NamedTuple):
    """One that repeats, in V and s."""

    low: float
    high: float
    delay: float
    rise: float
    fall: float
    width: float
    period: float


def arguments(source: Part, shape: str) -> list[float]:
    """Return the numbers that follow a word such as PULSE; none if the source has no such word."""
    words = [word.lower() for word in source.words]
    if shape not in words:
        return []
    following = words[words.index(shape) + 1 :]
    return [source.value(x) for x in itertools.takewhile(lambda x: x not in _KEYWORDS, following)]


def period_of(source: Part) -> float | None:
    """Return a pulse's period, if it repeats."""
    given = arguments(source, "pulse") if source.kind == "V" else []
    return given[6] if len(given) > 6 and given[6] > 1e-15 else None


def pulse_of(source: Part) -> Pulse:
    """Return a pulse that repeats, with what its simulator makes of an edge of 0."""
    given, deck = Pulse(*arguments(source, "pulse")[:7]), source.scope.deck
    if given.rise and given.fall:
        return given
    if deck.dialect == "ltspice":
        edge = _LTSPICE_EDGE * max(min(given.width, given.period - given.width), 0)
    else:
        edge = source.value(deck.settings.get("step", "0"))
    if edge > 1e-3 * given.period:
        deck.warnings.append(
            f"an edge of 0 in {source.name} lasts {edge:.3g} s and lengthens its pulse, "
            f"{deck.reading}"
        )
    return given._replace(rise=given.rise or edge, fall=given.fall or edge)


def level(source: Part) -> tuple[float, bool]:
    """Return a source's constant value, or its first that is not zero; and whether it varies."""
    for shape, chosen in (("pulse", slice(2)), ("pwl", slice(1, None, 2)), ("exp", slice(2))):
        if values := arguments(source, shape):
            return next(filter(None, values[chosen]), 0.0), True
    if values := arguments(source, "sin") or arguments(source, "sine"):
        return values[0], True
    if len(values := arguments(source, "dc")) == 1:
        return values[0], False
    words = [word for word in source.words if word.lower() not in ("dc", "load")]
    words = list(itertools.takewhile(lambda word: word.lower() != "ac", words))
    if len(words) > 1:
        raise source.statement.error(f"expected one value, got {' and '.join(words[:3])}")
    return source.value(words[0] if words else source.options.get("dc", "0")), False


def initial_level(source: Part) -> float:
    """Return the first value of a source that is constant or steps, as one that adds a load."""
    value, varies = level(source)
    pulse, points = arguments(source, "pulse"), arguments(source, "pwl")
    if pulse:
        return pulse[0]
    if 2 <= len(points) <= 12 and "r" not in source.options:
        return points[1]
    if varies:
        raise ValueError("it is no pulse")
    return value
