"""The deck that ngspice gets, written from the words that were parsed and never from the text.

It holds the parts, the models and subcircuits that they use, and the parameters. ngspice works out
the values and expands the subcircuits itself, so that it does not share a misreading of those.
"""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence

from pbcobs.netlists import directives, sources
from pbcobs.netlists import ngspice_words as spell
from pbcobs.netlists.branches import default_resistance
from pbcobs.netlists.deck import Deck, NetlistError, Statement
from pbcobs.netlists.gates import Drivers
from pbcobs.netlists.ngspice_run import NoComparison
from pbcobs.netlists.parts import Part
from pbcobs.netlists.stand_ins import stand_in

NO_WIDTH = re.compile(
    r"(\spulse[\s(]+(?:(?:\{[^{}]*\}|[^\s,(){}]+)[\s,]+){5})[0.]+[a-z]*(?=[\s,])", re.I
)

# Only what is listed gets through: other models and sources can open files or run programs.
_MODELS = re.compile(r"d|sidiode|c?sw|[vi]switch|[np](mos|jf|mf)|vdmos|npn|pnp|[rlc]|res|cap|ind")
_SHAPES = {"dc", "ac", "pulse", "pwl", "exp", "sin", "sine", "sffm", "am", "trnoise", "trrandom"}
_CIRCUIT_OPTIONS = {"temp", "tnom", "scale", "defl", "defw", "rshunt", "cshunt", "rseries"}
_LABELS = {"mfg", "pn", "type", "description"}
_OF_LTSPICE = {"rser", "rpar", "lser", "cpar", "ipk", "irms", "v"}  # on an L, a C or a V
_BEHAVIOURAL = re.compile(r"(?i)[\s)]*(value|vol|cur|table|laplace)\s*[={(']")  # an E or a G
_FUNCTION = re.compile(r"\S+\s+(\w+)\s*\(([\w\s,]*)\)\s*=?\s*(.*)")
_FOREIGN = re.compile(  # what ngspice reads only in its mode for LTspice and PSpice
    r"\.model\s+\S+\s+(d[\s(].*\b(vfwd|ron|roff)\b|[vi]switch|sw\b.*\bvon\b)|"
    r"\b(if|table|limit) ?\(",
    re.I,
)


def is_foreign(deck: Deck) -> bool:
    """Tell whether a deck needs ngspice's mode for LTspice and PSpice."""
    return deck.dialect == "ltspice" or any(_FOREIGN.search(x.text) for x in deck.statements)


def translate(
    parts: Sequence[Part],
    stage: set[Part],
    drivers: Drivers,
    initial: Mapping[Statement, float],
    parameters: Mapping[str, float],
) -> tuple[list[str], list[str]]:
    """Return the lines, with `initial` as ``ic=``; and the absent models that have a stand-in.

    Raises `NoComparison` if a statement in use has two readings, or is not known to be harmless.
    """
    deck = parts[0].scope.deck
    if deck.ambiguities:
        raise NoComparison(deck.ambiguities[0])
    written: dict[Statement, list[str]] = {}
    stand_ins: list[str] = []
    absent: list[str] = []
    for part in parts:
        if part.statement in written or (part.kind in "XA" and part not in stage):
            continue
        if part.kind == "S" and part.option("vser"):
            raise NoComparison(f"it has no Vser, as {part.name} has")
        if (model := part.model_statement) and model not in written:
            with _blaming(model):
                written[model] = [_model(model, part)]
        with _blaming(part.statement):
            if part.kind in "DMQSX" and part.words and not model:
                absent.append(part.words[0 if part.kind in "DS" else -1])
                stand_ins.append(stand_in(name := f"ideal_x{len(stand_ins)}", part, drivers))
                own = _head(part, len(part.nodes))[0]
                written[part.statement] = [" ".join([*own, *own[3:] * (part.kind == "M"), name])]
            else:
                written[part.statement] = _element(part, parts, initial.get(part.statement))
    for statement in dict.fromkeys(x for part in parts for x in _enclosing(part)):
        with _blaming(statement):
            written[statement] = [_subcircuit(statement)]
    stepped = [Statement(f".param {name}={x}", ".step") for name, x in deck.stepped.items()]
    given = [Statement(f".param {name}={float(x)!r}", name) for name, x in parameters.items()]
    lines = [*_in_order([*stepped, *deck.statements, *given], written), *stand_ins]
    return lines, list(dict.fromkeys(absent))


