"""LTspice's symbols: what each is in a netlist, and where its pins are."""

import dataclasses
import re

Point = tuple[int, int]


@dataclasses.dataclass(frozen=True)
class Symbol:
    """The pins, in the netlist's order, and the attributes that an instance may override."""

    pins: tuple[Point, ...]
    attributes: dict[str, str]
    ports: tuple[str, ...] | None = None  # its pins' names, if it is a block with its own sheet


_COIL, _PLATES = ((16, 16), (16, 96)), ((16, 0), (16, 64))
_VOLTAGE, _CURRENT = ((0, 16), (0, 96)), ((0, 0), (0, 80))
_MOSFET, _BIPOLAR = ((48, 0), (0, 80), (48, 96)), ((64, 0), (0, 48), (64, 96))
_PLUS_ABOVE, _PLUS_BELOW = ((-48, 32), (-48, 80)), ((-48, 80), (-48, 32))
_TABLE = (  # names, prefix, default value, pins
    ("res europeanresistor", "R", "R", _COIL),
    ("res2", "R", "R", _PLATES),
    ("ind ind2", "L", "L", _COIL),
    ("cap polcap europeancap", "C", "C", _PLATES),
    ("diode schottky zener led", "D", "D", _PLATES),
    ("voltage battery signal", "V", "V", _VOLTAGE),
    ("cell", "V", "V", ((0, 0), (0, 64))),
    ("current load2", "I", "I", _CURRENT),
    ("load", "I", "I", _PLATES),
    ("bv", "B", "V=F(...)", _VOLTAGE),
    ("bi", "B", "I=F(...)", _CURRENT),
    ("e", "E", "E", _VOLTAGE + _PLUS_ABOVE),
    ("e2", "E", "E", _VOLTAGE + _PLUS_BELOW),
    ("sw", "S", "SW", _VOLTAGE + _PLUS_BELOW),
    ("nmos", "MN", "NMOS", _MOSFET),
    ("pmos", "MP", "PMOS", _MOSFET),
    ("nmos4", "MN", "NMOS", (*_MOSFET, (48, 48))),
    ("pmos4", "MP", "PMOS", (*_MOSFET, (48, 48))),
    ("npn", "QN", "NPN", _BIPOLAR),
    ("pnp", "QP", "PNP", _BIPOLAR),
)
JUMPER = Symbol(((-32, 64), (32, 64)), {})  # which is no part, but makes two nets one
BUILT_IN = {
    name: Symbol(pins, {"prefix": prefix, "value": value})
    for names, prefix, value, pins in _TABLE
    for name in names.split()
}


def word(name: str) -> str:
    """Return a name that a netlist reads as one word."""
    return re.sub(r"""[\s(),={}'";]""", "_", name.strip())


def read_symbol(text: str, name: str) -> Symbol:
    """Read an ``.asy`` file. Without a prefix it stands for a subcircuit of its own name."""
    pins: list[tuple[int, Point, str]] = []
    attributes: dict[str, str] = {}
    for line in map(str.strip, text.splitlines()):
        if found := re.match(r"PIN\s+(-?\d{1,9})\s+(-?\d{1,9})\b", line):
            pins.append((len(pins) + 1, (int(found[1]), int(found[2])), f"pin§{len(pins)}"))
        elif pins and (found := re.fullmatch(r"PINATTR\s+SpiceOrder\s+(\d{1,9})", line)):
            pins[-1] = int(found[1]), *pins[-1][1:]
        elif pins and (found := re.fullmatch(r"PINATTR\s+PinName\s+(.*)", line)):
            pins[-1] = *pins[-1][:2], word(found[1])
        elif found := re.fullmatch(r"SYMATTR\s+(\w+)\s+(.*)", line):
            attributes[found[1].lower()] = found[2]
        elif line.startswith("PIN "):
            raise ValueError(f"{name}.asy has a pin without a position: {line[:80]!r}")
    pins.sort()
    is_block = not attributes.keys() & {"prefix", "spicemodel", "modelfile"}
    if "prefix" not in attributes:
        attributes = {"prefix": "X", "spicemodel": word(name)} | attributes
    ports = tuple(pin[2] for pin in pins) if is_block else None
    return Symbol(tuple(pin[1] for pin in pins), attributes, ports)


def placed(pin: Point, origin: Point, orientation: str) -> Point:
    """Return where a pin is on the sheet. ``M90`` is ``R90`` and then a mirror in x."""
    x, y = pin
    for _ in range(int(orientation[1:]) // 90):
        x, y = -y, x
    return origin[0] + (-x if orientation[0] == "M" else x), origin[1] + y
