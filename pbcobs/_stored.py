"""The version of what is stored: pickles, and the results of `pbcobs fit`."""

from typing import Any

FORMAT = 1


def stamped(contents: dict[str, Any]) -> dict[str, Any]:
    """Mark an object's state with the format that it is written in."""
    return {"format": FORMAT, **contents}


def opened(state: dict[str, Any]) -> dict[str, Any]:
    """Return a stored state in the current format. Migrations from older ones belong here."""
    if state.get("format") != FORMAT:
        raise ValueError(
            f"this was stored in format {state.get('format')!r}, and this pbcobs reads "
            f"format {FORMAT}; upgrade pbcobs"
        )
    return {name: value for name, value in state.items() if name != "format"}


def blank(cls: Any) -> Any:
    """Return an instance for `__setstate__` to fill. Pickles refer to this function by name."""
    return cls.__new__(cls)
