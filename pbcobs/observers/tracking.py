"""The observer for real converters: it recovers from disturbances and learns the load."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._kernel import kernel
from pbcobs._kernel.records import PLACES, TrackingTuning
from pbcobs.converter.topology import Topology
from pbcobs.observers import tuning
from pbcobs.observers.base import Observer
from pbcobs.observers.gpebo import paper_signals, symmetric
from pbcobs.observers.setting import Measure, Setting

_INITIAL_ERROR = 0.1  # the standard error of the converter's own values, before any window
# A default window in units of 1/ω₀, for no, one and two unknowns. One unknown is averaged across
# windows, which lets them be short; two need more to be told apart.
_RADIANS = (4.0, 3.0, 3.5)
_PRECISION = 0.05  # the standard error at which a parameter counts as identified
_EVIDENCE = 5.0  # the standard errors by which samples must contradict a held value
_ERROR = 0.3  # the error expected of an anchor, as a share of the state's usual size
_INFLATION = 1.25  # so that the parameters are averaged over about five windows
_ROUNDING = 1e-12  # a singular value of Ω below this share of the largest is rounding noise


class TrackingGPEBO(Observer):
    """GPEBO that starts afresh every window, and can estimate the load and the input voltage.

    It is exact again within two windows of any disturbance, however late it comes.

    Parameters
    ----------
    converter, dt, measure, pwm, initial
        As for `GPEBO`.
    window : float, optional
        In s; by default 3/ω₀ to 4/ω₀, with ω₀ as for `GPEBO`: 3 to 4 √(LC) for a buck.
        The estimate rests on the last one to two windows: longer is quieter, and slower to recover.
    unknown : str or sequence of str
        ``"r_load"``, ``"v_in"`` or both, which start from the converter's values. In the place of
        ``"r_load"``, ``"p_load"`` is a constant power beside the converter's resistor, in W.

    Raises
    ------
    UnobservableError
        If the measurements cannot observe the state.
    """

    _RECORD = TrackingTuning
    _FOLLOWS_DIODES = True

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
        circuit, dt = setting.circuit, setting.sampled.dt
        names = tuning.unknowns_of(unknown)
        periods, found = _window(setting, window, len(names))
        load = tuning.UnknownLoad.of(circuit, names)
        if load.name and "v_out" not in setting.measure:
            raise ValueError(f"estimating {load.name} needs 'v_out' among measure, got {measure!r}")
        record = TrackingTuning(
            scale=found.scale,
            floor=found.floor,
            early_floor=1000 * found.floor,
            joint_floor=100 * found.floor,
            prior=(found.scale / (_ERROR * tuning.typical_state(circuit))) ** 2,
            window=(periods - 0.5) * dt,  # half a period short, for the rounding of the age
            fewest=max(_fewest(circuit.n + len(names)), min(periods / 8, 20)),
            unknown=names,
            channel=setting.measure.index("v_out") if load.name else -1,
            nominal=np.array([load.nominal, circuit.v_in]),
            unit=np.array([load.unit, abs(circuit.v_in) or 1.0]),
            initial_variance=_INITIAL_ERROR**2,
            identified_variance=_PRECISION**2,
            chi2=_EVIDENCE**2,
            inflation=_INFLATION,
            knee=load.knee,
            resistor=load.resistor,
        )
        self._start(setting, record)

    def _needs_port(self, tuning: TrackingTuning) -> bool:
        return tuning.channel >= 0

    @property
    def window(self) -> float:
        """The window in use, a whole number of periods, in s."""
        return math.ceil(self._tuning.window / self.dt) * self.dt

    @property
    def parameters(self) -> dict[str, float]:
        """The estimates of the unknown parameters, in Ω, W and V. An open load is infinite."""
        load, v_in, _ = self._identification
        values = {"r_load": 1 / load if load else math.inf, "p_load": load, "v_in": v_in}
        return {name: values[name] for name in self._tuning.unknown}

    @property
    def identified(self) -> bool:
        """Whether the present window gives possible `parameters`, to 5 %; if not, they are held."""
        return self._identification[2] or not self._tuning.unknown

    @property
    def signals(self) -> dict[str, Any]:
        """The paper's signals for the window in use, at whose start Φ = I.

        Y and Ω are means over that window. γ is infinite, so θ̂ = Ω⁻¹ Y, and ω falls from 1 to 0
        once Ω has full rank. After the states, θ holds the change in the load, in S or W,
        and then that in ``v_in``, in V, if they are unknown.
        """
        memory, record = kernel.memory(self), self._tuning
        older = int(memory["older"])
        count = max(memory["samples"][older] / len(self.measure), 1)
        xi, Phi, Y, Omega = (memory[f"{name}_{older}"] for name in ("xi", "Phi", "Y", "Omega"))
        theta, _, rank, _ = np.linalg.lstsq(symmetric(Omega), Y, rcond=_ROUNDING)
        window = {"xi": xi, "Phi": Phi, "Y": Y / count, "Omega": Omega / count, "theta": theta}
        names = ["v_in" if memory["substituted"] else name for name in record.unknown]
        scale = np.r_[record.scale, [record.unit[PLACES[name]] for name in names]]
        return paper_signals(window | {"learned": np.array(float(rank == len(Y)))}, scale)


def _fewest(size: int) -> int:
    """Return the samples needed to find so many unknowns, and the noise from what is left."""
    return 2 * size + 2


def _window(setting: Setting, window: float | None, q: int) -> tuple[int, tuning.Excitation]:
    dt, fewest = setting.sampled.dt, _fewest(setting.circuit.n + q)
    if window is None:
        natural = (tuning.natural_periods(setting, _RADIANS[q] * 2**k) for k in range(5))
        lengths = [max(periods, fewest) for periods in natural]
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
