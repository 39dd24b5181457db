"""Packages that are installed only as extras."""

import importlib
from typing import Any


def python_control() -> Any:
    """Return the package, or say how to install it."""
    try:
        import control
    except ImportError as error:
        raise ImportError("this needs python-control: pip install control") from error
    return control


def for_files(package: str, what: str, otherwise: str) -> Any:
    """Return a package of the extra `files`, or say how to install it or do without."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(
            f"{what} needs {package}: pip install {package}, or {otherwise}"
        ) from error
