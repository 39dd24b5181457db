"""The Kalman-Bucy filter."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks, sampling
from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs.model import MAX_STATES
from pbcobs.observers import tuning
from pbcobs.observers.base import Kind, Measure, Observer, Setting
from pbcobs.topology import Topology


class KalmanBucy(Observer):
    """The Kalman-Bucy filter, sampled exactly. The defaults are the paper's, and are untuned.

    Parameters
    ----------
    converter, dt, measure, pwm, initial
        As for `GPEBO`.
    S : float or array_like
        The spectral density of the process noise, in A²/s and V²/s: a multiple of the identity,
        a diagonal or a matrix.
    H0 : float or array_like
        The covariance of the initial estimate, in A² and V², in the same forms.
    noise : float, optional
        The standard deviation of one sample, in V or A. By default the paper's unit spectral
        density, which amounts to ``1 / sqrt(dt)``.
    """

    def __init__(
        self,
        converter: Topology,
        dt: float,
        *,
        measure: Measure = "v_out",
        pwm: str | None = None,
        initial: ArrayLike | None = None,
        S: ArrayLike = 1.0,
        H0: ArrayLike = 1.0,
        noise: float | None = None,
    ) -> None:
        setting = Setting.of(converter, dt, measure, pwm, initial)
        n = setting.sampled.model.n
        level = 0.0 if noise is None else _checks.finite("noise", _checks.positive("noise", noise))
        start = sampling.columns_of(_covariance("H0", H0, n)).ravel()
        settings = {
            "kind": int(Kind.KALMAN),
            "S": _covariance("S", S, n),
            "covariance": sampling.slots(start, MAX_STATES**2),
            "variance": max(level**2, 1e-100),
            "density": float(noise is None),
        }
        tuning.require_observable(setting)
        self._start(setting, settings)

    def _tables(
        self, setting: Setting, tuning: dict[str, Any]
    ) -> "tuple[kernel.PeriodMap, kernel.SensorRows]":
        plain = setting.sampled
        noisy = sampling.SampledModel(plain.model, plain.dt, plain.pwm, noise=tuning["S"])
        return noisy.compiled, sampling.sensor(plain.model, setting.measure)

    @property
    def covariance(self) -> Array:
        """The covariance H of the present estimate, in A² and V²."""
        n = self._setting.sampled.model.n
        return np.array(self._memory["covariance"][: n * sampling.padded(n)]).reshape(n, -1)[:, :n]


def _covariance(name: str, value: ArrayLike, n: int) -> Array:
    given = _checks.array(name, value)
    if given.shape not in ((), (n,), (n, n)):
        raise ValueError(f"{name} must be a number, {n} numbers or {n} × {n}, got {given.shape}")
    matrix = given if given.ndim == 2 else np.diag(np.broadcast_to(given, n))
    size = np.abs(matrix).max()
    if size > 1e100:
        raise ValueError(f"{name} must be at most 1e100 in size, got {size:g}")
    if np.abs(matrix - matrix.T).max() > 1e-12 * size or (
        np.linalg.eigvalsh(matrix)[0] < -1e-15 * size or matrix.diagonal().min() < 0
    ):
        raise ValueError(f"{name} must be symmetric and positive semidefinite, got {value!r}")
    return (matrix + matrix.T) / 2
