"""Running a netlist's circuit in ngspice, and nothing else that the netlist says."""

import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from pbcobs._checks import Array
from pbcobs.netlists.deck import Statement
from pbcobs.recordings.recording import RecordingError
from pbcobs.recordings.spice import read_raw

TIMEOUT = 30  # s
NO_WIDTH = re.compile(
    r"(\spulse[\s(]+(?:(?:\{[^{}]*\}|[^\s,(){}]+)[\s,]+){5})[0.]+[a-z]*(?=[\s,])", re.I
)

# Only what is listed gets through: other commands and code models can open files or run programs.
_DEFINITIONS = {".param", ".func", ".subckt", ".ends", ".global"}
_MODELS = re.compile(r"d|sidiode|c?sw|[vi]switch|[np](mos|jf|mf)|vdmos|npn|pnp|[rlc]|res|cap|ind")
_OF_LTSPICE = re.compile(
    r"\s(?:rser|rpar|lser|cpar|ipk|irms|v|mfg|pn|type)\s*=\s*(?:\{[^}]*\}|\"[^\"]*\"|'[^']*'|\S+)",
    re.I,
)


class NoComparison(Exception):
    """There is nothing fair to compare with; the message says why."""


def circuit_only(statements: Iterable[Statement]) -> list[Statement]:
    """Return the elements and the definitions, in the dialect of ngspice."""
    kept = []
    for statement in statements:
        command, text = statement.command, re.sub("[µμ]", "u", statement.text)
        if command == ".model":
            wanted = bool(_MODELS.fullmatch([*statement.words()[0], "", ""][2].lower()))
        else:
            wanted = command in _DEFINITIONS or "a" <= command[0] <= "z"
        if not wanted:
            continue
        if "`" in text:
            raise NoComparison(f"{statement.place} has a backquote, which could run a command")
        kept += [Statement(line, statement.place) for line in _with_resistors(_with_defaults(text))]
    return kept


def _with_defaults(text: str) -> str:
    """Head off two defaults of ngspice: the whole run for no width, and a diode's Ron as Roff."""
    options = Statement(text, "").words()[1].keys()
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


def transient(
    lines: Sequence[str], probes: Sequence[str], period: float, periods: int
) -> dict[str, Array]:
    """Return ``"time"`` and each probe, such as ``"v(out)"``, from the elements' own ``ic=``."""
    if not (program := shutil.which("ngspice")):
        raise NoComparison("it is not installed")
    deck = [
        "pbcobs check",
        *lines,
        *(f".save {probe}" for probe in probes),
        ".options method=gear reltol=1e-4",
        # The first number is also what a pulse's edge of zero becomes.
        f".tran {period * 1e-5!r} {period * periods!r} 0 {period / 100!r} uic",
        ".end\n",
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck.cir").write_text("\n".join(deck), encoding="utf-8")
        try:
            done = subprocess.run(
                [program, "-n", "-b", "-D", "ngbehavior=ltpsa", "-r", "deck.raw", "deck.cir"],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=TIMEOUT,
            )
        except subprocess.TimeoutExpired:
            raise NoComparison(f"it did not finish in {TIMEOUT} s") from None
        except OSError as error:
            raise NoComparison(f"it did not start: {error}") from None
        vectors = _vectors(Path(folder, "deck.raw"))
    if not (vectors and vectors["time"][-1] > period * (periods - 0.01)):
        raise NoComparison(f"it cannot run this file: {_error_line(done.stderr + done.stdout)}")
    if lost := [probe for probe in probes if probe not in vectors]:
        raise NoComparison(f"it did not record {', '.join(lost)}")
    return vectors


def _vectors(raw: Path) -> dict[str, Array]:
    """Return the traces by name; none if ngspice left no whole file."""
    try:
        table = read_raw(raw.read_bytes(), sys.maxsize, None)
    except (OSError, RecordingError):
        return {}
    return {column.name.lower(): column.values for column in table.columns}


def _error_line(output: bytes) -> str:
    """Return the line that best says why ngspice gave up."""
    text = output.decode(errors="replace")
    for sign in ("can't find|could not find|unable to find|unknown|undefined|too small", "error"):
        if found := re.search(rf"^.*(?:{sign}).*$", text, re.I | re.M):
            return " ".join(found[0].split())[:120]
    return "it stopped early"
