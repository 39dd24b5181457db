"""Packages that are installed only as extras."""

from typing import Any


def python_control() -> Any:
    """Return the package, or say how to install it."""
    try:
        import control
    except ImportError as error:
        raise ImportError("this needs python-control: pip install control") from error
    return control
