"""Progress on standard error, for work that turns out to be long."""

import sys
from time import monotonic


class Progress:
    """Says nothing for `patience` seconds; then redraws a line, or in a log adds some."""

    def __init__(self, enabled: bool = True, patience: float = 1) -> None:
        self._enabled, self._due, self._open = enabled, monotonic() + patience, False

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._open:
            print("\r" + " " * 70, end="\r", file=sys.stderr, flush=True)

    def show(self, text: str) -> None:
        """Report the present state, if a report is due."""
        if self._enabled and sys.stderr is not None and monotonic() >= self._due:
            self._open = sys.stderr.isatty()
            self._due = monotonic() + (0.2 if self._open else 5)
            print(
                f"\r{text:<70}" if self._open else f"{text}\n", end="", file=sys.stderr, flush=True
            )
