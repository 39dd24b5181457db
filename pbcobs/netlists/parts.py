"""The parts of a deck, with its subcircuits flattened. Values are worked out when asked for."""

import contextlib
import dataclasses
import functools
import re
from collections.abc import Iterator, Mapping
from typing import Any, cast

import numpy as np

from pbcobs.netlists.deck import DEEPEST, LARGEST, MOST_PARTS, Deck, NetlistError, Statement
from pbcobs.netlists.directives import read_directives
from pbcobs.netlists.expressions import Lookup, evaluate
from pbcobs.netlists.schematic import UNKNOWN

GROUND = "0"
OUTPUTS = {"out", "vout"}  # the usual names of the output's node
SHUNT = 0.5  # Ω; a smaller resistor in series with a switch senses its current
BLEEDER = 1e3  # Ω; a smaller resistor on a capacitor may be a load
_MOST_TEXT = 2 * LARGEST  # characters, with each instance of a subcircuit written out

_PINS = (
    dict.fromkeys("RLCVIDBFHW", 2) | dict.fromkeys("QJZM", 3) | dict.fromkeys("SEGT", 4) | {"K": 0}
)
_BLOCKS = "¥Ã€£Ø×" + UNKNOWN  # QSPICE's own devices, which are left out as LTspice's A are
_MODEL_KINDS = {"M": "[np]mos|vdmos", "Q": "npn|l?pnp", "D": "d", "S": "sw|vswitch"}


def plain(name: str) -> str:
    """Return a name in lower case, less the ``R§`` with which LTspice marks a resistor ``LOAD``."""
    return re.sub(r".§", "", name).lower()


@dataclasses.dataclass
class Scope:
    """The top level, or one instance of a subcircuit, of which there are `copies` in parallel."""

    deck: Deck
    parent: "Scope | None" = None
    prefix: str = ""
    pins: dict[str, str] = dataclasses.field(default_factory=dict)
    parameters: dict[str, str | float] = dataclasses.field(default_factory=dict)
    models: dict[str, Statement] = dataclasses.field(default_factory=dict)
    subcircuits: dict[str, list[Statement]] = dataclasses.field(default_factory=dict)
    shared: set[str] = dataclasses.field(default_factory=set)  # the .global nodes
    pending: set[str] = dataclasses.field(default_factory=set)  # parameters being worked out
    rivals: dict[str, str] = dataclasses.field(default_factory=dict)  # see _note_rivals
    call: "Part | None" = None  # the X that it stands for
    copies: float = 1.0

    def node(self, name: str) -> str:
        """Return a node's name in the flat circuit."""
        name = name.lower()
        if name in (GROUND, "gnd"):
            return GROUND
        is_global = name in self.shared or name.startswith("$g_")
        return self.pins.get(name, name if is_global else self.prefix.lower() + name)

    def find(self, table: str, name: str) -> Any:
        """Return a model or a subcircuit from here or further out; None if there is none."""
        found = getattr(self, table).get(name.lower())
        return self.parent.find(table, name) if found is None and self.parent else found

    def evaluate(self, text: str, lookup: Lookup) -> Any:
        """Work an expression out in the netlist's dialect, and warn where that decides it."""
        ltspice = self.deck.dialect == "ltspice"
        value = evaluate(text, lookup, ltspice)
        if self.deck.dialect != "ngspice" and re.search(r"\^|\*\*", text):
            try:
                agree = np.array_equal(value, evaluate(text, lookup, not ltspice), equal_nan=True)
            except ValueError:
                agree = False
            if not agree:
                self.deck.warnings.append(
                    f"simulators differ on the ^ or ** in {text[:60]!r}; it is read "
                    f"{self.deck.reading}"
                )
        return value

    def parameter(self, name: str, *nodes: str) -> float:
        """Return a `.param`, which may be defined after its use."""
        if nodes or name not in self.parameters:
            if self.parent is None or nodes:
                raise ValueError(f"{name!r} is not a defined parameter")
            return self.parent.parameter(name)
        if isinstance(text := self.parameters[name], str):
            if name in self.pending and self.parent:  # as in a default of r={r}
                return self.parent.parameter(name)
            if self.parent is None and name in self.deck.stepped:
                self.deck.warnings.append(f"{name} is stepped, and is taken as {text}")
            if name in self.pending:
                raise ValueError(f"the parameter {name!r} is defined by itself")
            self.pending.add(name)
            try:
                self.parameters[name] = float(self.evaluate(text, self.parameter))
            finally:
                self.pending.remove(name)
        return float(self.parameters[name])


