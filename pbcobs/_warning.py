"""Warnings that point at the user's own line, from however deep within the package."""

import inspect
import warnings


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning, and go on."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "pbcobs":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
