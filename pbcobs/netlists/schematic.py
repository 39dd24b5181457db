"""From an LTspice schematic to the lines of the netlist that LTspice would write."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from pbcobs.netlists import graph, wiring
from pbcobs.netlists.symbols import BUILT_IN, Point, Symbol, placed, read_symbol

UNKNOWN = "¤"  # the first letter that a part gets whose symbol is unknown

_POINT = r"\s+(-?\d{1,9})\s+(-?\d{1,9})"
_RECORDS = {
    "WIRE": re.compile(_POINT * 2),
    "FLAG": re.compile(_POINT + r"\s+(\S.*)"),
    "SYMBOL": re.compile(r"\s+(\S.{,300}?)" + _POINT + r"\s+([RM](?:0|90|180|270))"),
    "SYMATTR": re.compile(r"\s+(\w+)\s*(.*)"),
    "TEXT": re.compile(_POINT + r"\s+\w+\s+\d+\s+([!;]?)(.*)"),
}
_DRAWING = {"VERSION", "SHEET", "WINDOW", "IOPIN", "DATAFLAG", "LINE", "RECTANGLE", "CIRCLE", "ARC"}
_VALUES = ("spicemodel", "value", "value2", "spiceline", "spiceline2")  # in the netlist's order
_DEFAULT_MODELS = ("D", "NMOS", "PMOS", "NPN", "PNP")  # which LTspice defines by itself
_MOST_PINS = 100
_REACH = 400  # from a symbol's origin to its pins, at most; a 40-pin package is about this tall


@dataclasses.dataclass
class _Instance:
    line: int
    symbol_name: str
    symbol: Symbol | None
    origin: Point
    pins: list[Point]
    attributes: dict[str, str]

    @property
    def name(self) -> str:
        return _word(self.attributes.get("instname", ""))

    @property
    def prefix(self) -> str:
        return (self.attributes.get("prefix") or "X").upper() if self.symbol else UNKNOWN


@dataclasses.dataclass
class Schematic:
    """The netlist's lines, each with its line in the schematic; and what they cannot say.

    Attributes
    ----------
    p_types : dict of str to bool
        Of each transistor, by its name, whether its symbol is of P type.
    """

    lines: list[tuple[int, str]] = dataclasses.field(default_factory=list)
    p_types: dict[str, bool] = dataclasses.field(default_factory=dict)
    warnings: list[str] = dataclasses.field(default_factory=list)


@dataclasses.dataclass
class _Sheet:
    wires: list[wiring.Wire] = dataclasses.field(default_factory=list)
    flags: list[tuple[Point, str]] = dataclasses.field(default_factory=list)
    instances: list[_Instance] = dataclasses.field(default_factory=list)
    directives: list[tuple[int, str]] = dataclasses.field(default_factory=list)


def is_schematic(lines: list[str]) -> bool:
    """Tell a schematic by how it starts."""
    return bool(re.match(r"Version [\d.]+\s+SHEET", " ".join(lines[:3]).lstrip()))


def read_schematic(lines: list[str], beside: Callable[[str], str | None], most: int) -> Schematic:
    """Read one of up to `most` parts. `beside` gives the text of a file next to it, if any."""
    sheet, found = _parse(lines, beside, most), Schematic()
    pins = [pin for instance in sheet.instances for pin in instance.pins]
    nets, inside = wiring.nets(sheet.wires, [*pins, *(point for point, _ in sheet.flags)])
    names = _node_names(sheet, nets)
    _guess_pins(sheet, inside)
    meeting = Counter(names[nets[pin]].lower() for x in sheet.instances for pin in x.pins)
    for part in sheet.instances:
        if not part.name:
            raise ValueError(f"line {part.line}: this {part.symbol_name} has no name")
        nodes = [names[nets[pin]] for pin in part.pins]
        found.lines.append((part.line, _element(part, nodes)))
        if library := part.attributes.get("modelfile"):
            found.lines.append((part.line, f'.lib "{library}"'))
        if part.symbol and (kind := part.symbol.attributes.get("prefix", ""))[:1] in ("M", "Q"):
            found.p_types[part.name] = kind[1:].upper() == "P"
        if part.prefix in ("R", "L", "C", "D") and any(meeting[x.lower()] < 2 for x in nodes):
            found.warnings.append(f"a pin of {part.name} (line {part.line}) joins no other part")
    if unknown := [f"{x.name} ({x.symbol_name})" for x in sheet.instances if x.symbol is None]:
        found.warnings.append(f"left out, for want of a symbol's .asy file: {', '.join(unknown)}")
    found.lines += [(1, f".model {name} {name}") for name in _DEFAULT_MODELS]
    found.lines = list(dict.fromkeys(found.lines)) + sheet.directives
    return found


def _parse(lines: list[str], beside: Callable[[str], str | None], most: int) -> _Sheet:
    sheet, symbols = _Sheet(), dict[str, Symbol | None]()
    for number, line in enumerate((line.strip(" \t\x1a") for line in lines), 1):
        if not line or (record := line.split()[0].upper()) in _DRAWING:
            continue
        found = _RECORDS[record].fullmatch(line[len(record) :]) if record in _RECORDS else None
        if found is None or (record == "SYMATTR" and not sheet.instances):
            raise ValueError(f"line {number}: cannot read {line[:80]!r}")
        if record == "WIRE":
            sheet.wires.append((_point(found, 1), _point(found, 3)))
        elif record == "FLAG":
            sheet.flags.append((_point(found, 1), _word(found[3])))
        elif record == "SYMATTR":
            sheet.instances[-1].attributes[found[1].lower()] = found[2].removeprefix('""')
        elif record == "TEXT":
            sheet.directives += [(number, x) for x in found[4].split("\\n") if found[3] == "!"]
        elif len(sheet.instances) == most:
            raise ValueError(f"line {number}: the schematic has more than {most} parts")
        else:
            name, origin = re.split(r"[\\/]", found[1])[-1], _point(found, 2)
            if name not in symbols:
                own = beside(f"{name}.asy")
                symbols[name] = read_symbol(own, name) if own else BUILT_IN.get(name.lower())
            pins = [placed(x, origin, found[4]) for x in s.pins] if (s := symbols[name]) else []
            attributes = dict(s.attributes) if s else {}
            sheet.instances.append(_Instance(number, name, s, origin, pins, attributes))
            if len(pins) > _MOST_PINS:
                raise ValueError(f"line {number}: {name} has more than {_MOST_PINS} pins")
    return sheet


def _point(found: re.Match[str], group: int) -> Point:
    return int(found[group]), int(found[group + 1])


def _word(name: str) -> str:
    """Return a name that a netlist reads as one word."""
    return re.sub(r"""[\s(),={}'";]""", "_", name.strip())


def _node_names(sheet: _Sheet, nets: dict[Point, str]) -> dict[str, str]:
    """Name each net by its flag, or else as LTspice does: N001 and on, in the order of the wires.

    Flags of one name join their nets, and a net with several flags takes one of them.
    """
    labels = graph.Nodes((nets[point], name.lower()) for point, name in sheet.flags)
    preferred = {"0": 0, "gnd": 0, "out": 1, "vout": 1}
    flags = sorted(
        (name for _, name in sheet.flags), key=lambda x: (preferred.get(x.lower(), 2), x)
    )
    named = {labels[name.lower()]: name for name in reversed(flags)}
    taken = {name.lower() for name in flags}
    numbers = (name for k in itertools.count(1) if (name := f"N{k:03}").lower() not in taken)
    for point in [*(wire[0] for wire in sheet.wires), *nets]:
        if labels[nets[point]] not in named:
            named[labels[nets[point]]] = next(numbers)
    return {net: named[labels[net]] for net in nets.values()}


def _guess_pins(sheet: _Sheet, inside: set[Point]) -> None:
    """Give each loose end to the nearest unknown symbol, so that what it touches can be told."""
    if not (unknown := [x for x in sheet.instances if x.symbol is None]):
        return
    from scipy.spatial import KDTree

    ends = Counter(end for wire in sheet.wires for end in wire)
    ends.update(pin for instance in sheet.instances for pin in instance.pins)
    ends.update(point for point, _ in sheet.flags)
    if loose := [point for point, count in ends.items() if count == 1 and point not in inside]:
        origins = KDTree(np.array([x.origin for x in unknown]))
        nearest = np.ravel(origins.query(np.array(loose), distance_upper_bound=_REACH)[1])
        for point, k in zip(loose, nearest, strict=True):
            if k < len(unknown):
                unknown[k].pins.append(point)


def _element(part: _Instance, nodes: list[str]) -> str:
    letter = part.prefix[0]
    name = part.name if part.name.upper().startswith(letter) else f"{letter}§{part.name}"
    if part.symbol is None:
        return " ".join([name, *nodes, _word(part.symbol_name)])
    if letter == "M" and len(nodes) == 3:
        nodes = [*nodes, nodes[2]]  # the bulk
    return " ".join([name, *nodes, *filter(None, map(part.attributes.get, _VALUES))])
