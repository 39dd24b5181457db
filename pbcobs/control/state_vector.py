"""A regulator's memory as one vector."""

import numpy as np

from pbcobs._checks import Array
from pbcobs._extensible import in_python, restore_attributes, saved_attributes
from pbcobs._kernel import kernel
from pbcobs._stored import State
from pbcobs.control.regulator import Regulator


class StateVector:
    """All that a regulator's step changes, as a vector whose first entry says that it is set.

    The attributes of parts in Python need not be numbers. They are kept here, and that entry
    numbers them from one.
    """

    def __init__(self, regulator: Regulator) -> None:
        self._regulator = regulator
        self._parts = [regulator.controller, regulator.observer, regulator]
        self._layout = [kernel.memory(part) for part in self._parts]
        self._in_python = self._parts if any(map(in_python, self._parts)) else []
        self._saved: list[list[State]] = []
        self.start = self.save()

    def save(self) -> Array:
        """Return the vector of the regulator as it is now."""
        arrays = (x.ravel() for part in self._parts for x in kernel.memory(part).values())
        if self._in_python:
            self._saved.append(saved_attributes(*self._in_python))
        return np.concatenate([[len(self._saved) or 1.0], *arrays])

    def restore(self, x: Array) -> Regulator:
        """Put the regulator in the state `x`; zero stands for the one that it started in."""
        x, at = x if x[0] else self.start, 1
        for part, layout in zip(self._parts, self._layout, strict=True):
            memory = {}
            for name, like in layout.items():
                memory[name], at = x[at : at + like.size].reshape(like.shape), at + like.size
            if "reference" in memory and memory["reference"] != self._regulator.reference:
                self._regulator.reference = float(memory["reference"])  # its tables depend on it
            kernel.restore(part, memory)
        if self._in_python:
            restore_attributes(self._saved[max(round(x[0]), 1) - 1], *self._in_python)
        return self._regulator
