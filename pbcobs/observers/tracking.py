"""The observer for real converters: it recovers from disturbances and learns the load."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks, sampling
from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs.equilibrium import steady_states
from pbcobs.model import MAX_STATES, PortHamiltonian
from pbcobs.observers import tuning
from pbcobs.observers.base import Kind, Measure, Observer, Setting
from pbcobs.topology import Topology

PARAMETERS = ("r_load", "v_in")  # as tracking.pxd numbers them

_FIRST_DOUBT = 0.1**2  # the variance of the converter's own values, before any window
# Radians of the slowest mode in a default window, for no, one and two unknowns. One unknown is
# averaged across windows, which lets them be short; two need more to be told apart.
_RADIANS = (4.0, 3.0, 3.5)
_PRECISION = 0.05  # the standard error at which a parameter counts as identified
_EVIDENCE = 5.0  # the standard errors by which samples must contradict a held value
_ERROR = 0.3  # the error expected of an anchor, as a share of the state's usual size
_FADING = 1.25  # so that the parameters are averaged over about five windows


class TrackingGPEBO(Observer):
    """GPEBO that starts afresh every window, and can estimate the load and the input voltage.

    It is exact again within two windows of any disturbance, however late it comes.

    Parameters
    ----------
    converter, dt, measure, pwm, initial
        As for `GPEBO`.
    window : float, optional
        In s; by default three to four radians of the converter's slowest mode.
        The estimate rests on the last one to two windows: longer is quieter, and slower to recover.
    unknown : str or sequence of str
        ``"r_load"``, ``"v_in"`` or both. They start from the converter's values.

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
        window: float | None = None,
        unknown: str | Sequence[str] = (),
    ) -> None:
        setting = Setting.of(converter, dt, measure, pwm, initial)
        model, dt = setting.sampled.model, setting.sampled.dt
        names = _checks.names("unknown", unknown)
        for name in set(names) - set(PARAMETERS):
            raise ValueError(_checks.not_among("parameter to estimate", name, PARAMETERS))
        indices = sorted(map(PARAMETERS.index, names))
        periods, found = _window(setting, window, len(indices))
        size = _typical_state(model)

        conductance, load_unit, channel = 0.0, 1.0, -1
        if "r_load" in names:
            port = sampling.with_load_port(converter, dt, pwm).port
            if port is None or "v_out" not in setting.measure:
                raise ValueError(f"estimating r_load needs 'v_out' among measure, got {measure!r}")
            row = model._row("v_out")[0]
            admittance = tuning.natural_rates(model)[0] / (row @ model.Q @ row)
            conductance, channel = port.conductance, setting.measure.index("v_out")
            load_unit = max(conductance, 0.05 * admittance)  # an open load gives no scale
        units = [float(load_unit), abs(float(model.E[0])) or 1.0]
        windows = {
            "prior": sampling.slots((found.scale / (_ERROR * size)) ** 2, MAX_STATES),
            "nominal": [conductance, float(model.E[0])],
            "unit": units,
            "per_unit": [1 / unit for unit in units],
            "window": (periods - 0.5) * dt,  # half a period short, for the rounding of the age
            "fewest": max(_fewest(model.n + len(indices)), min(periods / 8, 20)),
            "precision": _PRECISION**2,
            "credence": _EVIDENCE**-2,
            "first_doubt": _FIRST_DOUBT,
            "early_floor": 1000 * found.floor,
            "joint_floor": 100 * found.floor,
            "fading": _FADING,
            "unknown": [*indices, 0, 0][:2],
            "q": len(indices),
            "channel": channel,
        }
        scale = sampling.slots(found.scale, MAX_STATES)
        settings = {"scale": scale, "floor": found.floor, "windows": windows}
        self._start(setting, {"kind": int(Kind.TRACKING), **settings})

    def _tables(
        self, setting: Setting, tuning: dict[str, Any]
    ) -> "tuple[kernel.PeriodMap, kernel.SensorRows]":
        sampled = setting.sampled
        if tuning["windows"]["channel"] >= 0:
            sampled = sampling.with_load_port(setting.converter, sampled.dt, sampled.pwm)
        return sampled.compiled, sampling.sensor(sampled.model, setting.measure, sampled.port)

    @property
    def window(self) -> float:
        """The window in use, a whole number of periods, in s."""
        return math.ceil(self._tuning["windows"]["window"] / self.dt) * self.dt

    @property
    def parameters(self) -> dict[str, float]:
        """The estimates of the unknown parameters, in Ω and V. An open load is infinite."""
        windows = self._tuning["windows"]
        conductance, v_in = self._tracker["parameter"]
        values = (1 / conductance if conductance else math.inf, v_in)
        return {PARAMETERS[i]: values[i] for i in windows["unknown"][: windows["q"]]}

    @property
    def identified(self) -> bool:
        """Whether the present window gives possible `parameters`, to 5 %; if not, they are held."""
        return bool(self._tracker["identified"]) or not self._tuning["windows"]["q"]


def _fewest(size: int) -> int:
    """Return the samples needed to find so many unknowns, and the noise from what is left."""
    return 2 * size + 2


def _window(setting: Setting, window: float | None, q: int) -> tuple[int, tuning.Excitation]:
    dt, fewest = setting.sampled.dt, _fewest(setting.sampled.model.n + q)
    if window is None:
        lengths = [
            max(tuning.natural_periods(setting, _RADIANS[q] * 2**k), fewest) for k in range(5)
        ]
    else:
        lengths = [round(min(_checks.positive("window", window) / dt, 1e12))]
    studies = (tuning.excitation(setting, periods, 0.0) for periods in lengths if periods >= fewest)
    if found := tuning.soundest(studies):
        return round(found.horizon / dt), found
    tuning.require_observable(setting)
    raise ValueError(
        f"a window of {lengths[-1] * dt:.3g} s is too short to determine the state; it needs at "
        f"least {fewest} periods and a fair part of the converter's slowest transient"
    )


def _typical_state(model: PortHamiltonian) -> Array:
    """Return the size of each state if it held as much energy as the fullest does at half duty."""
    rest = steady_states(model, tuning.probe_duties(model.m)[1:2])[0]
    return model._unit * (np.abs(np.nan_to_num(rest) / model._unit).max() or 1 / model._unit.max())
