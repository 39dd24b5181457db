"""What an AdaptiveGPEBO has learned, as the plain array that export/c/knowledge.c also uses.

It holds the design's signature, the values' logarithms, the unknowns and their variances and the
duties' offsets in the last window that was kept, and the lower triangle of the information.
"""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from pbcobs.observers.learning import Learning

LARGEST_ENTRY = 1e18  # whose square a float32 still holds
SLACK = 1.001  # on a bound that a fit may reach, for the rounding of float32


def signature(learning: Learning) -> float:
    """Return a whole number from 1 to 2²⁴ that tells designs apart; a float32 holds it exactly."""
    converter = learning.setting.converter
    values = [f"{name}={value:.6g}" for name, value in converter.parameters.items()]
    words = [type(converter).__name__, *values, *learning.unknown, ";", *learning.tolerances]
    return float(1 + zlib.crc32(" ".join(words).encode()) % 2**24)


def length(learning: Learning) -> int:
    """Return how many numbers the array has."""
    q = len(learning.tolerances)
    return 1 + q + 2 * len(learning.unknown) + learning.setting.circuit.m + q * (q + 1) // 2


def packed(learning: Learning, memory: Mapping[str, Any]) -> list[float]:
    """Return the array, from the kernel's memory."""
    parts = [memory[f"known.{name}"] for name in ("theta", "unknown", "unknown_variance", "offset")]
    lower = memory["known.information"][np.tril_indices(len(learning.tolerances))]
    return [signature(learning), *np.concatenate([*parts, lower]).tolist()]


def unpacked(learning: Learning, knowledge: Any) -> dict[str, Any]:
    """Check an array, and return the entries of the kernel's memory that it sets."""
    try:
        given = np.asarray(knowledge)
    except ValueError:  # ragged
        given = np.asarray(None)
    if given.ndim != 1 or given.dtype.kind not in "fiu":
        raise TypeError(
            "knowledge must be the list of numbers from an observer that has identified its "
            f"board, got {knowledge!r:.60}"
        )
    if len(given) != length(learning) or given[0] != signature(learning):
        raise ValueError(
            "this knowledge is of another design: the converter's values, `unknown` and the names "
            "in `tolerances` must be those that it was learned with"
        )
    q, count = len(learning.tolerances), len(learning.unknown)
    ends = np.cumsum([q, count, count, learning.setting.circuit.m])
    theta, unknown, variance, offset, lower = np.split(given[1:].astype(float), ends)
    information = np.zeros((q, q))
    information[np.tril_indices(q)] = information.T[np.tril_indices(q)] = lower
    total = information + np.diag(learning.sigma**-2.0)
    last = learning.compiled.record["sizes"]["tracked"] - 1
    if not (
        (np.abs(given) <= LARGEST_ENTRY).all()
        and (np.abs(offset) <= SLACK * learning.compiled.record["highest"][last]).all()
        and (variance >= 0).all()
        and (np.abs(theta) <= SLACK * learning.furthest).all()
        and (total.diagonal() > 0).all()
        and (total**2 <= SLACK * np.outer(total.diagonal(), total.diagonal())).all()
    ):
        raise ValueError("this knowledge is damaged: it has numbers that no fit gives")
    known = {"theta": theta, "unknown": unknown, "unknown_variance": variance, "offset": offset}
    score = information @ theta + learning.prior_information(theta) * theta
    known |= {"information": information, "score": score}
    counts = {"kept": 1, "agreed": 0, "resting": 0, "rejected": 0}
    return {f"known.{name}": x for name, x in (known | counts).items()} | {"filter.offset": offset}
