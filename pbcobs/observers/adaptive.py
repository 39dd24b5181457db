"""The observer that learns the board's values."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._kernel import kernel, structs
from pbcobs._stored import State, blank
from pbcobs.converter.tolerances import Tolerances, checked_tolerances, share_of, with_factors
from pbcobs.converter.topology import Topology, circuit_of, kind_of
from pbcobs.observers import knowledge, tuning
from pbcobs.observers.base import Observer, tuning_of
from pbcobs.observers.learning import Agility, Learning
from pbcobs.observers.setting import Measure, Setting

_RADIANS = 24  # ω₀ · window: four cycles of the slowest mode tell its frequency and its damping
_ROWS = 2048  # a longer window is kept as the means of several periods
_LONGEST = 10**6  # periods in a window, whose fit then takes seconds
_COUNTED = 4096  # the kernel counts its models modulo this
_NOISE = 2e-4  # of a sample's usual size: about a count of twelve bits


class AdaptiveGPEBO(Observer):
    """Learns the board: its inductances, capacitances and resistances, with error bars.

    It fits the values to each window of samples by least squares, with the tolerances as the prior,
    and keeps the result if the window was excited and is explained. The estimate comes from a
    Kalman filter on the learned model, which follows the state and the load and watches for jumps.

    On its own it updates that filter's covariance in every step. Within a regulator from `design`
    it supplies the fit, and the regulator's filter runs in its place, on tabulated gains.

    Despite its name it is not the paper's observer, which is `GPEBO`. It has no DREM, does not
    converge in finite time, and has no proof.

    Parameters
    ----------
    converter, dt, measure, pwm, initial
        As for `GPEBO`. With a `pwm`, it follows diodes that block.
    unknown : str or sequence of str
        What may jump at any time: ``"r_load"``, ``"v_in"``, both, or ``()``. In the place of
        ``"r_load"``, ``"p_load"`` is a constant power beside the converter's resistor, in W.
    tolerances : mapping of str to float or (float, float), optional
        What to learn, and the share by which each value may be off; by default as in `design`.
        That of ``v_in`` is of its measurement, if it is measured. A pair of factors counts as the
        share to its further end, up to 0.9.
    noise : float or array_like, optional
        The standard deviation of each sample, in V or A. By default it is estimated.
    window : float, optional
        In s; by default 24/ω₀, with ω₀ as for `GPEBO` but without the load: 24 √(LC) for a buck.

    Raises
    ------
    UnobservableError
        If the measurements cannot observe the state.
    """

    _RECORD = Learning
    _FOLLOWS_DIODES = True

    def __init__(
        self,
        converter: Topology,
        dt: float,
        *,
        measure: Measure = "v_out",
        pwm: str | None = None,
        initial: ArrayLike | None = None,
        unknown: str | Sequence[str] = "r_load",
        tolerances: Tolerances | None = None,
        noise: ArrayLike | None = None,
        window: float | None = None,
    ) -> None:
        setting = Setting.of(converter, dt, measure, pwm, initial)
        self._start(setting, learning_of(setting, unknown, tolerances, noise, window))

    def _needs_port(self, tuning: Learning) -> bool:
        return tuning.load.name == "p_load"  # for the mean output; its filter has its own model

    @property
    def window(self) -> float:
        """The window in use, in s."""
        return float(self._tuning.rows * self._tuning.block * self.dt)

    @property
    def identified(self) -> bool:
        """Whether a window has been kept; until then the values are the converter's own."""
        return self._identification[2]

    @property
    def why_not_learned(self) -> dict[str, Any]:
        """The reasons why it is not `identified`, by name; empty once it is.

        ``"no_fit"``: no window has been fitted yet. ``"no_excitation"``: the samples moved too
        little. Both are True. ``"at_bound"`` has the names of the values that the fit took as far
        as they may go. ``"misfit"`` is the RMS error that the fit left, over that of the samples
        about their mean.
        """
        return {} if self.identified else reasons_of(self)

    @property
    def parameters(self) -> dict[str, float]:
        """The unknown and the learned values, in SI units. An open load is infinite."""
        load, v_in, _ = self._identification
        tracked = {"r_load": 1 / load if load > 0 else math.inf, "p_load": load, "v_in": v_in}
        named = values_of(self, tracked, kernel.live_memory(self)["known.theta"])
        return {name: float(value) for name, value in named.items()}

    @property
    def standard_errors(self) -> dict[str, float]:
        """Of the `parameters`, in the same units.

        Voltages alone cannot give the scale of the impedances. There the tolerances are all that is
        known, and these errors say so.
        """
        learning, memory, values = self._tuning, kernel.live_memory(self), self.parameters
        circuit, unit = self._setting.circuit, learning.load.unit
        variances = zip(learning.tolerances, covariance_of(self).diagonal(), strict=True)
        errors = {name: abs(values[name]) * math.sqrt(variance) for name, variance in variances}
        for k, name in enumerate(learning.unknown):
            tracked = memory["filter.P"].diagonal()[circuit.n + k]
            fitted = memory["known.unknown_variance"][k]
            if name != "r_load":
                errors[name] = math.sqrt(tracked + fitted)
                continue
            in_window = max(circuit.port.conductance + memory["known.unknown"][k], unit / 10)
            fitted = (
                fitted * max(1 / values[name] / in_window, 1) ** 2 if self.identified else unit**2
            )
            errors[name] = math.sqrt(tracked + fitted) * values[name] ** 2
        return {name: errors[name] for name in values}

    @property
    def signals(self) -> dict[str, Any]:
        """The `parameters`, and what the filter holds, which `simulate` can record.

        ``duty_offset`` is what the plant adds to each duty, as a dead time does. ``innovation`` is
        each sample less its prediction, and ``noise`` its standard deviation, in V or A.
        ``windows`` counts those that were learned from.
        """
        memory, m, p = kernel.live_memory(self), self._setting.circuit.m, len(self.measure)
        offsets = memory["filter.x"][self._setting.circuit.n + len(self._tuning.unknown) :]
        return self.parameters | {
            "duty_offset": _checks.lone(offsets[:m].copy()),
            "innovation": _checks.lone(memory["filter.innovation"][:p].copy()),
            "noise": _checks.lone(np.sqrt(memory["filter.noise"][:p])),
            "windows": int(memory["known.kept"]),
        }

    @property
    def learned(self) -> Topology:
        """The converter with the `parameters` as its values."""
        own, values = self.converter.parameters, self.parameters
        if values.get("v_in", 1) <= 0:  # no converter has such an input, so it keeps its own
            own = {name: x for name, x in own.items() if name != "v_in"}
        factors = {x: values[x] / own[x] for x in self._tuning.tolerances if x in own}
        tracked = {x: values[x] for x in self._tuning.unknown if x in own}
        return with_factors(self.converter, factors).replace(**tracked)

    @property
    def knowledge(self) -> list[float] | None:
        """What it has learned of the values, as plain numbers; None until it is `identified`.

        Set it on an observer of the same design to start from there: a regulator then skips its
        probe. `reset` forgets it. In C, ``pbc_save`` and ``pbc_restore`` use the same numbers.
        """
        return knowledge.packed(self._tuning, kernel.memory(self)) if self.identified else None

    @knowledge.setter
    def knowledge(self, numbers: ArrayLike) -> None:
        memory = kernel.memory(self) | knowledge.unpacked(self._tuning, numbers)
        adopted = (memory["adopted"] + 1) % _COUNTED  # so that a law that had lost trust regains it
        window = {f"window.{name}": 0 for name in ("rows", "periods", "after_jump", "overdue")}
        kernel.restore(self, memory | window | {"identified": 1, "adopted": adopted})

    def _store(self) -> State:
        learning = self._tuning
        asked = {x.name: getattr(learning, x.name) for x in dataclasses.fields(learning)}
        del asked["setting"]
        return super()._store() | {"tuning": asked | {"agility": vars(learning.agility)}}

    def _revived_tuning(self, setting: Setting, stored: State) -> Learning:
        fields: State = stored | {"agility": Agility(**stored["agility"])}
        return Learning(setting, **fields)