@dataclasses.dataclass(frozen=True, eq=False)
class Part:
    """An element: `words` follow its nodes, and `options` are its name=value pairs.

    Its `name` is the one in the schematic.
    """

    name: str
    kind: str
    nodes: tuple[str, ...]
    words: list[str]
    options: dict[str, str]
    statement: Statement
    scope: Scope

    @property
    def label(self) -> str:
        """Its name as the netlist has it, after which its values are named."""
        own = self.scope.prefix + self.statement.words()[0][0]
        return own if plain(own) == plain(self.name) else self.name

    @functools.cached_property
    def role(self) -> str:
        """The kind of branch that it would be in a power stage; empty for none."""
        if self.kind == "S" and set(self.nodes[:2]) == set(self.nodes[2:]):
            return "D"  # its own voltage closes it
        if self.kind in "MQJZS":
            return "S"
        if self.kind == "A":
            return "D" * (self.model[0][:1] == ["sidiode"])
        if self.kind == "X":  # whose subcircuit is missing
            is_diode = re.match(r"X\W?D", self.name.rpartition(".")[2], re.I)
            return "S" if len(self.nodes) == 3 else "D" if len(self.nodes) == 2 and is_diode else ""
        return self.kind if self.kind in "RLCVID" else ""

    @property
    def terminals(self) -> tuple[str, str]:
        """The nodes between which it carries power."""
        if self.kind == "S" and self.role == "D":
            return self.nodes[2], self.nodes[3]
        return self.nodes[0], self.nodes[2 if self.kind in "MQJZX" and len(self.nodes) > 2 else 1]

    @property
    def copies(self) -> float:
        """How many of it there are in parallel."""
        if not (copies := self.value(self.options.get("m", "1")) * self.scope.copies) > 1e-6:
            raise self.statement.error(f"its multiplier must be positive, got {copies:g}")
        return copies

    def _lookup(self, name: str, *nodes: str) -> float:
        if name == "time" and self.kind in "RLC" and not self.scope.find("parameters", name):
            self.scope.deck.warnings.append(
                f"{self.name} varies in time, and is taken as it starts"
            )
            return 0.0
        return self.scope.parameter(name, *nodes)

    def value(self, text: str) -> float:
        """Work out one of its words or options."""
        try:
            value = float(self.scope.evaluate(text, self._lookup))
        except ValueError as error:
            raise self.statement.error(error) from None
        except RecursionError:
            raise self.statement.error("its parameters nest too deeply") from None
        if not abs(value) < 1e30:
            raise self.statement.error(f"{text} gives {value:g}, which no part has")
        return value

    def size(self) -> float:
        """Return the value of an R, L or C. A stray word, as in 4.7 k or 4,7k, is refused."""
        texts = [x for x in self.words if x.lower() != "noiseless"]
        texts = [x for x in texts if not self.scope.find("models", x)]
        if named := self.options.get(self.kind.lower()):
            texts.append(named)
        if len(texts) != 1:
            raise self.statement.error(
                f"expected one value, got {' and '.join(texts[:3]) or 'none'}; write a number "
                "with a decimal point and no space, and an expression in {}"
            )
        return self.value(texts[0])

    def size_or_nan(self, option: str = "") -> float:
        """Return its size, or an option. What cannot be read matters only in the power stage."""
        with contextlib.suppress(NetlistError, KeyError):
            return self.value(self.options[option]) if option else self.size()
        return np.nan

    def option(self, name: str, default: float = 0.0) -> float:
        """Return an option of its own, or else of its model."""
        text = self.options.get(name, self.model[1].get(name))
        return default if text is None else self.value(text)

    @property
    def model_statement(self) -> Statement | None:
        """The ``.model`` that it names; a node of a model's name is told by the model's type."""
        for found in filter(None, (self.scope.find("models", word) for word in self.words[::-1])):
            kind = "".join(found.words()[0][2:3]).lower()
            if re.fullmatch(_MODEL_KINDS.get(self.kind, ".*"), kind):
                return cast(Statement, found)
        return None

    @property
    def model(self) -> tuple[list[str], dict[str, str]]:
        """Its model's type and flags in lower case, and its values; empty if it is unknown."""
        words, pairs = found.words() if (found := self.model_statement) else ([], {})
        return [word.lower() for word in words[2:]], pairs


