"""Component values from a recording, by least squares on the simulated measurements."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._progress import Progress
from pbcobs.converter.topology import Topology, circuit_of, may_be_zero, must_be_positive
from pbcobs.recordings.recording import Recording
from pbcobs.recordings.signals import Signals

_UNDETERMINED = 0.3  # the relative standard error past which a value means little
_LEAST_DROP = 1e-4  # V
_TETHER = 0.5  # holds what the data leaves free near its start, and costs the rest nothing


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` found.

    Attributes
    ----------
    converter : Topology
        The converter with the fitted values.
    standard_errors : dict of str to float
        Of each fitted value, in its unit, allowing for a residual that is not white. Infinite
        if other values can make up for it entirely.
    undetermined : tuple of str
        The values that the data does not fix to within 30 %. Do not rely on them.
    residual : dict of str to float
        The RMS difference between model and recording for each measurement, in V or A.
    t : numpy.ndarray
        The times of the rows used, in s.
    measured, modelled : dict of str to numpy.ndarray
        Each measurement as recorded, and as the fitted model gives it.
    """

    converter: Topology
    standard_errors: dict[str, float]
    undetermined: tuple[str, ...]
    residual: dict[str, float]
    t: Array = dataclasses.field(repr=False)
    measured: dict[str, Array] = dataclasses.field(repr=False)
    modelled: dict[str, Array] = dataclasses.field(repr=False)


def fit(
    converter: Topology,
    recording: Recording,
    *,
    free: str | Sequence[str],
    duty: str | Sequence[str],
    measure: Mapping[str, str],
    v_in: str | None = None,
    pwm: str | None = None,
    progress: bool = False,
) -> Fit:
    """Fit component values so that the model, driven by the recorded duty, gives the recording.

    The initial state is fitted too. Each measurement is weighted by its own residual.

    Parameters
    ----------
    converter : Topology
        The values to start from, and those that stay.
    recording : Recording
        It needs a transient: a steady state tells nothing of L and C.
    free : str or sequence of str
        The values to fit.
    duty : str or sequence of str
        The column of each duty.
    measure : mapping of str to str
        From outputs and states to their columns. Include a current if there is one: voltages
        alone cannot tell the scale of the impedances.
    v_in : str, optional
        The column of the input voltage.
    pwm : {None, "trailing", "leading", "center"}
        As for `GPEBO`. Diodes block only with one, or if every duty is 0 or 1.
    progress : bool
        Whether to report on standard error when it takes long.
    """
    from scipy.optimize import least_squares

    n = circuit_of(converter).n
    signals = Signals.of(recording, duty, measure, v_in)
    values = _Values(converter, _checks.names("free", free), signals)
    present = ~np.isnan(signals.y)
    present[0] = False  # it follows an unknown duty
    count = len(values.names)
    if present.sum() < 2 * (count + n):
        raise ValueError(f"{present.sum()} samples are too few to fit {count} values and the state")

    def modelled(x: Array) -> Array:
        return signals.simulate(values.at(x), pwm, x[count:] * values.state_unit)[1]

    def misfit(x: Array) -> Array:
        return np.where(present, modelled(x) - signals.y, 0)

    size = np.sqrt(np.nanmean(signals.y**2, axis=0)) + 1e-12
    x = np.zeros(count + n)
    misfit(x)  # so that a wrong name or scheme is reported, not searched around
    sigma = 0.01 * size
    with Progress(progress) as report:

        def weighted(x: Array) -> Array:
            try:
                errors = (misfit(x) / sigma)[present]
            except ValueError:  # values that make no converter
                errors = np.full(present.sum(), 1e9)
            report.show(
                f"fitting {', '.join(values.names)}: misfit {np.sqrt(np.mean(errors**2)):.4g}"
            )
            return np.r_[errors, _TETHER * x[:count], 1e-3 * x[count:]]

        x[count:] = _best_start(weighted, x, count)
        for _ in range(3):
            lower = np.r_[values.lower, np.full(n, -np.inf)]
            solution = least_squares(weighted, x, bounds=(lower, np.inf), x_scale=1.0, ftol=1e-7)
            x, errors = solution.x, misfit(solution.x)
            rms = np.sqrt((errors**2).sum(axis=0) / np.maximum(present.sum(axis=0), 1))
            sigma = np.maximum(rms, 1e-6 * size) * _colour(errors)
        spread = _standard_errors(_jacobian(weighted, x)[: present.sum()])[:count]

    return Fit(
        converter=values.at(x),
        standard_errors=dict(zip(values.names, (spread * values.slope(x)).tolist(), strict=True)),
        undetermined=tuple(np.array(values.names)[values.is_vague(x, spread)].tolist()),
        residual=dict(zip(signals.measure, rms.tolist(), strict=True)),
        t=signals.t,
        measured=dict(zip(signals.measure, signals.y.T, strict=True)),
        modelled=dict(zip(signals.measure, modelled(x).T, strict=True)),
    )


