"""Warnings that point at the user's own line, from however deep within the package."""

import inspect
import warnings


def warn(message: str) -> None:
    """Issue a `UserWarning`, and go on."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "pbcobs":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
