"""The JSON file in which `pbcobs fit` stores a converter for the other commands."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from pbcobs import _checks, _files, _stored
from pbcobs._checks import Array
from pbcobs._warning import warn
from pbcobs.converter.registry import topology_class
from pbcobs.converter.topology import Topology
from pbcobs.netlists.converter import FromNetlist, stage_of, topology_of
from pbcobs.recordings.fit import Fit
from pbcobs.recordings.observation import Calibration

FORMAT = 3

_LARGEST_FILE = 1 << 20
_REQUIRED = {
    "format": (int, "a whole number"),
    "topology": (str, "a name"),
    "parameters": (dict, "a table of values"),
}


def save(path: Path, topology: str, fit: Fit, period: float | None) -> None:
    """Write a fit. JSON has no infinity, so an open load or an undetermined error is null.

    Of several recordings the first gives the converter, and `each` lists the values of them all.
    The switching `period` is in s.
    """

    def plain(values: dict[str, Any]) -> dict[str, Any]:
        return {name: None if value == math.inf else value for name, value in values.items()}

    contents: dict[str, Any] = {
        "format": FORMAT,
        "topology": topology,
        "parameters": plain(fit.converter.parameters),
        "standard_errors": plain(fit.standard_errors),
        "undetermined": fit.undetermined,
        "residual": fit.residual,
        "correlation": np.asarray(fit.correlation).tolist(),
        "correlation_names": list(fit.standard_errors),
    }
    if fit.corrections:
        contents["corrections"] = fit.corrections
    if isinstance(fit.converter, FromNetlist):
        contents["netlist"] = stage_of(fit.converter).to_json()
    if period is not None:
        contents["period"] = period
    if fit.each and fit.by_recording:
        contents["each"] = [
            {
                "values": plain(values),
                "standard_errors": plain({name: one.standard_errors[name] for name in values}),
                "residual": one.residual,
            }
            for values, one in zip(fit.each, fit.by_recording, strict=True)
        ]
    with _files.replacing(path) as scratch:
        scratch.write_text(json.dumps(contents, indent=2) + "\n", encoding="utf-8")


def read(path: Path) -> dict[str, Any]:
    """Return the contents of a stored fit, whose format is known."""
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
    return dict(stored)


def load(path: Path) -> tuple[type[Topology], dict[str, Any]]:
    """Return the topology and the component values of a stored fit."""
    stored = read(path)
    if undetermined := stored.get("undetermined"):
        warn(f"the fit in {path} did not determine {undetermined}")
    return _converter(path, stored)


def _converter(path: Path, stored: dict[str, Any]) -> tuple[type[Topology], dict[str, Any]]:
    values = stored["parameters"]
    if values.get("r_load", 0) is None:
        values["r_load"] = math.inf
    if "netlist" not in stored:
        return topology_class(stored["topology"]), values
    try:
        return topology_of(stored["netlist"]), values
    except (AttributeError, LookupError, TypeError, ValueError, StopIteration) as error:
        raise ValueError(f"the netlist in {path} is damaged: {error!r}") from None


def period(path: Path) -> float | None:
    """Return the switching period of a stored fit's capture, in s; None if that did not tell."""
    stored = read(path).get("period")
    return None if stored is None else _checks.positive(f"the period in {path}", stored)


def calibration(path: Path) -> Calibration:
    """Return a stored fit's errors and corrections. Without correlations they are independent."""
    stored = read(path)
    try:
        corrections = {k: _checks.finite(k, x) for k, x in stored.get("corrections", {}).items()}
        errors = {
            name: math.inf if x is None else _checks.non_negative(name, x)
            for name, x in stored.get("standard_errors", {}).items()
        }
        correlation, n = stored.get("correlation"), len(errors)
        for name in errors.keys() - corrections.keys() - stored["parameters"].keys():
            raise ValueError(f"it has an error for {name!r}, but no value")
        if correlation is not None:
            correlation = _checks.array("correlation", correlation).reshape(n, n)
            named = stored["format"] >= 3
            names = stored.get("correlation_names") if named else _order(path, stored, correlation)
            if not isinstance(names, list) or sorted(names) != sorted(errors):
                raise ValueError(f"correlation_names must list {list(errors)}, got {names!r}")
            errors = {name: errors[name] for name in names}
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    return Calibration(errors, correlation, corrections)


def _order(path: Path, stored: dict[str, Any], correlation: Array) -> list[str]:
    """Return the names of the correlation's rows in formats 1 and 2, which do not store them.

    They are the keys of `standard_errors` as written. If the other keys show that a tool has
    moved them, the best guess is the converter's own order, which is the default of `--free`.
    A learner puts `v_in` last, and a fit to several runs the values of `each`.
    """
    names = list(stored.get("standard_errors", {}))
    pairs = correlation[np.triu_indices(len(names), 1)]
    if np.allclose(pairs, pairs[:1]):  # then any order gives the same
        return names
    topology, values = _converter(path, stored)
    own = list(topology(**values).parameters)
    if _follows(stored, [*_REQUIRED, "standard_errors", "correlation"]) and _follows(values, own):
        return names
    each = stored["each"][0]["values"] if stored.get("each") else {}
    place = {name: k for k, name in enumerate(own) if name != "v_in"}
    names.sort(key=lambda name: (name in each, place.get(name, len(own))))
    warn(
        f"the keys of {path} have been reordered, and its format does not name the correlations. "
        f"They are taken to be of {', '.join(names)}, in that order. If --free had another, the "
        "bands are wrong: fit again"
    )
    return names


def _follows(table: dict[str, Any], order: list[str]) -> bool:
    """Tell whether the keys that both have come in the same order."""
    return [x for x in table if x in order] == [x for x in order if x in table]