class _Values:
    """The free values as numbers near zero: logarithms if they must be positive, else offsets."""

    def __init__(self, converter: Topology, names: tuple[str, ...], signals: Signals) -> None:
        known, unit = converter.parameters, circuit_of(converter).unit
        if not names:
            raise ValueError(f"free must name the values to fit, among {', '.join(known)}")
        for name in set(names) - set(known):
            raise ValueError(_checks.not_among("value to fit", name, known))
        if "v_in" in names and signals.v_in is not None:
            raise ValueError("v_in cannot be both fitted and taken from a column")
        self.converter, self.names = converter, names
        self.start = np.array([_checks.finite(name, known[name]) for name in names])
        # A drop of zero would make the converter synchronous.
        self.least = np.array([_LEAST_DROP * (name == "v_diode") for name in names])
        self.start = np.where(self.least > 0, np.maximum(self.start, self.least), self.start)
        self.log = np.array([must_be_positive(name) for name in names])
        impedance = known["r_load"] if known.get("r_load", math.inf) < math.inf else 10.0
        typical = [0.02 * impedance if name.startswith("r_") else 0.5 for name in names]
        floored = np.array([may_be_zero(name) for name in names])
        self.unit = np.where(
            floored | (self.start == 0), np.maximum(self.start, typical), abs(self.start)
        )
        self.lower = np.where(floored, (self.least - self.start) / self.unit - 1e-12, -np.inf)
        self.state_unit = unit / unit.max() * np.nanmax(np.abs(signals.y))

    def numbers(self, x: Array) -> Array:
        x = x[: len(self.names)]
        linear = self.start + self.unit * x
        linear = np.where(np.isfinite(self.lower), np.maximum(linear, self.least), linear)
        return np.where(self.log, self.start * np.exp(np.clip(x, -30, 30)), linear)

    def at(self, x: Array) -> Topology:
        return self.converter.replace(
            **dict(zip(self.names, self.numbers(x).tolist(), strict=True))
        )

    def slope(self, x: Array) -> Array:
        return np.where(self.log, self.numbers(x), self.unit)

    def is_vague(self, x: Array, spread: Array) -> NDArray[np.bool_]:
        """A parasitic found to be about zero is determined if its error is small for its kind."""
        return spread * self.slope(x) > _UNDETERMINED * np.maximum(
            abs(self.numbers(x)), ~self.log * 0.1 * self.unit
        )


def _jacobian(function: Callable[[Array], Array], x: Array, first: int = 0) -> Array:
    """Return forward differences of second order, which stay clear of the lower bounds."""
    base, h = function(x), 1e-5
    steps = h * np.eye(len(x))[first:]
    return np.column_stack(
        [(4 * function(x + d) - function(x + 2 * d) - 3 * base) / (2 * h) for d in steps]
    )


def _best_start(function: Callable[[Array], Array], x: Array, count: int) -> Array:
    """Return the best initial state for the starting values; the problem is linear in it."""
    return np.linalg.lstsq(_jacobian(function, x, count), -function(x), rcond=None)[0].astype(float)


def _colour(errors: Array) -> Array:
    """Return how much less each residual averages out than white noise would."""
    power = (errors**2).sum(axis=0) + 1e-300
    correlation = np.clip(
        (errors[1:] * errors[:-1]).sum(axis=0) / power, 0, 1 - 20 / max(len(errors), 20)
    )
    return np.sqrt((1 + correlation) / (1 - correlation))


def _standard_errors(jacobian: Array) -> Array:
    _, values, directions = np.linalg.svd(jacobian, full_matrices=False)
    free = values <= 1e-7 * values[0]  # as small as the differences' own error
    errors = np.sqrt(((directions[~free] / values[~free, None]) ** 2).sum(axis=0))
    return np.where((directions[free] ** 2).sum(axis=0) > 1e-4, math.inf, errors)
