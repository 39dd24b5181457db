"""From an LTspice schematic to the lines of the netlist that LTspice would write."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pbcobs.netlists import graph, wiring
from pbcobs.netlists.symbols import JUMPER, Point, Symbol, placed, word

Symbols = Callable[[str], Symbol | None]  # by a name such as Misc/jumper; None if it is unknown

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
_SMALL_REACH = 112  # the same for a part with two pins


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
        return word(self.attributes.get("instname", ""))

    @property
    def prefix(self) -> str:
        return (self.attributes.get("prefix") or "X").upper() if self.symbol else UNKNOWN


@dataclasses.dataclass
class Schematic:
    """The netlist's lines, each with its line in the schematic; and what they cannot say."""

    lines: list[tuple[int, str]] = dataclasses.field(default_factory=list)
    p_types: dict[str, bool] = dataclasses.field(default_factory=dict)  # by a transistor's name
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


def read_schematic(
    lines: list[str], symbols: Symbols, most: int, block: Sequence[str] = ()
) -> Schematic:
    """Read one of up to `most` parts; as a subcircuit, if `block` has its name and its ports."""
    sheet, found = _parse(lines, symbols, most), Schematic()
    pins = [pin for instance in sheet.instances for pin in instance.pins]
    nets, inside = wiring.nets(sheet.wires, [*pins, *(point for point, _ in sheet.flags)])
    names = _node_names(sheet, nets)
    _guess_pins(sheet, nets, inside)
    parts = [part for part in sheet.instances if part.symbol is not JUMPER]
    # A port whose net took another flag's name is tied to that.
    flagged = {name.lower(): names[nets[point]].lower() for point, name in sheet.flags}
    ports = {port: flagged.get(port, port) for port in map(str.lower, block[1:])}
    found.lines += [(1, f"V§port.{a} {a} {b} 0") for a, b in ports.items() if a != b]
    meeting = Counter(names[nets[pin]].lower() for part in parts for pin in part.pins)
    meeting.update([*ports.values(), "0"] if block else [])  # which go on outside it
    for part in parts:
        if not part.name:
            raise ValueError(f"line {part.line}: this {part.symbol_name} has no name")
        nodes = [names[nets[pin]] for pin in part.pins]
        found.lines += [(part.line, line) for line in _element(part, nodes)]
        if part.symbol and (kind := part.symbol.attributes.get("prefix", ""))[:1] in ("M", "Q"):
            found.p_types[part.name] = kind[1:].upper() == "P"
        if part.prefix in ("R", "L", "C", "D") and any(meeting[x.lower()] < 2 for x in nodes):
            found.warnings.append(f"a pin of {part.name} (line {part.line}) joins no other part")
    if unknown := [f"{x.name} ({x.symbol_name})" for x in sheet.instances if x.symbol is None]:
        found.warnings.append(f"left out, for want of a symbol's .asy file: {', '.join(unknown)}")
    found.lines += [(1, f".model {name} {name}") for name in _DEFAULT_MODELS if not block]
    found.lines = list(dict.fromkeys(found.lines)) + sheet.directives
    if block:
        found.lines = [(1, " ".join([".subckt", *block])), *found.lines, (1, ".ends")]
    return found


def _parse(lines: list[str], symbols: Symbols, most: int) -> _Sheet:
    sheet = _Sheet()
    for number, line in enumerate((line.strip(" \t\x1a") for line in lines), 1):
        if not line or (record := line.split()[0].upper()) in _DRAWING:
            continue
        found = _RECORDS[record].fullmatch(line[len(record) :]) if record in _RECORDS else None
        if found is None or (record == "SYMATTR" and not sheet.instances):
            raise ValueError(f"line {number}: cannot read {line[:80]!r}")
        if record == "WIRE":
            sheet.wires.append((_point(found, 1), _point(found, 3)))
        elif record == "FLAG":
            sheet.flags.append((_point(found, 1), word(found[3])))
        elif record == "SYMATTR":
            sheet.instances[-1].attributes[found[1].lower()] = found[2].removeprefix('""')
        elif record == "TEXT":
            sheet.directives += [(number, x) for x in found[4].split("\\n") if found[3] == "!"]
        elif len(sheet.instances) == most:
            raise ValueError(f"line {number}: the schematic has more than {most} parts")
        else:
            path, origin = re.findall(r"[^\\/]+", found[1]) or [""], _point(found, 2)
            name, s = path[-1], symbols("/".join(path))
            pins = [placed(x, origin, found[4]) for x in s.pins] if s else []
            attributes = dict(s.attributes) if s else {}
            sheet.instances.append(_Instance(number, name, s, origin, pins, attributes))
            if len(pins) > _MOST_PINS:
                raise ValueError(f"line {number}: {name} has more than {_MOST_PINS} pins")
    return sheet


def _point(found: re.Match[str], group: int) -> Point:
    return int(found[group]), int(found[group + 1])


def _node_names(sheet: _Sheet, nets: dict[Point, str]) -> dict[str, str]:
    """Name each net by its flag, or else as LTspice does: N001 and on, in the order of the wires.

    Jumpers and flags of one name join their nets. A net with several flags takes one of them.
    """
    labels = graph.Nodes((nets[point], name.lower()) for point, name in sheet.flags)
    for jumper in (part for part in sheet.instances if part.symbol is JUMPER):
        labels.join(*(nets[pin] for pin in jumper.pins))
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


def _guess_pins(sheet: _Sheet, nets: dict[Point, str], inside: set[Point]) -> None:
    """Give each loose end to the nearest unknown symbol, so that what it touches can be told.

    A pin on a junction leaves no loose end, so a symbol with under two takes the nearest nets.
    """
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
    if (short := [x for x in unknown if len(x.pins) < 2]) and (points := list(nets)):
        tree = KDTree(np.array(points))
        for part in short:
            for k in np.ravel(tree.query(part.origin, 8, distance_upper_bound=_SMALL_REACH)[1]):
                own = [nets[pin] for pin in part.pins]
                if k < len(points) and len(own) < 2 and nets[points[k]] not in own:
                    part.pins.append(points[k])


def _element(part: _Instance, nodes: list[str]) -> Iterator[str]:
    """Yield a part's line, and a ``.lib`` for each library that it names."""
    letter, given = part.prefix[0], dict(part.attributes)
    name = part.name if part.name.upper().startswith(letter) else f"{letter}§{part.name}"
    libraries = [given.get("modelfile")]
    if part.symbol is None:
        given = {"value": '"{}.asy"'.format(re.sub('[";$]', "_", part.symbol_name))}
    elif letter == "M" and len(nodes) == 3:
        nodes = [*nodes, nodes[2]]  # the bulk
    elif letter == "X" and given.get("spicemodel"):
        # If Value or Value2 is a name, the last is the subcircuit's, and SpiceModel is its file.
        names = [x for x in ("value", "value2") if re.match(r"(?!\w+\s*[=:])\S", given.get(x, ""))]
        if names and part.symbol.ports is None:  # a block's are only labels
            libraries.append(given.pop("spicemodel"))
            names.pop()
        given |= dict.fromkeys(names, "")
    yield " ".join([name, *nodes, *filter(None, map(given.get, _VALUES))])
    yield from (f'.lib "{library}"' for library in libraries if library)
