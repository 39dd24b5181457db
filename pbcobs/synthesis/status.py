"""What a designed controller, of either method, tells its user and its loop."""

from typing import Any

from pbcobs.control.base import Traits
from pbcobs.synthesis.specification import Specification

_CONDITIONS = {
    "learned": 0x01,
    "missing": 0x02,
    "cautious": 0x04,
    "saturated": 0x10,
    "limiting": 0x20,
    "discontinuous": 0x40,
    "lost": 0x80,
    "probing": 0x100,
}  # as the kernel's status.h has them


def conditions_in(bits: int) -> frozenset[str]:
    """Name the bits of the kernel's status."""
    return frozenset(name for name, bit in _CONDITIONS.items() if bits & bit)


def traits_for(spec: Specification, **own: Any) -> Traits:
    """Return the traits of a controller that was designed to a specification."""
    names = "delay", "periods", "measure_v_in", "envelope", "current_limit"
    return Traits(on_output=True, **own, **{name: getattr(spec, name) for name in names})
