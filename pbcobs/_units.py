"""Quantities as people read them."""

import math

_PREFIXES = {-4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M"}


def prefixed(value: float, unit: str, digits: int = 3) -> str:
    """Write a value to some digits, with an SI prefix on its unit."""
    value = float(f"{value:.{digits}g}")
    if not value or not math.isfinite(value):
        return f"{value:g} {unit}"
    power = min(max(math.floor(math.log10(abs(value)) / 3 + 1e-9), -4), 0 if unit == "s" else 2)
    return f"{value / 1000.0**power:g} {_PREFIXES[power]}{unit}"
