"""The user's own netlist, made safe for ngspice to run.

ngspice reads the includes, the values and the options itself, so that it does not share a
misreading. What could run a command or open a file is left out, and what it lacks is supplied.
"""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence

from pbcobs.netlists import directives, sources
from pbcobs.netlists.branches import default_resistance, role
from pbcobs.netlists.deck import Deck, Statement
from pbcobs.netlists.gates import Drivers
from pbcobs.netlists.ngspice_run import NoComparison
from pbcobs.netlists.parts import GROUND, Part

NO_WIDTH = re.compile(
    r"(\spulse[\s(]+(?:(?:\{[^{}]*\}|[^\s,(){}]+)[\s,]+){5})[0.]+[a-z]*(?=[\s,])", re.I
)

# Only what is listed gets through: other commands and code models can open files or run programs.
_DEFINITIONS = {".param", ".func", ".subckt", ".ends", ".global", ".temp", ".endl", ".end"}
_MODELS = re.compile(r"d|sidiode|c?sw|[vi]switch|[np](mos|jf|mf)|vdmos|npn|pnp|[rlc]|res|cap|ind")
_OF_LTSPICE = re.compile(
    r"\s(?:rser|rpar|lser|cpar|ipk|irms|v|mfg|pn|type)\s*=\s*(?:\{[^}]*\}|\"[^\"]*\"|'[^']*'|\S+)",
    re.I,
)
_FOREIGN = re.compile(  # what ngspice reads only in its mode for LTspice and PSpice
    r"\.model\s+\S+\s+(d[\s(].*\b(vfwd|ron|roff)\b|[vi]switch|sw\b.*\bvon\b)|"
    r"\b(if|table|limit) ?\(",
    re.I,
)
_SHARP = 0.005  # of a period; shorter edges move a duty by less than the check can see
_USUAL_THRESHOLD = 2.5  # V
_IDEAL_DIODE = "d(is=1e-6 n=0.01 rs=1e-4)"  # about 4 mV
_IDEAL_CHANNEL = "kp=1e3 rd=1e-4 rs=1e-4"  # about 1 mΩ; without rd and rs it may not converge


@dataclasses.dataclass
class Translation:
    """A deck for ngspice: what stands for each statement, and the models that stand in."""

    deck: Deck
    changed: dict[Statement, str] = dataclasses.field(default_factory=dict)
    stand_ins: list[str] = dataclasses.field(default_factory=list)
    absent: list[str] = dataclasses.field(default_factory=list)  # the models that they stand for

    @property
    def is_foreign(self) -> bool:
        """Whether it needs ngspice's mode for LTspice and PSpice."""
        texts = (statement.text for statement in self.deck.statements)
        return self.deck.dialect == "ltspice" or any(map(_FOREIGN.search, texts))

    def statements(self, given: Sequence[Statement]) -> list[Statement]:
        """Return what ngspice gets for some statements, none of which is an include."""
        texts = ((self.changed.get(statement, statement.text), statement) for statement in given)
        kept = (Statement(re.sub("[µμ]", "u", text), x.place) for text, x in texts if text)
        return [Statement(line, x.place) for x in kept for line in _safe(x)]

    def files(self, initial: Mapping[Statement, float]) -> list[list[str]]:
        """Return the lines of the netlist, and of each include as ``N.inc``, with ``ic=``."""

        def lines(given: Sequence[Statement]) -> list[str]:
            found = self.statements(given)
            texts = (_with_ic(x.text, initial[x]) if x in initial else x.text for x in found)
            return [text.replace("§", "_") for text in texts]

        files = self.deck.files
        if self.is_foreign and any(file.marks for file in files):  # that mode has no sections
            return [[*lines(self.deck.statements), *self.stand_ins]]
        written = [
            [line for x in file.statements for line in file.links.get(x) or lines([x])]
            for file in files
        ]
        written[0] += self.stand_ins
        return written


def translate(deck: Deck, parts: Sequence[Part], stage: set[Part], drivers: Drivers) -> Translation:
    """Work out what ngspice needs besides the user's text."""
    found = Translation(deck)
    for part in parts:
        text = part.statement.text
        if part.kind in "XA" and part not in stage:  # which nothing defines
            found.changed[part.statement] = ""
        elif part.kind == "S" and part.option("vser"):
            raise NoComparison(f"it has no Vser, as {part.name} has")
        elif part.kind in "DMQSX" and part.words and not part.model[0]:
            absent, name = (
                part.words[0 if part.kind in "DS" else -1],
                f"ideal{len(found.stand_ins)}",
            )
            found.absent += [absent] * (absent not in found.absent)
            found.stand_ins.append(_stand_in(name, part, drivers))
            own = part.statement.words()[0][: 1 + len(part.nodes)]
            found.changed[part.statement] = " ".join([*own, *own[3:] * (part.kind == "M"), name])
        elif deck.dialect == "ltspice" and part.kind == "L" and "rser" not in part.options:
            found.changed[part.statement] = f"{text} rser={default_resistance(part, parts)!r}"
        elif deck.dialect == "ltspice" and part.scope.parent is None and sources.period_of(part):
            pulse = " ".join(map(repr, sources.pulse_of(part)))
            found.changed[part.statement] = re.sub(r"(?i)pulse\s*\(.*\)", f"pulse({pulse})", text)
    return found


