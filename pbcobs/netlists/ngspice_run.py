"""Running a netlist's circuit in ngspice, and nothing else that the netlist says."""

import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from pbcobs._checks import Array
from pbcobs.recordings.recording import RecordingError
from pbcobs.recordings.spice import read_raw

TIMEOUT = 30  # s


class NoComparison(Exception):
    """There is nothing fair to compare with; the message says why."""


def transient(
    lines: Sequence[str],
    probes: Sequence[str],
    period: float,
    periods: int,
    edge: float,
    foreign: bool,
) -> dict[str, Array]:
    """Return ``"time"`` and each probe, such as ``"v(out)"``, from the elements' own ``ic=``.

    `edge` is what a pulse's edge of 0 becomes, if not 0; `foreign` asks for the mode for LTspice
    and PSpice.
    """
    if not (program := shutil.which("ngspice")):
        raise NoComparison("it is not installed")
    deck = [
        "pbcobs check",
        *lines,
        *(f".save {probe}" for probe in probes),
        ".options method=gear reltol=1e-4",
        f".tran {edge or period * 1e-5!r} {period * periods!r} 0 {period / 100!r} uic",
        ".end\n",
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck.cir").write_text("\n".join(deck), encoding="utf-8")
        mode = ["-D", "ngbehavior=ltpsa"] * foreign
        try:
            done = subprocess.run(
                [program, "-n", "-b", *mode, "-r", "deck.raw", "deck.cir"],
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