def inner_nodes(part: Part) -> tuple[str, str]:
    """Return the nodes of an L or a C inside its ``Rser``, in the flat circuit."""
    inner = part.scope.node(_inner_node(part))
    return part.nodes[0], inner if _resistor(part.options, "rser") else part.nodes[1]


@contextlib.contextmanager
def _blaming(statement: Statement) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        cause = error if isinstance(error, NetlistError) else statement.error(error)
        raise NoComparison(f"it is given only what is understood. {cause}") from None


def _enclosing(part: Part) -> Iterator[Statement]:
    """Yield the X and the ``.subckt`` of each subcircuit that a part is in."""
    while call := part.scope.call:
        yield from (call.statement, call.scope.find("subcircuits", call.words[0])[0])
        part = call


def _in_order(statements: list[Statement], written: dict[Statement, list[str]]) -> Iterator[str]:
    """Yield what was written and the directives; a definition only if it is used, and once."""
    scopes: list[set[Statement] | None] = [set()]  # what each open one defines; None if unused
    for statement in statements:
        command, defined = statement.command, scopes[-1]
        wanted = defined is not None and statement not in defined
        if defined is not None and command in (".subckt", ".model"):
            defined.add(statement)
        if command == ".subckt":
            scopes.append(set() if wanted and statement in written else None)
        if command == ".ends" and len(scopes) > 1:
            yield from [".ends"] * (scopes.pop() is not None)
        elif wanted:
            with _blaming(statement):
                lines = written.get(statement) or _directive(statement)
            yield from lines


def _directive(statement: Statement) -> list[str]:
    """Return the lines for what defines a value, and none for anything else."""
    command, (words, pairs) = statement.command, statement.words()
    if command in (".func", ".param") and (found := _FUNCTION.fullmatch(statement.text)):
        arguments = ",".join(map(spell.name, re.findall(r"\w+", found[2])))
        body = spell.value(found[3]).strip("{}")
        return [f".func {spell.name(found[1])}({arguments}) {{{body}}}"]
    if command in (".param", ".params"):
        return [f".param {pair}" for pair in spell.pairs(statement.assignments())]
    if command == ".global":
        return [f".global {spell.name(node)}" for node in words[1:]]
    if command == ".temp":
        return [f".temp {spell.value(x)}" for x in [*words[1:], *pairs.values()][:1]]
    if command in directives.OPTIONS:
        kept = {key: x for key, x in pairs.items() if key in _CIRCUIT_OPTIONS}
        return [f".options {pair}" for pair in spell.pairs(kept)]
    return []


def _subcircuit(statement: Statement) -> str:
    """Return a subcircuit's first line, or the X that calls it."""
    words, pairs = statement.words()
    first = ".subckt" if statement.command == ".subckt" else spell.name(words[0])
    return " ".join(
        [first, *map(spell.name, statement.head(len(words))[0][1:]), *spell.pairs(pairs)]
    )


def _model(statement: Statement, part: Part) -> str:
    name, ((kind, *flags), options) = statement.head(3)[0][1], part.model
    if not _MODELS.fullmatch(kind):
        raise ValueError(f"the type {kind!r} is not a known one")
    if stray := [flag for flag in flags if not flag.isalpha()]:
        raise ValueError(f"{stray[0]!r} belongs to no name=value")
    if kind == "sw" and "von" in options:  # LTspice takes PSpice's switch under its own name
        kind = "vswitch"
    if kind == "d" and options.keys() & {"vfwd", "ron"}:  # or else ngspice takes Ron for Roff
        options = {"roff": "1e9"} | options
    inside = [*(flag for flag in flags if flag in ("nchan", "pchan")), *_options(part, options)]
    return " ".join([".model", spell.name(name), kind, *inside])