def _stand_in(name: str, part: Part, drivers: Drivers) -> str:
    """Return a model as ideal as the part was taken to be."""
    if role(part) == "D":
        model = _IDEAL_DIODE
        return _wrapped(name, "a k", "d", model) if part.kind == "X" else f".model {name} {model}"
    levels = (gate := drivers.gate(part)).levels or (1, 0)
    if part.kind == "S":
        return f".model {name} sw(ron=1e-4 roff=1e9 vt={sum(levels) / 2!r})"
    p_type = drivers.is_p_type(part)
    if part.kind == "Q":
        return f".model {name} {'pnp' if p_type else 'npn'}(bf=1e4)"
    threshold = sum(levels) / 2 if gate.wave is not None and gate.wave.any() else 1.0
    if gate.lift < -0.5 and not gate.base and not drivers.is_near(part.nodes[2], GROUND):
        if gate.edges > _SHARP:
            raise NoComparison(f"{part.name} has no model to tell where on its edges it switches")
        threshold = min(abs(levels[0] - levels[1]) / 2, _USUAL_THRESHOLD)
    threshold = abs(threshold) * (-1 if p_type else 1)
    model = f"{'p' if p_type else 'n'}mos(vto={threshold!r} {_IDEAL_CHANNEL} is=0)"
    return _wrapped(name, "d g s", "m", model) if part.kind == "X" else f".model {name} {model}"


def _wrapped(name: str, pins: str, letter: str, model: str) -> str:
    bulk = " s" * (letter == "m")
    return f".subckt {name} {pins}\n{letter}1 {pins}{bulk} ideal\n.model ideal {model}\n.ends"


def _safe(statement: Statement) -> Iterator[str]:
    """Yield the lines for an element or a definition, and none for anything else."""
    command, (words, pairs) = statement.command, statement.words()
    if command == ".model":
        wanted = bool(_MODELS.fullmatch([*words, "", ""][2].lower()))
    else:
        wanted = command in _DEFINITIONS or "a" <= command[0] <= "z"
    if not (wanted or directives.is_options(statement)):
        return
    if "`" in statement.text:
        raise NoComparison(f"{statement.place} has a backquote, which could run a command")
    if wanted:
        yield from _with_resistors(_with_defaults(statement.text))
    else:
        yield from (
            f".options {k}={x}" for k, x in pairs.items() if k in directives.CIRCUIT_OPTIONS
        )


def _with_ic(line: str, value: float) -> str:
    return re.sub(r"(?i)\sic\s*=\s*(\{[^}]*\}|\S+)", "", line) + f" ic={value!r}"


def _with_defaults(text: str) -> str:
    """Head off two defaults of ngspice: the whole run for no width, and a diode's Ron as Roff."""
    options = Statement(text, "").words()[1].keys()
    if "von" in options:  # LTspice takes PSpice's switch under its own name
        text = re.sub(r"(?i)^(\.model\s+\S+\s+)sw\b", r"\1vswitch", text)
    if options & {"vfwd", "ron"} and "roff" not in options:
        text = re.sub(r"(?i)^(\.model\s+\S+\s+d[\s(]+)", r"\1roff=1e9 ", text)
    return NO_WIDTH.sub(r"\g<1>1e-15", text)


def _with_resistors(text: str) -> Iterator[str]:
    """LTspice's Rser and Rpar become resistors, which its compatibility mode does not do."""
    if text[0].upper() not in "LCV" or len(words := _OF_LTSPICE.sub("", text).split(None, 3)) < 4:
        yield text
        return
    (name, a, b, rest), options = words, Statement(text, "").words()[1]
    copies, inner = f" m={options['m']}" if "m" in options else "", b
    for option in ("rser", "rpar"):
        if not re.fullmatch(r"[0.]+[a-zA-Z]*", value := options.get(option, "0")):
            inner = f"{name}_rser" if option == "rser" else inner
            yield f"{option}_{name} {inner if option == 'rser' else a} {b} {value}{copies}"
    yield f"{name} {a} {inner} {rest}"
