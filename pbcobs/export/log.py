"""What a log adds to an export."""

import re

from pbcobs import _checks
from pbcobs.converter.model import is_current
from pbcobs.converter.topology import circuit_of
from pbcobs.export.writer import Parts
from pbcobs.recordings import dump

_FEWEST = 4  # rows, so that a quarter of them can follow a fault
_FIELD = 9  # characters in the longest number of a line, with its space
_FRAME = 2 * _FIELD + 4  # and in its serial, its check, its line end and the final zero


def add_log(parts: Parts, rows: int) -> None:
    """Add a ring of so many rows to the parts of a design."""
    if not _FEWEST <= _checks.count("log", rows) <= dump.MOST_ROWS:
        raise ValueError(f"log must be from {_FEWEST} to {dump.MOST_ROWS} steps, got {rows!r}")
    if not parts.switches.get("PBC_DESIGNED"):
        raise ValueError(
            "only a regulator from design can have a log, and not a PIPBC or an observer alone"
        )
    circuit = circuit_of(parts.converter)
    currents = dict(zip(circuit.states, is_current(circuit.model), strict=True))
    samples = [(name, "A" if currents.get(name) else "V") for name in parts.measure]
    samples += [("v_in", "V")] * parts.switches["PBC_MEASURES_INPUT"]
    duties = [f"duty_{i + 1}" for i in range(circuit.m)] if circuit.m > 1 else ["duty"]
    flags = ["status", *["gates", "fault"] * parts.switches["PBC_PROTECTED"]]
    columns = [*samples, *((x, "1") for x in duties), *((x, "") for x in flags)]
    if taken := [x for x in parts.measure if [name for name, _ in columns].count(x) > 1]:
        raise ValueError(f"the log has a column {taken[0]!r} of its own; rename that state")

    header = dump.header(parts.sizes["PBC_PERIOD"], columns)
    longest = _FRAME + _FIELD + max(len(header), _FIELD * len(columns))
    parts.sizes |= {"PBC_LOG": int(rows), "PBC_LOG_SAMPLES": len(samples), "PBC_LOG_LINE": longest}
    # An escape keeps a name such as pbc_real from being taken for a symbol, and renamed.
    literal = re.sub(r"(?i)p(?=bc)", lambda found: f"\\{ord(found[0]):o}", header)
    parts.add_option("PBC_LOGS", [{"LOG_HEADER": f'"{literal}"'}, "c/log.c"])