def _head(part: Part, pins: int) -> tuple[list[str], str]:
    """Return an element's name and its first nodes as they are spelt, and the text after them."""
    (name, *nodes), rest = part.statement.head(1 + pins)
    if not name[0].isascii():
        raise ValueError(f"{name[0]!r} is no letter of SPICE's")
    return [spell.name(word) for word in (name, *nodes)], rest


def _element(part: Part, parts: Sequence[Part], initial: float | None) -> list[str]:
    if part.kind in "BEG":
        head, rest = _head(part, 2)
        if part.kind == "B" or _BEHAVIOURAL.match(rest):
            _refuse_files(part.options)
            return [" ".join([*head, spell.formula(rest.lstrip(" )"))])]
    head, options, resistors = _head(part, len(part.nodes))[0], dict(part.options), []
    if part.kind == "L" and part.scope.deck.dialect == "ltspice":
        options.setdefault("rser", repr(default_resistance(part, parts)))
    if part.kind in "LCV":  # ngspice lacks Rser and Rpar, even in its mode for LTspice
        (name, a, b), inner = head, spell.name(_inner_node(part))
        copies = _options(part, {"m": options["m"]} if "m" in options else {})
        for key, start in (("rser", inner), ("rpar", a)):
            if size := _resistor(options, key):
                size = spell.value(_understood(part, size))
                resistors.append(" ".join([f"{key}_x0{name}", start, b, size, *copies]))
        head[2] = inner if _resistor(options, "rser") else b
        options = {key: text for key, text in options.items() if key not in _OF_LTSPICE}
    if initial is not None:
        options["ic"] = repr(initial)
    line = " ".join([*head, *_words(part), *_options(part, options)])
    line = re.sub(r" poly (\d+) ", r" poly(\1) ", line) if part.kind in "EFGH" else line
    return [*resistors, NO_WIDTH.sub(r"\g<1>1e-15", line)]  # or else it lasts the whole run


def _words(part: Part) -> Iterator[str]:
    """Yield what follows the nodes: values, a source's shape, and names of models and parts."""
    words, scope = [word.lower() for word in part.words], part.scope
    if scope.deck.dialect == "ltspice" and scope.parent is None and sources.period_of(part):
        words[words.index("pulse") + 1 :] = map(repr, sources.pulse_of(part))
    for word in (word for word in words if word != "noiseless"):
        if re.match(r"\$(?!g_)|//", word):
            raise ValueError(f"{word!r} may start a comment; if it does, put a ; before it")
        if spell.is_number(word) or word[0] in "{'\"":
            yield spell.value(word)
        elif part.kind in "VI":
            yield word if word in _SHAPES else spell.value(_understood(part, word))
        elif part.kind in "RLC" and not scope.find("models", word):
            yield spell.value(_understood(part, word))
        else:
            yield spell.name(word)


def _options(part: Part, options: Mapping[str, str]) -> list[str]:
    _refuse_files(options)
    kept = {key: text for key, text in options.items() if key not in _LABELS}
    return spell.pairs({key: _understood(part, text) for key, text in kept.items()})


def _refuse_files(options: Mapping[str, str]) -> None:
    if named := [key for key in options if "file" in key]:
        raise ValueError(f"{named[0]}= names a file")


def _understood(part: Part, text: str) -> str:
    """Return a value's text. A bare word that is no arithmetic could be anything to ngspice."""
    if not (spell.is_number(text) or text[0] in "{'\""):
        part.value(text)
    return text


def _resistor(options: Mapping[str, str], key: str) -> str | None:
    size = options.get(key, "0")
    return None if re.fullmatch(r"[0.]+[a-zA-Z]*", size) else size


def _inner_node(part: Part) -> str:
    return f"{part.statement.words()[0][0]};rser"  # no name in a netlist has a semicolon
