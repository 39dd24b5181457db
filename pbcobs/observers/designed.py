"""The observer of a designed regulator."""

import math

from numpy.typing import ArrayLike

from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs._stored import State
from pbcobs.observers.base import Observer
from pbcobs.observers.setting import Setting
from pbcobs.synthesis.blueprint import Blueprint


class DesignedObserver(Observer):
    """The Kalman filter that `design` tunes, at its steady gain, with the load as a state.

    It believes the model and v_in, so its currents are as good as those are: the design's report
    says how good. It converges only asymptotically, and its step is fixed.
    """

    _KIND = "designed"
    _FOLLOWS_DIODES = True

    def __init__(self, blueprint: Blueprint) -> None:
        if not isinstance(blueprint, Blueprint):
            raise TypeError("a DesignedObserver comes from pbcobs.design(...).observer")
        spec = blueprint.spec
        self._start(Setting.of(spec.converter, spec.step, spec.measure, spec.pwm, None), blueprint)

    def _start(self, setting: Setting, tuning: Blueprint) -> None:
        tables = self._tables(setting, tuning)
        self._configure(*tables, setting.initial, tuning.design.v_in, tuning.tables)
        self._setting, self._tuning, self._seam = setting, tuning, None

    @property
    def parameters(self) -> dict[str, float]:
        """The load as a resistance, in Ω, whatever it really is. An open one is infinite."""
        conductance = self._identification[0]
        return {"r_load": 1 / conductance if conductance else math.inf}

    def run(
        self, u: ArrayLike, y: ArrayLike, t: ArrayLike | None = None, v_in: ArrayLike | None = None
    ) -> Array:
        """As `Observer.run`, for samples that are `dt` apart."""
        if t is not None:
            raise ValueError("the designed observer has a fixed step, so it takes no t")
        return super().run(u, y, None, v_in)

    def _store(self) -> State:
        return {"memory": kernel.memory(self), "blueprint": self._tuning.stored()}

    def _revive(self, state: State) -> None:
        DesignedObserver.__init__(self, Blueprint.revived(state["blueprint"]))
        kernel.restore(self, state["memory"])
