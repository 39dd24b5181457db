"""The parts of a deck, with its subcircuits flattened. Values are worked out when asked for."""

import dataclasses
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from pbcobs.netlists.deck import DEEPEST, Deck, Statement
from pbcobs.netlists.expressions import evaluate

GROUND = "0"
MOST_PARTS = 5000

_PINS = (
    dict.fromkeys("RLCVIDBFHW", 2) | dict.fromkeys("QJZM", 3) | dict.fromkeys("SEGT", 4) | {"K": 0}
)


@dataclasses.dataclass
class Scope:
    """The top level, or one instance of a subcircuit."""

    parent: "Scope | None" = None
    prefix: str = ""
    pins: dict[str, str] = dataclasses.field(default_factory=dict)
    parameters: dict[str, str | float] = dataclasses.field(default_factory=dict)
    models: dict[str, Statement] = dataclasses.field(default_factory=dict)
    subcircuits: dict[str, list[Statement]] = dataclasses.field(default_factory=dict)

    def node(self, name: str) -> str:
        """Return a node's name in the flat circuit."""
        name = name.lower()
        return (
            GROUND if name in (GROUND, "gnd") else self.pins.get(name, self.prefix.lower() + name)
        )

    def find(self, table: str, name: str) -> Any:
        """Return a model or a subcircuit from here or further out; None if there is none."""
        found = getattr(self, table).get(name.lower())
        return self.parent.find(table, name) if found is None and self.parent else found

    def parameter(self, name: str, *nodes: str) -> float:
        """Return a `.param`, which may be defined after its use."""
        if nodes or name not in self.parameters:
            if self.parent is None or nodes:
                raise ValueError(f"{name!r} is not a defined parameter")
            return self.parent.parameter(name)
        if isinstance(text := self.parameters[name], str):
            self.parameters[name] = math.nan  # which is what a circular definition gives
            self.parameters[name] = float(evaluate(text, self.parameter))
        return float(self.parameters[name])


@dataclasses.dataclass(frozen=True, eq=False)
class Part:
    """An element: `words` follow its nodes, and `options` are its name=value pairs."""

    name: str
    kind: str
    nodes: tuple[str, ...]
    words: list[str]
    options: dict[str, str]
    statement: Statement
    scope: Scope

    def value(self, text: str) -> float:
        """Work out one of its words or options."""
        try:
            value = float(evaluate(text, self.scope.parameter))
        except (ValueError, RecursionError) as error:
            raise self.statement.error(error) from None
        if not math.isfinite(value):
            raise self.statement.error(f"{text} is not finite, or is defined by itself")
        return value

    def option(self, name: str, default: float = 0.0) -> float:
        """Return an option of its own, or else of its model."""
        text = self.options.get(name, self.model[1].get(name))
        return default if text is None else self.value(text)

    @property
    def model(self) -> tuple[list[str], dict[str, str]]:
        """Its model's type and flags in lower case, and its values; empty if it is unknown."""
        found = next(filter(None, (self.scope.find("models", word) for word in self.words)), None)
        words, pairs = found.words() if found else ([], {})
        return [word.lower() for word in words[2:]], pairs


def flatten(deck: Deck, overrides: Mapping[str, float]) -> tuple[list[Part], set[str]]:
    """Return the parts, and which of the `overrides` were the names of parameters."""
    top, parts = Scope(), []
    body = _define(top, deck.statements)
    used = {name for name in overrides if name.lower() in top.parameters}
    top.parameters |= {name.lower(): overrides[name] for name in used}
    for count, part in enumerate(_expand(top, body, 0)):
        if count >= MOST_PARTS:
            raise part.statement.error(f"the netlist has more than {MOST_PARTS} parts")
        parts += [part] * bool(part.kind)
    return parts, used


def _define(scope: Scope, statements: list[Statement]) -> list[Statement]:
    """Take the definitions into a scope, and return the elements."""
    elements: list[Statement] = []
    inner, depth = elements, 0
    for statement in statements:
        command = statement.command
        if command == ".subckt" and not depth:
            inner = scope.subcircuits[[*statement.words()[0], ""][1].lower()] = []
        depth += (command == ".subckt") - (command == ".ends" and depth > 0)
        if depth:
            inner.append(statement)
        elif command in (".param", ".params"):
            pieces = re.split(r"(\w+)\s*=(?!=)", statement.text)[1:]
            values = (text.strip(" ,\t") for text in pieces[1::2])
            scope.parameters |= zip(map(str.lower, pieces[::2]), values, strict=True)
        elif command == ".model":
            scope.models[[*statement.words()[0], ""][1].lower()] = statement
        elif command in (".if", ".alter"):
            raise statement.error("conditional netlists are not read; keep one variant")
        elif not command.startswith("."):
            elements.append(statement)
    if depth:
        raise inner[0].error("this subcircuit has no .ends")
    return elements


def _expand(scope: Scope, elements: list[Statement], depth: int) -> Iterator[Part]:
    for statement in elements:
        words, options = statement.words()
        kind = statement.text[0].upper()
        pins = len(words) - 2 if kind in "XA" else _PINS.get(kind)
        if kind in "EG" and len(words) < 6:  # the form with an expression
            pins = 2
        if pins is None or pins < 0 or len(words) <= pins:
            raise statement.error("this is not a SPICE element with all of its nodes")
        nodes, rest = tuple(map(scope.node, words[1 : 1 + pins])), words[1 + pins :]
        part = Part(scope.prefix + words[0], kind, nodes, rest, options, statement, scope)
        if kind != "X" or not (definition := scope.find("subcircuits", rest[0])):
            yield part
            continue
        if depth >= DEEPEST:
            raise statement.error(f"subcircuits nest more than {DEEPEST} deep")
        names, defaults = definition[0].words()
        if len(names) - 2 != len(nodes):
            raise statement.error(f"{rest[0]} has {len(names) - 2} pins")
        inner = Scope(
            scope, f"{part.name}.", dict(zip(map(str.lower, names[2:]), nodes, strict=True))
        )
        inner.parameters |= defaults
        body = _define(inner, definition[1:])
        inner.parameters |= {name: part.value(text) for name, text in options.items()}
        yield dataclasses.replace(part, kind="")  # it counts towards the limit, even if empty
        yield from _expand(inner, body, depth + 1)