def learning_of(
    setting: Setting,
    unknown: Any,
    tolerances: object,
    noise: object,
    window: object,
    rows: int = _ROWS,
    radian: float | None = None,
    observable: bool = True,
) -> Learning:
    """Check the arguments of an AdaptiveGPEBO, whose window is to have at most so many rows."""
    circuit, dt, p = setting.circuit, setting.sampled.dt, len(setting.measure)
    names = tuning.unknowns_of(unknown)
    checked = checked_tolerances(setting.converter, tolerances)
    shares = {name: share_of(x) for name, x in checked.items() if name not in names}
    for what, count in ("values", len(shares)), ("measurements", p):
        if count > (limit := structs.capacity(f"PBC_{what.upper()}")):
            raise ValueError(f"AdaptiveGPEBO takes up to {limit} {what}, got {count}")
    if observable:  # twin phases hide their difference, which a regulator can leave to decay
        tuning.require_observable(setting)

    if noise is None:
        rows_of = np.array([circuit.row(name) for name in setting.measure])
        deviations = _NOISE * (np.abs(rows_of) @ tuning.typical_state(circuit)).max(axis=1)
    elif not ((deviations := _checks.each("noise", noise, p)) > 1e-30).all():
        raise ValueError(
            f"noise must be positive, got {noise!r}; leave it out to have it estimated"
        )

    radian = radian or _radian(setting.converter)
    fewest = 8 * (circuit.n + len(names) + circuit.m + len(shares))  # two for each, in a quarter
    if window is None:
        periods = min(max(_RADIANS * radian / dt, fewest), _LONGEST)
    elif not fewest - 0.5 <= (periods := _checks.positive("window", window) / dt) <= _LONGEST:
        raise ValueError(
            f"the window must be from {fewest} to {_LONGEST} periods, {fewest * dt:.3g} to "
            f"{_LONGEST * dt:.3g} s, to tell so many values; got {window!r}"
        )
    block = math.ceil(round(periods) / rows)
    rows = round(periods / block)
    learning = Learning(setting, names, shares, deviations, noise is not None, radian, rows, block)
    learning.compiled  # noqa: B018, so that a value that cannot vary is refused here
    return learning


