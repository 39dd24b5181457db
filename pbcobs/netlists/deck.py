"""A netlist's statements: decoded, joined, without comments, and with its includes in place."""

import dataclasses
import re
from pathlib import Path

LARGEST = 2 << 20  # bytes, with all that it includes
DEEPEST = 10  # includes within includes, and subcircuits within subcircuits

_WORD = re.compile(r"""\{[^{}]*\}|'[^']*'|"[^"]*"|[^\s(),={}'"]+|=""")


class NetlistError(ValueError):
    """A netlist is broken, or leaves open what its converter is; the message says what settles it."""


@dataclasses.dataclass(frozen=True)
class Statement:
    """One line, with its continuations, and the file and line on which it starts."""

    text: str
    place: str

    @property
    def command(self) -> str:
        """The first word, in lower case."""
        return self.text.split()[0].lower()

    def words(self) -> tuple[list[str], dict[str, str]]:
        """Return the plain words, and the name=value pairs with their names in lower case."""
        words, plain, pairs = _WORD.findall(self.text), [], {}
        for k, word in enumerate(words):
            if word == "=" and 0 < k < len(words) - 1:
                pairs[words[k - 1].lower()] = words[k + 1]
            elif "=" not in words[max(k - 1, 0) : k + 2] and word.lower() != "params:":
                plain.append(word)
        return plain, pairs

    def error(self, cause: object) -> NetlistError:
        """Return an error that quotes this statement."""
        return NetlistError(f"{self.place}: {cause}, in {self.text[:80]!r}")


@dataclasses.dataclass
class Deck:
    """The statements, but for `.control` blocks; and the libraries that were not found."""

    statements: list[Statement] = dataclasses.field(default_factory=list)
    missing: list[str] = dataclasses.field(default_factory=list)
    room: int = LARGEST


def read_deck(path: Path) -> Deck:
    """Read a netlist, whose first line is its title."""
    deck = Deck()
    _include(deck, path, None, 0)
    return deck


def _include(deck: Deck, path: Path, section: str | None, depth: int) -> None:
    lines = _text(deck, path).splitlines()
    if path.suffix.lower() == ".asc" or re.match(r"Version [\d.]+\s+SHEET", " ".join(lines[:2])):
        raise NetlistError(
            f"{path.name} is an LTspice schematic. Export its netlist with Tools > Export Netlist, "
            "or View > SPICE Netlist, and give that file"
        )
    taking, in_control = section is None, False
    for statement in _statements(lines, path.name, skip=depth == 0):
        command = statement.command
        quoted = re.fullmatch(r"""\S+\s+(?:"(.*)"|'(.*)'|(.*?))(?:\s+([\w-]+))?""", statement.text)
        if in_control or command == ".control":
            in_control = command != ".endc"
        elif command == ".end":
            break
        elif command == ".endl":
            taking = section is None
        elif command in (".include", ".inc", ".lib") and quoted:
            name = "".join(filter(None, quoted.groups()[:3])).replace("\\", "/")
            if command == ".lib" and depth and re.fullmatch(r"[\w-]+", name):
                taking = name.lower() == section
            elif taking:
                _follow(deck, statement, path.parent, name, quoted[4], depth)
        elif taking:
            deck.statements.append(statement)


def _follow(
    deck: Deck, statement: Statement, folder: Path, name: str, section: str | None, depth: int
) -> None:
    """Look for a file where it is said to be, and then beside the one that names it."""
    if depth >= DEEPEST:
        raise statement.error(f"includes nest more than {DEEPEST} deep; does one include itself?")
    for path in (folder / name, folder / Path(name).name):
        if not name.startswith("//") and len(name) < 250 and "\0" not in name and path.is_file():
            return _include(deck, path, section and section.lower(), depth + 1)
    deck.missing.append(Path(name).name)


def _text(deck: Deck, path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(max(deck.room, 0) + 1)
    deck.room -= len(data) + 1000  # so that many small includes are bounded too
    if deck.room < 0:
        raise NetlistError(f"with {path.name} the netlist is over the limit of {LARGEST >> 20} MiB")
    if data[:2] in (b"\xff\xfe", b"\xfe\xff") or data[1:2] == b"\0":
        return data.decode("utf-16" if data[1] else "utf-16-le", "replace")
    if b"\0" in data:
        raise NetlistError(f"{path.name} is a binary file; export a SPICE netlist as text")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _statements(lines: list[str], file: str, skip: bool) -> list[Statement]:
    joined: list[tuple[int, list[str]]] = []
    for number, line in enumerate(lines[skip:], 1 + skip):
        text = re.split(r";|(?<!\S)(?:\$(?!\w)|//\s)", line)[0].strip()
        if text.startswith("+") and joined:
            joined[-1][1].append(text[1:].strip())
        elif text and text[0] not in "*#+\x1a":
            joined.append((number, [text]))
    return [Statement(" ".join(parts), f"{file}, line {number}") for number, parts in joined]
