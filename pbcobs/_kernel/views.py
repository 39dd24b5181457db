"""What an object has learned, by name and in the model's own shapes, as views of its structs.

This is all that copies, pickles and python-control see of them, so their layout is free to change.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pbcobs._kernel.structs import Record, Views, flattened, record_in, struct

Block = NDArray[np.uint8]

_DERIVED = "law_at", "rungs_at", "bank"  # places in the tables, whose layout is free too


def matrix_in(flat: NDArray[Any], rows: int, columns: int) -> NDArray[Any]:
    """View the matrix whose padded columns start the last axis."""
    height = rows + -rows % 4
    stored = flat[..., : columns * height].reshape(*flat.shape[:-1], columns, height)
    return stored[..., :rows].swapaxes(-1, -2)


def of_whole(block: Block, name: str, prefix: str = "") -> Views:
    """Return those of every member of a struct, at its full length."""
    return flattened(record_in(block, name), prefix)


def of_framed(block: Block, name: str) -> Views:
    """Return those of a law that starts its block, with its frame's as its own."""
    views = of_whole(block[: struct(name).itemsize], name)
    return {name.removeprefix("frame."): x for name, x in views.items() if name not in _DERIVED}


def of_observer(block: Block, kind: str, n: int, m: int, unknowns: int) -> Views:
    """Return those of an observer of some kind, but for what its part in plain C has."""
    memory = record_in(block, "observer_memory")
    if kind == "designed":
        return {"v_in": memory["v_in"]}
    views = {"switches": memory["switches"][:m]}
    views |= {x: memory[x] for x in ("v_in", "interval", "drift", "converged_at", "steps", "blind")}
    first = memory["bank"][0, ...]
    if kind == "tracking":
        views |= _tracker(memory, n, n + unknowns)
    elif kind in ("regression", "concurrent"):
        views |= _regression(first, n, n) | {"theta": first["theta"][:n]}
        views |= {"learned": first["learned"]} | {x: memory[x] for x in ("keep", "weight", "faded")}
    elif kind != "adaptive":
        views["xi"] = first["xi"][:n]
    if kind == "concurrent":
        views |= flattened(memory["stack"], "stack.")
        views["stack.phi"] = views["stack.phi"].reshape(len(views["stack.error"]), -1)[:, :n]
        views["stack.last"] = views["stack.last"][:n]
    if kind == "kalman":
        views["covariance"] = matrix_in(memory["covariance"], n, n)
    return views


def _regression(record: Record, n: int, size: int, suffix: str = "") -> Views:
    return {
        f"xi{suffix}": record["xi"][:n],
        f"Phi{suffix}": matrix_in(record["Phi"], n, size),
        f"Omega{suffix}": matrix_in(record["Omega"], size, size),
        f"Y{suffix}": record["Y"][:size],
    }


def _tracker(memory: Record, n: int, size: int) -> Views:
    bank, views = memory["bank"], flattened(memory["tracker"])
    views = {name.removeprefix("parameters."): x for name, x in views.items()}
    views |= {"parameters": views.pop("value")} | {x: views[x][:n] for x in ("estimate", "port")}
    views |= _regression(bank[0, ...], n, size, "_0") | _regression(bank[1, ...], n, size, "_1")
    return views | {x: bank[x] for x in ("energy", "samples")}


def of_designed(block: Block, name: str, n: int) -> Views:
    """Return those of a designed regulator's observer or compensator."""
    views = {name.removeprefix("frame."): x for name, x in of_whole(block, name).items()}
    if "duty" in views:
        views["duty"] = views["duty"][0, ...]
    z, load, v_in = (views.pop(f"model.{x}") for x in ("z", "load", "v_in"))
    return {"z": z[:n], "load": load, "model_v_in": v_in} | views


def of_law(pi: Block, target: Block, n: int, m: int) -> Views:
    """Return those of a PI-PBC; for no states, those of a classical PI but for its last duty."""
    own, views = record_in(pi, "pbc_pi"), of_whole(target, "pbc_target")
    common = {"reference": views["reference"], "integral": own["integral"][:m]}
    if not n:
        return common
    del views["held"]  # which the law's arguments give
    cut = {"state": views["state"][:n], "duty": views["duty"][:m]}
    return common | views | cut | {"ahead": matrix_in(own["ahead"], n, n)}


def of_regulator(block: Block, n: int, m: int) -> Views:
    """Return those that a regulator has beside its parts'."""
    views = of_whole(block, "regulator_memory")
    return views | {"estimate": views["estimate"][:n], "duty": views["duty"][:m]}
