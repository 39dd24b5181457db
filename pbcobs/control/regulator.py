"""An observer and a controller, joined in one compiled step."""

import copy
from typing import Any

import numpy as np

from pbcobs import _stored
from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs.control.pi import PI
from pbcobs.control.pipbc import PIPBC
from pbcobs.observers.base import Observer


class Regulator(kernel.Regulator):
    """Output feedback: each `step` takes a sample and returns the duty.

    The regulator works on the controller and the observer that it is given, not on copies: set
    ``controller.reference`` or read ``observer.converged`` at any time.

    Parameters
    ----------
    controller : PIPBC or PI
        The control law. A `PI` acts on the measured ``v_out``, and the observer only watches.
    observer : Observer
        Supplies the state. It must have the controller's period and states.
    """

    def __init__(self, controller: PIPBC | PI, observer: Observer) -> None:
        if not isinstance(controller, PIPBC | PI):
            raise TypeError(f"controller must be a PIPBC or a PI, got {controller!r}")
        if not isinstance(observer, Observer):
            raise TypeError(f"observer must be an observer, such as GPEBO, got {observer!r}")
        if abs(controller.dt - observer.dt) > 1e-9 * observer.dt:
            raise ValueError(
                f"the controller's dt, {controller.dt!r}, must be the observer's, {observer.dt!r}"
            )
        theirs, channel = observer.converter._model, 0
        if isinstance(controller, PIPBC):
            ours = controller.converter._model
            if (ours.states, ours.m) != (theirs.states, theirs.m):
                raise ValueError(
                    f"the controller's converter, {ours!r}, must have the states and duties of "
                    f"the observer's, {theirs!r}"
                )
        elif theirs.m != 1 or "v_out" not in observer.measure:
            raise ValueError("a PI needs a converter with one duty, and 'v_out' among measure")
        else:
            channel = observer.measure.index("v_out")
        self._configure(controller, observer, channel)

    @property
    def controller(self) -> PIPBC | PI:
        """The controller in use."""
        return self._controller

    @property
    def observer(self) -> Observer:
        """The observer in use."""
        return self._observer

    @property
    def estimate(self) -> Array:
        """The state at the last sample, in A and V."""
        return np.array(self._loop["estimate"][: self.observer.converter._model.n])

    def reset(self) -> None:
        """Return the observer and the controller to their start; the reference stays."""
        self.observer.reset()
        self.controller.reset()
        self._restart()

    def __repr__(self) -> str:
        return f"Regulator({self.controller!r}, {self.observer!r})"

    def __copy__(self) -> "Regulator":
        """Return an independent regulator: one that shared its parts could not be stepped."""
        twin = Regulator(copy.copy(self.controller), copy.copy(self.observer))
        twin._loop = self._loop
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"controller": self.controller, "observer": self.observer, "loop": self._loop}
        return _stored.blank, (type(self),), _stored.stamped(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _stored.opened(state)
        Regulator.__init__(self, state["controller"], state["observer"])
        self._loop = state["loop"]
