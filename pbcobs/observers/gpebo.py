"""The paper's finite-time observer, and its asymptotic form."""

import dataclasses
import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs._kernel.records import DremTuning
from pbcobs.converter.topology import Topology
from pbcobs.observers import tuning
from pbcobs.observers.base import Observer
from pbcobs.observers.setting import Measure, Setting


class Adaptive(Observer):
    """An observer that estimates θ with a gain γ."""

    _RECORD: ClassVar[type[Any]] = DremTuning

    @property
    def gamma(self) -> float:
        """The adaptation gain γ in use, for a state in A and V."""
        with np.errstate(over="ignore"):
            per_Delta = np.prod(self._scale) ** 2
            return float(self._tuning.gamma * per_Delta * per_Delta)

    @property
    def _scale(self) -> Array:
        return getattr(self._tuning, "scale", np.ones(self._setting.circuit.n))

    @property
    def signals(self) -> dict[str, Any]:
        """The paper's signals; see `Observer.signals`."""
        signals = paper_signals(kernel.memory(self), self._scale)
        theta0 = np.broadcast_to(self._tuning.theta0, self._scale.shape)
        return signals | {
            "xi": signals["xi"] - signals["Phi"] @ theta0,
            "Y": signals["Y"] + signals["Omega"] @ theta0,
            "theta": signals["theta"] + theta0,
        }


class Filtered(Adaptive):
    """One whose regression can pass through the paper's filter."""

    @property
    def lam(self) -> float:
        """The filter pole λ in use, in 1/s."""
        return float(self._tuning.lam)


class GPEBO(Filtered):
    """The finite-time observer of the paper: GPEBO with DREM.

    From `converged_at` on the estimate is exact, as long as the model is. It estimates the
    initial state once, so it does not notice a later disturbance.

    Parameters
    ----------
    converter : Topology
        The converter to observe.
    dt : float
        The sampling period, in s; with `pwm`, the switching period.
    measure : str or sequence of str
        The outputs or states that are sampled.
    pwm : {None, "trailing", "leading", "center"}
        None for the averaged model. Otherwise the exact switched one, with the on-time at the
        start, the end or the middle of the period, sampled just before the period starts.
    initial : array_like, optional
        The paper's ξ(0), in A and V; zero by default. The first estimate is ``ξ(0) + θ̂(0)``.
    converge_in : float, optional
        The time to converge within, in s, at any steady duty from 0.25 to 0.75. By default,
        about 2/ω₀, where ω₀ is the converter's slowest natural frequency in rad/s: 2 √(LC) for a
        buck. Shorter times amplify noise.
    gamma : float, optional
        The paper's adaptation gain γ, for a state in A and V, in place of `converge_in`.
    lam : float, optional
        The paper's filter pole λ, in 1/s. By default a hundredth of ``1 / converge_in``.
    mu : float
        The paper's clipping level μ, in (0, 1).
    theta0 : array_like, optional
        The paper's θ̂(0), a guess of the error of ξ(0), in A and V; zero by default.

    Raises
    ------
    UnobservableError
        If the measurements cannot observe the state.
    """

    def __init__(
        self,
        converter: Topology,
        dt: float,
        *,
        measure: Measure = "v_out",
        pwm: str | None = None,
        initial: ArrayLike | None = None,
        converge_in: float | None = None,
        gamma: float | None = None,
        lam: float | None = None,
        mu: float = 1e-6,
        theta0: ArrayLike | None = None,
    ) -> None:
        setting, theta0 = started_at(Setting.of(converter, dt, measure, pwm, initial), theta0)
        if not 1e-100 <= (mu := _checks.real("mu", mu)) < 1:
            raise ValueError(f"mu must be in [1e-100, 1), got {mu!r}")
        record = _drem_tuning(setting, converge_in, gamma, lam, mu)
        self._start(setting, dataclasses.replace(record, theta0=theta0))


class AsymptoticGPEBO(Filtered):
    """GPEBO with DREM but without the finite-time step: the estimate is ``ξ + Φθ̂``.

    Parameters
    ----------
    converter, dt, measure, pwm, initial, theta0
        As for `GPEBO`.
    gamma, lam : float, optional
        As for `GPEBO`. By default the error of θ̂ has halved when `GPEBO` would converge.
    """

    def __init__(
        self,
        converter: Topology,
        dt: float,
        *,
        measure: Measure = "v_out",
        pwm: str | None = None,
        initial: ArrayLike | None = None,
        gamma: float | None = None,
        lam: float | None = None,
        theta0: ArrayLike | None = None,
    ) -> None:
        setting, theta0 = started_at(Setting.of(converter, dt, measure, pwm, initial), theta0)
        record = _drem_tuning(setting, None, gamma, lam, 0.5)
        # Clipping ω at zero leaves θ_FCT = θ̂.
        self._start(setting, dataclasses.replace(record, mu=1.0, theta0=theta0))

    @property
    def converged_at(self) -> None:
        """None: this observer converges only asymptotically."""
        return None


def started_at(setting: Setting, theta0: ArrayLike | None) -> tuple[Setting, Array]:
    """Return the setting with θ̂(0) moved into ξ(0), and θ̂(0). No estimate depends on the split."""
    theta0 = _checks.state("theta0", theta0, setting.circuit.states)
    return dataclasses.replace(setting, initial=setting.initial + theta0), theta0


def bounded_gain(gamma: float | None, default: float) -> float:
    """Return a gradient's γ, within a range where its inverse is still a number."""
    return min(max(default if gamma is None else _checks.positive("gamma", gamma), 1e-100), 1e100)


def paper_signals(memory: dict[str, Array], scale: Array) -> dict[str, Any]:
    """Return the signals for Φ(0) = I, from a memory whose Φ started at the diagonal `scale`."""
    Omega = symmetric(memory["Omega"])
    Delta = max(np.linalg.det(Omega), 0.0)  # Ω is semidefinite, but for rounding
    return {
        "xi": memory["xi"],
        "Phi": memory["Phi"] / scale,
        "Y": memory["Y"] / scale,
        "Omega": Omega / np.outer(scale, scale),
        "Delta": float(Delta / np.prod(scale) ** 2),
        "omega": float(1 - memory["learned"]),
        "theta": memory["theta"] * scale,
    }


def symmetric(upper: Array) -> Array:
    """Return the symmetric matrix that has this upper triangle."""
    return np.triu(upper) + np.triu(upper, 1).T


def _drem_tuning(
    setting: Setting, converge_in: float | None, gamma: float | None, lam: float | None, mu: float
) -> DremTuning:
    """Return the kernel's tuning, with γ such that ``γ ∫Δ² dt`` reaches −ln(1 − μ) in time."""
    if converge_in is not None and gamma is not None:
        raise ValueError("give converge_in or gamma, not both: each determines the other")
    found = tuning.study(setting, converge_in, lam)
    if gamma is None:
        log_gamma = math.log(-math.log1p(-mu)) - found.log_integral
        if converge_in is None:  # enough even if half of the samples go missing
            log_gamma += len(found.scale) * math.log(4)
    else:
        log_gamma = math.log(_checks.positive("gamma", gamma)) - 4 * np.log(found.scale).sum()
    return DremTuning(
        scale=found.scale,
        gamma=math.exp(min(max(log_gamma, -230), 230)),
        lam=found.lam,
        mu=mu,
        floor=found.floor,
        faded=max(2 ** (-300 / len(found.scale)), 1e-30),
    )