def with_tuning(learning: Learning) -> AdaptiveGPEBO:
    """Return a fresh observer that has a given tuning."""
    observer: AdaptiveGPEBO = blank(AdaptiveGPEBO)
    observer._start(learning.setting, learning)
    return observer


def _radian(converter: Topology) -> float:
    """Return 1/ω₀ in s, without the load, whose damping would hide a resonance."""
    unloaded = converter.replace(r_load=math.inf) if "r_load" in converter.parameters else converter
    return circuit_of(unloaded).radian(circuit_of(unloaded).probes[1])


def values_of(observer: AdaptiveGPEBO, tracked: Mapping[str, Any], theta: Array) -> dict[str, Any]:
    """Name what the kernel holds: the load and the input, and logarithms on the last axis."""
    learning, own = tuning_of(observer), observer.converter.parameters
    learned = {
        name: tracked[name] if name == "v_in" else own[name] * np.exp(theta[..., k])
        for k, name in enumerate(learning.tolerances)
    }
    return {name: tracked[name] for name in learning.unknown} | learned


def reasons_of(observer: AdaptiveGPEBO) -> dict[str, Any]:
    """Name why no window has been kept since the model was last in doubt."""
    memory, names = kernel.live_memory(observer), tuning_of(observer).tolerances
    details = {
        "no_fit": True,
        "no_excitation": True,
        "at_bound": tuple(x for k, x in enumerate(names) if int(memory["bounded"]) >> k & 1),
        "misfit": math.sqrt(memory["unexplained"]),
    }
    bits = int(memory["reasons"])
    return {x: y for x, y in details.items() if bits & structs.capacity(f"PBC_{x.upper()}")}


def relative_errors(observer: AdaptiveGPEBO) -> dict[str, float]:
    """Return the standard errors of the values, and of products such as L·C, as shares."""
    names, covariance = [*tuning_of(observer).tolerances], covariance_of(observer)
    kinds = [kind_of(observer.converter, name) for name in names]
    variances = dict(zip(names, covariance.diagonal(), strict=True))
    for i, j in itertools.product(range(len(names)), repeat=2):
        if (kinds[i], kinds[j]) == ("inductance", "capacitance"):
            variances[f"{names[i]}·{names[j]}"] = covariance[np.ix_([i, j], [i, j])].sum()
    return {name: math.sqrt(max(variance, 0)) for name, variance in variances.items()}


def covariance_of(observer: AdaptiveGPEBO) -> Array:
    """Return that of the learned values' logarithms, in the order of their tolerances."""
    learning, memory = tuning_of(observer), kernel.memory(observer)
    sigma = learning.prior_information(memory["known.theta"]) ** -0.5
    information = memory["known.information"]
    gains, axes = np.linalg.eigh(information * sigma * sigma[:, None])
    axes *= sigma[:, None]
    return np.asarray(axes / (1 + np.maximum(gains, 0)) @ axes.T)
