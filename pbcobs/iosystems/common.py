"""What the systems share."""

from typing import Any


def duty_names(m: int) -> list[str]:
    """Return the names of the duties' signals."""
    return ["duty"] if m == 1 else [f"duty_{i + 1}" for i in range(m)]


def python_control() -> Any:
    """Return the package, or say how to install it."""
    try:
        import control
    except ImportError as error:
        raise ImportError("this needs python-control: pip install control") from error
    return control
