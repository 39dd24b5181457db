"""A netlist's statements: decoded, joined, without comments, and with its includes in place."""

import dataclasses
import re
from pathlib import Path

LARGEST = 2 << 20  # bytes, with all that it includes
DEEPEST = 10  # includes within includes, and subcircuits within subcircuits

_WORD = re.compile(r"""\{(?:[^{}]|\{[^{}]*\})*\}|'[^']*'|"[^"]*"|[^\s(),={}'"]+|=""")
_FILE = re.compile(r"""(?:"([^"]*)"|'([^']*)'|(.*?))(?: ([\w-]+))?""")  # and its section


class NetlistError(ValueError):
    """A netlist is broken, or leaves open what its converter is. The message says what to do."""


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
        text = re.sub(r"(?i)(\btc ?= ?[^\s,]+) ?, ?", r"\1 tc2=", self.text)
        words, plain, pairs = _WORD.findall(text), [], {}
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
    warnings: list[str] = dataclasses.field(default_factory=list)
    bytes_left: int = LARGEST


def read_deck(path: Path) -> Deck:
    """Read a netlist, whose first line is its title unless it plainly belongs to the circuit."""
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
    if depth == 0 and lines:
        if _is_title(lines):
            lines[0] = ""
        else:
            deck.warnings.append("line 1 is read as part of the circuit; to SPICE it is the title")
    taking, in_control = section is None, False
    for statement in _statements(lines, path.name):
        command = statement.command
        if in_control or command == ".control":
            in_control = command != ".endc"
        elif command == ".end":
            break
        elif command == ".endl":
            taking = section is None
        elif command in (".include", ".inc", ".lib"):
            quoted = _FILE.fullmatch(" ".join(statement.text[:1000].split()[1:]))
            *names, wanted = quoted.groups("") if quoted else ("",)
            name = "".join(names).replace("\\", "/")
            if command == ".lib" and depth and not wanted and re.fullmatch(r"[\w-]+", name):
                taking = name.lower() == section
            elif taking:
                _follow(deck, statement, path.parent, name, wanted.lower() or None, depth)
        elif taking:
            deck.statements.append(statement)


def _is_title(lines: list[str]) -> bool:
    """It is none if it is a definition, or an element on nodes that other lines have too."""
    first = lines[0].lower().split()
    if first and first[0] in (".param", ".model", ".subckt", ".include", ".inc", ".lib"):
        return False
    if len(first) < 4 or not re.fullmatch(r"[rlckvidsmqxbe]\S*", first[0]):
        return True
    others = (line.lower().split() for line in lines[1:])
    known = {word for words in others if words and words[0][0].isalpha() for word in words[:5]}
    return not set(first[1:3]) <= known


def _follow(
    deck: Deck, statement: Statement, folder: Path, name: str, section: str | None, depth: int
) -> None:
    if depth >= DEEPEST:
        raise statement.error(f"includes nest more than {DEEPEST} deep; does one include itself?")
    deck.bytes_left -= 1000  # so that many small or missing includes are bounded too
    if deck.bytes_left < 0:
        raise statement.error(f"the netlist is over the limit of {LARGEST >> 20} MiB")
    try:
        if (path := _find(folder, name)) and not _is_encrypted(path):
            return _include(deck, path, section, depth + 1)
    except OSError:
        pass
    deck.missing.append(Path(name).name)


def _find(folder: Path, name: str) -> Path | None:
    """Look where a file is said to be, and then beside its includer, in any case as on Windows."""
    if not name.startswith("//") and (folder / name).is_file():
        return folder / name
    bare = Path(name).name.lower()
    beside = (path for path in sorted(folder.iterdir()) if path.name.lower() == bare)
    return next(filter(Path.is_file, beside), None)


def _is_encrypted(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(re.search(rb"<Binary File>|LTspice Encrypted|\$CDNENC", file.read(4096)))


def _text(deck: Deck, path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(deck.bytes_left + 1)
    deck.bytes_left -= len(data)
    if deck.bytes_left < 0:
        raise NetlistError(f"with {path.name} the netlist is over the limit of {LARGEST >> 20} MiB")
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16", "replace")
    if data[:2].count(0) == 1:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    if b"\0" in data:
        raise NetlistError(f"{path.name} is a binary file; export a SPICE netlist as text")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _statements(lines: list[str], file: str) -> list[Statement]:
    joined: list[tuple[int, list[str]]] = []
    for number, line in enumerate(lines, 1):
        text = re.split(r";|(?<!\S)(?:\$(?!\w)|//\s)", line)[0].strip()
        if text.startswith("+") and joined:
            joined[-1][1].append(text[1:].strip())
        elif text and text[0] not in "*#+\x1a":
            joined.append((number, [text]))
    return [Statement(" ".join(parts), f"{file}, line {number}") for number, parts in joined]
