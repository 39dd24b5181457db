"""The table that a board's analyser printed, between whatever else is on its console.

    ~SERIAL loop-gain STEP POINTS DUTY STATE CAUTIOUS *CHECK
    ~SERIAL INDEX HERTZ REAL IMAGINARY ERROR GOOD *CHECK

All is hexadecimal, and a real number is the bits of a float32. The check is the CRC-32 of what
comes before it. The serial tells one sweep from another, so a table may be printed again.
"""

import math
from pathlib import Path

import numpy as np

from pbcobs._warning import warn
from pbcobs.analyser.result import DONE, ENDINGS, LoopGain, result_of
from pbcobs.control.regulator import Regulator
from pbcobs.recordings.console import intact_lines

_POINT = np.dtype(
    [(name, "f4") for name in ("hertz", "real", "imaginary", "error")] + [("good", "u4")]
)


def read_table(path: Path, regulator: Regulator) -> LoopGain:
    """Return the last sweep in a file, beside the prediction for this regulator."""
    lines = list(intact_lines(path.read_bytes(), b"~"))
    if not lines:
        raise ValueError(f"{path} has no intact line from pbc_sweep_line")
    last = (fields for serial, fields in lines if serial == lines[-1][0])
    rows = {key: [int(x, 16) for x in numbers] for key, *numbers in last}
    again = "is missing or garbled; print the table again, into the same file if you like"
    if "loop-gain" not in rows:
        raise ValueError(f"the first line of the last table in {path} {again}")
    bits, count, duty, state, cautious = rows["loop-gain"]
    indices = [f"{k:02x}" for k in range(count)]
    if missing := [k for k in indices if k not in rows]:
        raise ValueError(f"row {missing[0]} of the last table in {path} {again}")
    step, designed = float(np.uint32(bits).view(np.float32)), regulator.controller.dt
    if not math.isclose(step, designed, rel_tol=1e-6) or duty >= np.size(regulator.duty):
        raise ValueError(
            f"the table is of duty {duty} with a step of {step:g} s, and this design steps every "
            f"{designed:g} s; give the arguments that the firmware was exported with"
        )
    if not count:
        raise ValueError(f"the sweep in {path} has no points: {ENDINGS[state]}")
    if state != DONE:
        warn(
            f"the sweep ended after {count} points, and may have missed a margin: {ENDINGS[state]}"
        )
    points = np.array([rows[k] for k in indices], np.uint32).view(_POINT)[:, 0]
    return result_of(points, regulator, duty, bool(cautious))
