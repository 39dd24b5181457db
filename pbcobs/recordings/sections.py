"""The runs of a stepped simulation, which LTspice exports one below the other."""

import dataclasses
import re

from pbcobs.recordings.recording import RecordingError
from pbcobs.recordings.table import Hints

MARK = "Step Information:"
_HEADING = re.compile(
    rf'"?{MARK}\s*(?P<values>.*?)\s*(\((Step|Run): (?P<k>\d{{1,9}})/(?P<n>\d{{1,9}})\))?[\s",;]*'
)
_MOST_LISTED = 12


def require_one_run(step: int | None) -> None:
    """Refuse a later step of a file that has none."""
    if step not in (None, 1):
        raise RecordingError(f"there is no step {step}: the file holds one run", "step=1")


def find_step(lines: list[str], hints: Hints) -> tuple[list[str], Hints] | None:
    """Return the lines with the other steps blanked, and hints that start at the chosen one."""
    found = {
        k: match
        for k, line in enumerate(lines)
        if MARK in line and (match := _HEADING.fullmatch(line[:1000]))
    }
    if not found:
        return None
    marks, step, first_line = list(found), hints.step, hints.first_line or 0
    numbers = [int(match["k"] or i + 1) for i, match in enumerate(found.values())]
    names = [f"{n}: {match['values']}" for n, match in zip(numbers, found.values(), strict=True)]
    listed = "; ".join(names[:_MOST_LISTED] + ["…"] * (len(names) > _MOST_LISTED))
    due = int(found[marks[-1]]["n"] or 0)

    if len(set(numbers)) < len(numbers):
        raise RecordingError(f"the steps' numbers repeat ({listed}); export the file again")
    remedy = f"step={numbers[0]}"
    if step is not None:
        if step not in numbers:
            raise RecordingError(f"there is no step {step} among ({listed})", remedy)
    elif first_line <= marks[-1] + 1:
        if not hints.last_line and numbers[-1] < due:
            cause = f"the file is cut off, or holds only some of its {due} steps ({listed})"
            raise RecordingError(cause, remedy)
        if len(marks) > 1:
            raise RecordingError(f"the file holds {len(marks)} steps ({listed})", remedy)
    start = marks[numbers.index(step) if step else -1] + 1
    end = next((k for k in marks if k >= start), len(lines))
    kept = lines[: marks[0]] + [""] * (start - marks[0]) + lines[start:end]
    return kept, dataclasses.replace(hints, first_line=max(first_line, start + 1))
