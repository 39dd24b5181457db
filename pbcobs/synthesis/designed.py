"""The two halves of a designed regulator."""

import math

from numpy.typing import ArrayLike

from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs._stored import State
from pbcobs.control.base import Controller, Traits
from pbcobs.control.regulator import Regulator
from pbcobs.converter.topology import Topology
from pbcobs.observers.base import Observer
from pbcobs.observers.setting import Setting
from pbcobs.synthesis.blueprint import Blueprint
from pbcobs.synthesis.report import DesignReport
from pbcobs.synthesis.status import conditions_in, traits_for

_OF_LEARNING = {"learned", "cautious", "probing"}


class DesignedController(Controller):
    """The law that `design` tunes, with soft start and limits. It runs with its own observer.

    Attributes
    ----------
    reference : float
        In V. A new one is approached along the soft start's ramp.
    """

    _KIND = "designed"
    _OWN = ("_blueprint",)

    def __init__(self, blueprint: Blueprint) -> None:
        if not isinstance(blueprint, Blueprint):
            raise TypeError("a DesignedController comes from pbcobs.design(...).controller")
        self._blueprint = blueprint
        n = len(blueprint.design.map)
        self._install(blueprint.compiled, n, 1, blueprint.spec.reference, learns=False)

    @property
    def converter(self) -> Topology:
        """The converter that it was designed for."""
        return self._blueprint.spec.converter

    @property
    def dt(self) -> float:
        """The time from one step to the next, in s: `periods` switching periods."""
        return self._blueprint.spec.step

    @property
    def periods(self) -> int:
        """The switching periods in a step."""
        return self._blueprint.spec.periods

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest duty: those asked for, cut where the output peaks."""
        return self._blueprint.design.low, self._blueprint.design.high

    @property
    def status(self) -> frozenset[str]:
        """What held at the last step.

        ``"missing"``: the sample of v_out, or a sample was too wild to believe; ``"lost"``: v_out,
        for so long that the duty gives the least output; ``"saturated"``: the duty;
        ``"limiting"``: a current; ``"discontinuous"``: the conduction, by the estimate.
        """
        return conditions_in(self._conditions) - _OF_LEARNING

    @property
    def _traits(self) -> Traits:
        return traits_for(self._blueprint.spec, design=self._blueprint)

    def _report(self) -> DesignReport:
        return self._blueprint.report

    def _retarget(self, references: dict[str, float]) -> None:
        self._blueprint.spec.check_reference(references, self.limits, self._blueprint.references)
        self._set_references(references["v_out"])

    def __repr__(self) -> str:
        return f"<DesignedController to {self.reference!r} V of {self.converter!r}, dt={self.dt!r}>"

    def _store(self) -> State:
        return {"blueprint": self._blueprint.stored(), "memory": kernel.memory(self)}

    def _revive(self, state: State) -> None:
        DesignedController.__init__(self, Blueprint.revived(state["blueprint"]))
        kernel.restore(self, state["memory"])


class DesignedObserver(Observer):
    """The Kalman filter that `design` tunes, at its steady gain, with the load as a state.

    It believes the model and v_in, so its currents are as good as those are: the design's report
    says how good. It converges only asymptotically, and its step is fixed.
    """

    _KIND = "designed"
    _RECORD = Blueprint
    _FOLLOWS_DIODES = True

    def __init__(self, blueprint: Blueprint) -> None:
        if not isinstance(blueprint, Blueprint):
            raise TypeError("a DesignedObserver comes from pbcobs.design(...).observer")
        spec = blueprint.spec
        self._start(Setting.of(spec.converter, spec.step, spec.measure, spec.pwm, None), blueprint)

    def _start(self, setting: Setting, tuning: Blueprint) -> None:
        tables = self._tables(setting, tuning)
        self._configure(*tables, setting.initial, tuning.design.v_in, tuning)
        self._setting, self._tuning, self._seam = setting, tuning, None

    @property
    def _design(self) -> Blueprint:
        return self._tuning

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


def regulator_from(blueprint: Blueprint) -> Regulator:
    """Return both halves, joined."""
    return Regulator(DesignedController(blueprint), DesignedObserver(blueprint))


def blueprint_of(controller: DesignedController) -> Blueprint:
    """Return a controller's specification and constants."""
    return controller._blueprint
