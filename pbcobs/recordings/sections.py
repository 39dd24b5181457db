"""The runs of a stepped simulation, which LTspice exports one below the other."""

import re

from pbcobs.recordings.recording import RecordingError

MARK = "Step Information:"
_HEADING = re.compile(
    rf'"?{MARK}\s*(?P<values>.*?)\s*(\((Step|Run): (?P<k>\d{{1,9}})/(?P<n>\d{{1,9}})\))?[\s",;]*'
)
_MOST_LISTED = 12


def require_one_run(step: int | None) -> None:
    """Refuse a later step of a file that has none."""
    if step not in (None, 1):
        raise RecordingError(f"there is no step {step}: the file holds one run", "step=1")


def find_step(
    lines: list[str], step: int | None, first_line: int | None, whole: bool
) -> tuple[int, int, int]:
    """Return where the header ends, and where the chosen step's rows start and end.

    `whole` says that the lines reach the end of the file, so that the last step is due.
    """
    found = {
        k: match
        for k, line in enumerate(lines)
        if MARK in line and (match := _HEADING.fullmatch(line[:1000]))
    }
    if not found:
        require_one_run(step)
        return 0, 0, len(lines)
    marks = list(found)
    numbers = [int(match["k"] or i + 1) for i, match in enumerate(found.values())]
    names = [f"{n}: {match['values']}" for n, match in zip(numbers, found.values(), strict=True)]
    listed = "; ".join(names[:_MOST_LISTED] + ["…"] * (len(names) > _MOST_LISTED))
    due = int(found[marks[-1]]["n"] or 0)

    if len(set(numbers)) < len(numbers):
        raise RecordingError(f"the steps' numbers repeat ({listed}); export the file again")
    if step is not None:
        if step not in numbers:
            raise RecordingError(f"there is no step {step} among ({listed})", f"step={numbers[0]}")
        mark = marks[numbers.index(step)]
    elif first_line and first_line > marks[-1] + 1:
        mark = marks[-1]
    elif whole and numbers[-1] < due:
        raise RecordingError(
            f"the file is cut off, or holds only some of its {due} steps ({listed})",
            f"step={numbers[0]}",
        )
    elif len(marks) > 1:
        raise RecordingError(f"the file holds {len(marks)} steps ({listed})", f"step={numbers[0]}")
    else:
        mark = marks[0]
    return marks[0], mark + 1, next((k for k in marks if k > mark), len(lines))
