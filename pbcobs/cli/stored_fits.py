"""The JSON file in which `pbcobs fit` stores a converter for the other commands."""

import json
import math
import warnings
from pathlib import Path
from typing import Any

from pbcobs import _files, _stored
from pbcobs.recordings.fit import Fit

FORMAT = 1

_LARGEST_FILE = 1 << 20
_REQUIRED = {
    "format": (int, "a whole number"),
    "topology": (str, "a name"),
    "parameters": (dict, "a table of values"),
}


def save(path: Path, topology: str, fit: Fit) -> None:
    """Write a fit. JSON has no infinity, so an open load or an undetermined error is null."""

    def plain(values: dict[str, Any]) -> dict[str, Any]:
        return {name: None if value == math.inf else value for name, value in values.items()}

    contents = {
        "format": FORMAT,
        "topology": topology,
        "parameters": plain(fit.converter.parameters),
        "standard_errors": plain(fit.standard_errors),
        "undetermined": fit.undetermined,
        "residual": fit.residual,
    }
    with _files.replacing(path) as scratch:
        scratch.write_text(json.dumps(contents, indent=2) + "\n", encoding="utf-8")


def load(path: Path) -> tuple[str, dict[str, Any]]:
    """Return the topology and the component values of a stored fit."""
    with path.open("rb") as file:
        data = file.read(_LARGEST_FILE)
    try:
        stored = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a file from `pbcobs fit`, nor JSON: {error}") from None
    for key, (kind, called) in _REQUIRED.items():
        if not (isinstance(stored, dict) and isinstance(stored.get(key), kind)):
            raise ValueError(
                f"{path} is not a file from `pbcobs fit`: it needs {called} as {key!r}"
            )
    _stored.require_format(stored["format"], FORMAT)
    name, values = stored["topology"], stored["parameters"]
    if undetermined := stored.get("undetermined"):
        warnings.warn(f"the fit in {path} did not determine {undetermined}", stacklevel=1)
    if values.get("r_load", 0) is None:
        values["r_load"] = math.inf
    return name, values
