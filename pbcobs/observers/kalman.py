"""The Kalman-Bucy filter."""

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs._kernel.records import KalmanTuning
from pbcobs.converter.topology import Topology
from pbcobs.observers import tuning
from pbcobs.observers.base import Observer
from pbcobs.observers.setting import Measure, Setting
from pbcobs.sampling.maps import sampled_models
from pbcobs.sampling.sensor import sensor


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

    _RECORD = KalmanTuning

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
        n = setting.circuit.n
        level = 0.0 if noise is None else _checks.finite("noise", _checks.positive("noise", noise))
        record = KalmanTuning(
            H0=_covariance("H0", H0, n),
            S=_covariance("S", S, n),
            variance=max(level**2, 1e-100),
            density=float(noise is None),
        )
        tuning.require_observable(setting)
        self._start(setting, record)

    def _tables(
        self, setting: Setting, tuning: KalmanTuning
    ) -> "tuple[kernel.PeriodMap, kernel.SensorRows]":
        plain = setting.sampled
        noisy = sampled_models([setting.circuit], plain.dt, plain.pwm, False, tuning.S)[0]
        return noisy.compiled, sensor(setting.circuit, setting.measure)

    @property
    def covariance(self) -> Array:
        """The covariance H of the present estimate, in A² and V²."""
        return kernel.memory(self)["covariance"]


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