def flatten(deck: Deck, overrides: Mapping[str, float]) -> tuple[list[Part], set[str]]:
    """Return the parts, and which of the `overrides` were the names of parameters."""
    top, text_left = Scope(deck), _MOST_TEXT
    parts: list[Part] = []
    read_directives(deck)
    top.parameters |= deck.stepped
    body = _define(top, deck.statements)
    used = {name for name in overrides if name.lower() in top.parameters}
    top.parameters |= {name.lower(): overrides[name] for name in used}
    for count, part in enumerate(_expand(top, body, 0)):
        if count >= MOST_PARTS:
            raise part.statement.error(f"the netlist has more than {MOST_PARTS} parts")
        text_left -= len(part.statement.text)
        if part.kind:
            parts.append(part)
        else:
            definition = part.scope.find("subcircuits", part.words[0])
            text_left -= sum(len(statement.text) + 50 for statement in definition)
        if text_left < 0:
            raise part.statement.error(f"the subcircuits expand to over {_MOST_TEXT >> 20} MiB")
    texts = [x.text.partition("=")[2] for x in deck.statements if x.command in (".param", ".model")]
    texts += [" ".join([*part.words, *part.options.values()]) for part in parts]
    mentioned = set(re.findall(r"\w+", " ".join(texts).lower()))
    unread = {part.name.lower() for part in parts} - mentioned  # such a name means the part
    return parts, {name for name in used if name.lower() not in unread}


def _define(scope: Scope, statements: list[Statement]) -> list[Statement]:
    """Take the definitions into a scope, and return the elements."""
    elements: list[Statement] = []
    inner, depth, definitions = elements, 0, []
    for statement in statements:
        command = statement.command
        if command == ".subckt" and not depth:
            inner = scope.subcircuits[statement.defined] = []
            definitions.append(inner)
        depth += (command == ".subckt") - (command == ".ends" and depth > 0)
        if depth:
            inner.append(statement)
        elif command in (".param", ".params"):
            scope.parameters |= statement.assignments()
        elif command == ".model":
            scope.models[statement.defined] = statement
            definitions.append([statement])
        elif command == ".global":
            scope.shared.update(statement.text.lower().split()[1:])
        elif command in (".if", ".alter"):
            raise statement.error("conditional netlists are not read; keep one variant")
        elif not command.startswith("."):
            elements.append(statement)
    if depth:
        raise inner[0].error("this subcircuit has no .ends")
    _note_rivals(scope, definitions)
    return elements


