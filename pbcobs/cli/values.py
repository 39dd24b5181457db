"""Numbers as engineers write them: 47u, 4.7kΩ, 10 mH."""

import argparse
import math
import re
from collections.abc import Callable, Mapping

from pbcobs._units import prefixed
from pbcobs.converter.tolerances import Tolerance

_PREFIXES = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "k": 3, "meg": 6, "g": 9}
_VALUE = re.compile(
    r"(?P<digits>[-+]?(\d+\.?\d*|\.\d+))([eE](?P<power>[-+]?\d{1,3}))?\s*"
    r"(?P<prefix>(?i:meg|[pnumk])|[µμG]|)(?P<unit>Hz|H|F|V|A|W|s|Ω|\u2126|(?i:ohms?))?"
)
_UNITS = {  # of conventional names, and of a netlist's parts
    r"L(\d.*|_.+|f|in|out|o)?": "H",
    r"C(\d.*|_.+|f|in|out|o)?": "F",
    r"r_\w+|R\d.*": "Ω",
    r"v_\w+": "V",
    r"i_\w+": "A",
}
_ABSURD = {"H": 1e3, "F": 1e4, "Ω": 1e5}  # for a part of a power stage, but for its load


def quantity(text: str, unit: str | None = None) -> float:
    """Read a number with an optional SI prefix and unit; m is milli, M and meg are mega.

    If `unit` is given, another one in the text is an error.
    """
    if text.lower() == "inf":
        return math.inf
    match = _VALUE.fullmatch(text.strip().replace("−", "-"))
    if match is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a value such as 20, 4.7e-5 or 47u")
    if unit and match["unit"] and re.sub("(?i)ohms?|\u2126", "Ω", match["unit"]) != unit:
        raise argparse.ArgumentTypeError(f"{text!r} must be in {unit}")
    prefix = "meg" if match["prefix"] == "M" else match["prefix"].lower()
    return float(f"{match['digits']}e{int(match['power'] or 0) + _PREFIXES[prefix]}")


def quantity_in(unit: str) -> Callable[[str], float]:
    """Return a reader of quantities in one unit."""
    return lambda text: quantity(text, unit)


duration = quantity_in("s")


def share(text: str) -> float:
    """Read a fraction, given as 0.1 or 10%."""
    return quantity(text[:-1]) / 100 if text.endswith("%") else quantity(text)


def names(text: str) -> tuple[str, ...]:
    """Read names with commas between them, or the word none."""
    return () if text == "none" else tuple(name.strip() for name in text.split(","))


def _sides(text: str, form: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form {form}")
    return name, value


def column(text: str) -> tuple[str, str]:
    """Read NAME=COLUMN."""
    return _sides(text, "NAME=COLUMN, as in v_out=CH1")


def assignment(text: str) -> tuple[str, float]:
    """Read PARAM=VALUE."""
    name, value = _sides(text, "PARAM=VALUE, as in L=47u")
    try:
        return name, quantity(value, _unit(name))
    except argparse.ArgumentTypeError as error:
        raise argparse.ArgumentTypeError(f"{name}: {error}") from None


def references(text: str) -> float | dict[str, float]:
    """Read a voltage, or NAME=VALUE with commas between them."""
    if "=" not in text:
        return quantity(text)
    named = [assignment(part.strip()) for part in text.split(",")]
    if len(dict(named)) < len(named):
        raise argparse.ArgumentTypeError(f"{text!r} names a reference twice")
    return dict(named)


def _unit(name: str) -> str | None:
    return next((unit for pattern, unit in _UNITS.items() if re.fullmatch(pattern, name)), None)


def is_absurd(name: str, value: float) -> bool:
    """Tell whether a value is so large that its M was probably meant as SPICE's milli."""
    is_load = name == "r_load" or name.startswith("R")
    return not is_load and _ABSURD.get(_unit(name) or "", math.inf) <= value < math.inf


def tolerance(text: str) -> tuple[str, Tolerance]:
    """Read NAME=SHARE, or NAME=LEAST,MOST."""
    name, value = _sides(text, "NAME=SHARE, as in L=10%, or NAME=LEAST,MOST, as in C=0.5,10")
    least, comma, most = value.partition(",")
    return name, (share(least), share(most)) if comma else share(value)


def engineering(value: object, digits: int = 6) -> str:
    """Write a number in the form that `quantity` reads."""
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value) or value == 0 or 0.1 <= abs(value) < 1000:
        return f"{value:.{digits}g}"
    return prefixed(value, "", digits).replace(" ", "").replace("µ", "u")


def assignments(values: Mapping[str, object], digits: int = 6) -> str:
    """Write values in the form that `assignment` reads."""
    return " ".join(f"{name}={engineering(x, digits)}" for name, x in values.items())


def seconds(value: float | None, otherwise: str = "never") -> str:
    """Write a time with its unit."""
    return otherwise if value is None else prefixed(value, "s")
