"""The interface of every observer."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._extensible import (
    Extensible,
    assignable,
    overrides,
    restore_attributes,
    returned,
    saved_attributes,
)
from pbcobs._kernel import kernel
from pbcobs._kernel.records import EmulatorTuning
from pbcobs._stored import State
from pbcobs.converter import conduction
from pbcobs.converter.topology import Topology
from pbcobs.observers.batching import Seam, run_series
from pbcobs.observers.setting import Measure, Setting
from pbcobs.observers.stage import PENDING, observer_stage
from pbcobs.sampling.maps import sample
from pbcobs.sampling.sensor import sensor

FEWEST_CHECKED = 64  # rows of a run, for its last quarter to show that a diode blocks


class Observer(Extensible, kernel.Observer):
    """The base class of every observer. For one of your own, define `update` and `predict`.

    Both return the estimate. A loop with a delay acts on the one from `predict`; if that returns
    nothing, the converter's model carries the last one forward. Override `parameters` to report
    ``r_load``, ``p_load`` or ``v_in``, and a `PIPBC` moves its equilibrium with them. Fill or
    override `signals` to have your own recorded. A subclass of a built-in observer may also
    override `step`, which is given neither `dt` nor `v_in`.

    Your attributes are a part of the state: copies and pickles take them along, and `reset` puts
    back what the first step found. For a sweep in other processes, define the class at the top
    level of a module.

    An observer can be copied and pickled at any point of a run. One thread at a time may use it.

    Parameters
    ----------
    converter, dt, measure, pwm, initial
        As for `GPEBO`.
    """

    _KIND = "observer"
    _OWN = ("_setting", "_tuning", "_seam")
    _STEPS = ("update", "predict", "step")
    _RECORD: ClassVar[type[Any] | None] = None  # the kind of its tuning; None for a user's own
    _FOLLOWS_DIODES = False  # under a pwm

    def __init__(
        self,
        converter: Topology,
        dt: float,
        *,
        measure: Measure = "v_out",
        pwm: str | None = None,
        initial: ArrayLike | None = None,
    ) -> None:
        if self._RECORD is None and len(overrides(self, "update", "predict")) < 2:
            raise TypeError(
                f"{type(self).__name__} must define update(y) and predict(u, dt=None, v_in=None)"
            )
        self._start(Setting.of(converter, dt, measure, pwm, initial), EmulatorTuning())

    @functools.cached_property
    def _setting(self) -> Setting:
        raise RuntimeError(
            f"{type(self).__name__} was never initialised; call super().__init__(converter, dt)"
        )

    def _start(self, setting: Setting, tuning: Any) -> None:
        tables = self._tables(setting, tuning)
        self._configure(*tables, setting.initial, setting.circuit.v_in, tuning)
        self._setting, self._tuning = setting, tuning
        self._seam: Seam | None = None
        self._extended = bool(overrides(self, "update", "predict"))

    def _call_override(
        self, name: str, method: Callable[..., Any], /, *args: Any, **kw: Any
    ) -> Any:
        """Keep what a user's own observer returns as its `estimate`."""
        if self._RECORD is not None:
            return method(self, *args, **kw)
        n, before = self._setting.circuit.n, self._estimate()
        estimate = method(self, *args, **kw)
        if estimate is None and name == "predict":
            if not overrides(self, "estimate") and np.array_equal(self._estimate(), before):
                kernel.Observer.predict(self, *args, **kw)
            return self.estimate
        estimate = returned(self, name, "estimate", estimate, n)
        kernel.live_memory(self)["xi"][:] = estimate
        return estimate

    def _tables(
        self, setting: Setting, tuning: Any
    ) -> "tuple[kernel.PeriodMap, kernel.SensorRows]":
        """Return the compiled model that this kind of observer runs on."""
        sampled, port = setting.sampled, self._needs_port(tuning)
        if port:
            sampled = sample(setting.circuit, sampled.dt, sampled.pwm, port=True)
        return sampled.compiled, sensor(setting.circuit, setting.measure, port=port)

    def _needs_port(self, tuning: Any) -> bool:
        """Tell whether that model has a current at the load as an input."""
        return False

    @property
    def _design(self) -> Any:
        return None

    @property
    def converter(self) -> Topology:
        """The converter that the observer believes in."""
        return self._setting.converter

    @property
    def dt(self) -> float:
        """The period, in s."""
        return self._setting.sampled.dt

    @property
    def measure(self) -> tuple[str, ...]:
        """The names of the measurements, in the order in which samples are given."""
        return self._setting.measure

    @property
    def pwm(self) -> str | None:
        """The PWM scheme; None for the averaged model."""
        return self._setting.sampled.pwm

    @property
    def estimate(self) -> Array:
        """The estimate for the observer's present instant, in A and V.

        In an observer of your own it is what was last returned or assigned.
        """
        return self._estimate()

    @estimate.setter
    def estimate(self, state: ArrayLike) -> None:
        if self._RECORD is not None:
            raise AttributeError(f"the estimate of {type(self).__name__} cannot be set")
        states = self._setting.circuit.states
        kernel.live_memory(self)["xi"][:] = _checks.state("estimate", state, states)

    @assignable
    def signals(self) -> dict[str, Any]:
        """The observer's inner signals by name, which `simulate` can record.

        The paper's estimators give its ``xi``, ``Phi``, ``Y``, ``Omega``, ``Delta``, ``omega`` and
        ``theta`` (θ̂), as far as they have them, for a state in A and V and with Φ(0) = I.
        """
        return {}

    @property
    def converged_at(self) -> float | None:
        """When the estimate became exact, in s since the start; None until then.

        Observers that converge only asymptotically never report it.
        """
        return None if self._converged_at < 0 else self._converged_at

    @property
    def converged(self) -> bool:
        """Whether `converged_at` has passed."""
        return self.converged_at is not None

    @property
    def parameters(self) -> dict[str, float]:
        """The estimates of the unknown parameters, in SI units; most observers have none."""
        return {}

    def reset(self) -> None:
        """Forget every sample and start again from the initial estimate."""
        self._reset()
        self._reset_attributes()
        vars(self).pop(PENDING, None)
        self._seam = None

    def run(
        self, u: ArrayLike, y: ArrayLike, t: ArrayLike | None = None, v_in: ArrayLike | None = None
    ) -> Array:
        """Take a series: ``update(y[k])`` and then ``predict(u[k])`` for each row.

        A compiled observer releases the GIL. After an error or Ctrl-C the observer is as it was.
        Consecutive calls give the same result as one call on the joined series.

        Parameters
        ----------
        u : array_like, shape (N,) or (N, m)
            The duty applied after each sample.
        y : array_like, shape (N,) or (N, p)
            The samples, in V or A; NaN is a missing one.
        t : array_like, shape (N,), optional
            Their times in s, increasing, if they are not `dt` apart. The last row is advanced
            by `dt`, which is corrected if the next call continues these times.
        v_in : float or array_like, shape (N,), optional
            The input voltage during each period, in V.

        Returns
        -------
        numpy.ndarray, shape (N, n)
            The estimate at each sample, in A and V.
        """
        setting, stage = self._setting, observer_stage(self)
        attributes = saved_attributes(self) if stage else None
        self._claim()
        if stage:  # which steps it through its public methods
            self._release()
        snapshot = kernel.snapshot(self)
        try:
            estimates, seam = run_series(self, stage, setting, self._seam, u, y, t, v_in)
            if not follows_diodes(self) and len(estimates) >= FEWEST_CHECKED and t is None:
                _check_conduction(setting, estimates, np.asarray(u))
            self._seam = seam
        except BaseException:
            kernel.rewind(self, snapshot)
            if attributes is not None:
                restore_attributes(attributes, self)
            raise
        finally:
            self._release()
        return estimates

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.converter!r}, dt={self.dt!r}>"

    def _imitate(self, original: "Observer") -> None:
        self._start(original._setting, original._tuning)
        original._estimate()  # refuses an observer that is running
        self._seam = original._seam
        kernel.rewind(self, kernel.snapshot(original))

    def _store(self) -> State:
        return {
            "memory": kernel.memory(self),
            "setting": self._setting.arguments,
            "tuning": vars(self._tuning),
            "seam": self._seam and self._seam.stored(self.__copy__()),
        }

    def _revived_tuning(self, setting: Setting, stored: State) -> Any:
        return (self._RECORD or EmulatorTuning)(**stored)

    def _revive(self, state: State) -> None:
        setting = Setting.of(**state["setting"])
        self._start(setting, self._revived_tuning(setting, state["tuning"]))
        kernel.restore(self, state["memory"])
        if state["seam"] is not None:
            self._seam = Seam.revived(self, state["seam"])


def _check_conduction(setting: Setting, states: Array, duties: Array) -> None:
    """Warn if a diode would block all through the last quarter of a run."""
    rows = range(len(states) - 1, 3 * len(states) // 4, -(len(states) // 32))
    pairs = ((states[k], np.atleast_1d(duties[k]).astype(float)) for k in rows)
    dt, lead = setting.sampled.dt, conduction.LEADS[setting.sampled.pwm]
    if all(conduction.ripple_share(setting.circuit, z, u, dt, lead) > 1 for z, u in pairs):
        conduction.warn("the end of this run", dt)


def follows_diodes(observer: Observer) -> bool:
    """Tell whether an observer's model covers discontinuous conduction."""
    return observer._FOLLOWS_DIODES and observer.pwm is not None


def design_of(observer: Observer) -> Any:
    """Return what an observer shares with the only controller that it works with, or None."""
    return observer._design


def setting_of(observer: Observer) -> Setting:
    """Return what an observer was built on."""
    return observer._setting


def tuning_of(observer: Observer) -> Any:
    """Return an observer's record of its tuning."""
    return observer._tuning