def _note_rivals(scope: Scope, definitions: list[list[Statement]]) -> None:
    """Give each model and subcircuit, as ``".model d"``, a message if it is defined in two ways."""
    seen: dict[str, list[Statement]] = {}
    for own in definitions:
        key = f"{own[0].command} {own[0].defined}"
        scope.rivals.setdefault(key, "")
        if own[0].text.lower().split()[2:] == [own[0].defined] and key not in seen:
            continue  # LTspice's default, as .model D D, which is there to be replaced
        earlier, seen[key] = seen.get(key), own
        if earlier and _meaning(earlier) != _meaning(own):
            scope.rivals[key] = (
                f"{key} is defined twice ({earlier[0].place}, and {own[0].place}), and simulators "
                "differ on which holds. The last is taken; keep only one"
            )


def _meaning(definition: list[Statement]) -> list[tuple[list[str], dict[str, str]]]:
    return [Statement(x.text.lower(), "").words() for x in definition]


def _braced(statement: Statement) -> Statement:
    """Make one word of the expression in ``R = (time<1m ? 24 : 12)``."""
    pattern = rf"(?i)(\s{statement.text[0]}\s*=\s*)([^{{'\s].*?)(?=\s\w+\s*=(?!=)|$)"
    if len(statement.text) > 3000:  # which no expression may be
        return statement
    return Statement(re.sub(pattern, r"\1{\2}", statement.text, count=1), statement.place)


def _multiplied(part: Part) -> Part:
    """Read LTspice's ``x3``, after a value or a model, as ``m=3``."""
    counts = [word for word in part.words[1:] if re.fullmatch(r"[xX]\d+(\.\d*)?", word)]
    counts = [x for x in counts if not any(part.scope.find(t, x) for t in ("models", "parameters"))]
    if len(counts) + ("m" in part.options) > 1:
        raise part.statement.error("it has two multipliers; keep one")
    words = [word for word in part.words if word not in counts]
    options = {"m": counts[0][1:]} if counts else {}
    return dataclasses.replace(part, words=words, options=part.options | options)


def _expand(scope: Scope, elements: list[Statement], depth: int) -> Iterator[Part]:
    for statement in elements:
        kind = "A" if statement.text[0].upper() in _BLOCKS else statement.text[0].upper()
        words, options = (_braced(statement) if kind in "RLC" else statement).words()
        pins = len(words) - 2 if kind in "XA" else _PINS.get(kind)
        if kind in "EG" and (len(words) < 6 or words[3].lower() in ("poly", "table", "value")):
            pins = 2
        if pins is None or pins < 0 or not words or len(words) <= pins:
            raise statement.error("this is not a SPICE element with all of its nodes")
        nodes, rest = tuple(map(scope.node, words[1 : 1 + pins])), words[1 + pins :]
        name = scope.prefix + re.sub(r"^.§(?=.)", "", words[0])
        part = Part(name, kind, nodes, rest, options, statement, scope)
        if kind in "RLCDMQ" and (part := _multiplied(part)).size_or_nan("m") == 0:
            continue  # LTspice's way to take a part out
        keys = (f"{'.subckt' if kind == 'X' else '.model'} {word}" for word in rest)
        scope.deck.ambiguities += filter(None, (scope.find("rivals", key) for key in keys))
        if kind != "X" or not (definition := scope.find("subcircuits", rest[0])):
            yield part
            continue
        if depth >= DEEPEST:
            raise statement.error(f"subcircuits nest more than {DEEPEST} deep; is one in itself?")
        names, defaults = definition[0].words()
        if "m" not in defaults and part.size_or_nan("m") == 0:
            continue
        if len(names) - 2 != len(nodes):
            raise statement.error(f"{rest[0]} has {len(names) - 2} pins")
        pinned = dict(zip(map(str.lower, names[2:]), nodes, strict=True))
        inner = Scope(scope.deck, scope, f"{part.label}.", pinned, shared=scope.shared, call=part)
        inner.copies = scope.copies if "m" in defaults else part.copies
        inner.parameters |= defaults
        body = _define(inner, definition[1:])
        inner.parameters |= {name: part.value(text) for name, text in options.items()}
        yield dataclasses.replace(part, kind="")  # it counts towards the limit, even if empty
        yield from _expand(inner, body, depth + 1)
