"""What an AdaptiveGPEBO has learned, as the plain array that export/c/knowledge.c also uses.

It holds a seal, the values' logarithms, the unknowns and their variances and the duties' offsets in
the last window that was kept, and the lower triangle of the information. Format 1 has the design's
signature in place of the seal.
"""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs.observers.learning import Learning

LARGEST_ENTRY = 1e18  # whose square a float32 still holds
SLACK = 1.001  # on a bound that a fit may reach, for the rounding of float32
_MARK = 6 / 2**27  # two of the seal's last bits in float64, which rounding or printing changes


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
    numbers = np.concatenate([*parts, lower])
    numbers[np.abs(numbers) < np.finfo(np.float32).tiny] = 0  # a subnormal or -0 may not survive
    return _sealed(learning, numbers).tolist()


def _sealed(learning: Learning, numbers: Array) -> Array:
    """Return the numbers rounded to float32, after the seal that holds their checksum."""
    single = numbers.astype("<f4")
    checksum = zlib.crc32(single.tobytes(), int(signature(learning))) % 2**23
    return np.array([-(2**25 + 4 * checksum + _MARK), *single.tolist()])


def _is_intact(learning: Learning, given: Array) -> bool:
    """Tell whether an array is as it was sealed, but for a passage through float32 or text.

    That passage changes at least two bits of the seal. So one changed bit is damage, however small.
    """
    with np.errstate(all="ignore"):  # damage may overflow a float32
        written = _sealed(learning, given[1:])
        agrees = np.float32(given[0]) == np.float32(written[0])
    changed = np.unpackbits(given.view(np.uint8) ^ written.view(np.uint8)).sum()
    return bool(agrees and changed != 1)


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
    if len(given) != length(learning):
        raise ValueError(
            f"this knowledge is cut short or of another design: it has {len(given)} numbers, and "
            f"this design's has {length(learning)}"
        )
    with np.errstate(invalid="ignore"):  # damage may be a signalling NaN
        given = given.astype(float)
    if given[0] != signature(learning) and not _is_intact(learning, given):
        raise ValueError(
            "this knowledge is damaged or of another design: its checksum is wrong. Store at least "
            "9 digits of each number. The converter's values, `unknown` and the names in "
            "`tolerances` must be those that it was learned with"
        )
    q, count = len(learning.tolerances), len(learning.unknown)
    ends = np.cumsum([q, count, count, learning.setting.circuit.m])
    theta, unknown, variance, offset, lower = np.split(given[1:], ends)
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
