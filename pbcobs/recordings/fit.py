"""Component values from a recording, by least squares on the simulated measurements."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._checks import Array, Mask
from pbcobs._progress import Progress
from pbcobs._warning import warn
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.recordings.recording import Recording
from pbcobs.recordings.signals import Signals, channel_errors
from pbcobs.recordings.unknowns import Unknowns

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
    initial : dict of str to float
        The state at the first row, in A and V.
    corrections : dict of str to float
        The dead time in s, and the channels' gains and offsets: recorded = gain · true + offset.
    correlation : numpy.ndarray
        Of the fitted values' errors, in the order of `standard_errors`. It and the two above are
        None in a fit stored by 1.0.
    """

    converter: Topology
    standard_errors: dict[str, float]
    undetermined: tuple[str, ...]
    residual: dict[str, float]
    t: Array = dataclasses.field(repr=False)
    measured: dict[str, Array] = dataclasses.field(repr=False)
    modelled: dict[str, Array] = dataclasses.field(repr=False)
    initial: dict[str, float] | None = None
    corrections: dict[str, float] | None = None
    correlation: Array | None = dataclasses.field(default=None, repr=False)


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
    initial: Mapping[str, float] | ArrayLike | None = None,
    dead_time: float = 0.0,
) -> Fit:
    """Fit component values so that the model, driven by the recorded duty, gives the recording.

    Each measurement is weighted by its own residual.

    Parameters
    ----------
    converter : Topology
        The values to start from, and those that stay.
    recording : Recording
        It needs a transient, or the ripple that `Recording.per_interval` keeps.
    free : str or sequence of str
        The values to fit: the converter's, ``"dead_time"``, and a measurement's ``"v_out.gain"``
        or ``"v_out.offset"``.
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
    initial : mapping of str to float, or array_like, optional
        What is known of the state at the first row, in A and V; the rest is fitted.
    dead_time : float
        As for `simulate`, in s; the start, if it is free.
    """
    from scipy.optimize import least_squares

    states = circuit_of(converter).states
    signals = Signals.of(recording, duty, measure, v_in)
    if not (initial is None or isinstance(initial, Mapping)):
        initial = dict(zip(states, _checks.state("initial", initial, states), strict=True))
    dead_time = _checks.non_negative("dead_time", dead_time)
    unknowns = Unknowns(converter, _checks.names("free", free), signals, dead_time, initial or {})
    present = ~np.isnan(signals.y)
    present[0] = False  # it follows an unknown duty
    count = len(unknowns.names)
    if present.sum() < 2 * (count + len(states)):
        raise ValueError(f"{present.sum()} samples are too few to fit {count} values and the state")

    def modelled(x: Array) -> Array:
        board, corrections = unknowns.at(x)
        gains, offsets = channel_errors(corrections, signals.measure)
        y = signals.simulate(board, pwm, unknowns.state(x), corrections.get("dead_time", 0))
        return gains * y + offsets

    def misfit(x: Array) -> Array:
        return np.where(present, modelled(x) - signals.y, 0)

    size = np.sqrt(np.nanmean(signals.y**2, axis=0)) + 1e-12
    x = np.zeros(len(unknowns.lower))
    misfit(x)  # so that a wrong name or scheme is reported, not searched around
    sigma = 0.01 * size
    with Progress(progress) as report:

        def weighted(x: Array) -> Array:
            try:
                errors = (misfit(x) / sigma)[present]
            except ValueError:  # values that make no converter
                errors = np.full(present.sum(), 1e9)
            report.show(
                f"fitting {', '.join(unknowns.names)}: misfit {np.sqrt(np.mean(errors**2)):.4g}"
            )
            return np.r_[errors, _TETHER * x[:count], 1e-3 * x[count:]]

        def shifted(x: Array) -> Array:
            """SciPy's first trust radius is the size of the start, so that must not be zero."""
            return weighted(x - 1)

        x = min(_starts(weighted, unknowns, signals), key=lambda x: float(np.sum(weighted(x) ** 2)))
        for _ in range(3):
            bounds = unknowns.lower + 1, np.inf
            solution = least_squares(shifted, x + 1, bounds=bounds, x_scale=1.0, ftol=1e-7)
            x, errors = solution.x - 1, misfit(solution.x - 1)
            rms = np.sqrt((errors**2).sum(axis=0) / np.maximum(present.sum(axis=0), 1))
            sigma = np.maximum(rms, 1e-6 * size) * _colour(errors, present)
        spread, correlation = _uncertainty(_jacobian(weighted, x)[: present.sum()], count)

    standard_errors, undetermined = unknowns.errors(x, spread)
    if not solution.success:
        undetermined[:] = True
        warn(f"the fit did not converge: {solution.message}")
    board, corrections = unknowns.at(x)
    return Fit(
        converter=board,
        standard_errors=dict(zip(unknowns.names, standard_errors.tolist(), strict=True)),
        undetermined=tuple(np.array(unknowns.names)[undetermined].tolist()),
        residual=dict(zip(signals.measure, rms.tolist(), strict=True)),
        t=signals.t,
        measured=dict(zip(signals.measure, signals.y.T, strict=True)),
        modelled=dict(zip(signals.measure, modelled(x).T, strict=True)),
        initial=dict(zip(states, unknowns.state(x).tolist(), strict=True)),
        corrections=corrections,
        correlation=correlation,
    )


def _jacobian(function: Callable[[Array], Array], x: Array, first: int = 0) -> Array:
    """Return forward differences of second order, which stay clear of the lower bounds."""
    base, h = function(x), 1e-5
    steps = h * np.eye(len(x))[first:]
    return np.column_stack(
        [(4 * function(x + d) - function(x + 2 * d) - 3 * base) / (2 * h) for d in steps]
    )


def _starts(
    function: Callable[[Array], Array], unknowns: Unknowns, signals: Signals
) -> list[Array]:
    """Return initial states to try: what the first samples show, and the best near that.

    The misfit is linear in the state only while no diode blocks.
    """
    circuit, count = circuit_of(unknowns.converter), len(unknowns.names)
    rows = np.array([circuit.row(name)[0] for name in signals.measure]) * circuit.unit
    first = np.array([y[~np.isnan(y)][:3].mean() for y in signals.y.T])
    steady = np.nan_to_num(circuit.steady_states(signals.u[:200].mean(axis=0)[None])[0])
    starts = []
    for state in (0 * steady, steady):
        shift = np.linalg.lstsq(rows, first - rows @ (state / circuit.unit), rcond=None)[0]
        starts.append(x := unknowns.starting_at(state + shift * circuit.unit))
        if len(x) > count:
            step = np.linalg.lstsq(_jacobian(function, x, count), -function(x), rcond=None)[0]
            starts.append(x + np.r_[np.zeros(count), step])
    return starts


def _colour(errors: Array, present: Mask) -> Array:
    """Return how much less each residual averages out than white noise would."""
    factors = []
    for column, kept in zip(errors.T, present.T, strict=True):
        e = column[kept]
        correlation = np.clip(e[1:] @ e[:-1] / (e @ e + 1e-300), 0, 1 - 20 / max(len(e), 20))
        factors.append(np.sqrt((1 + correlation) / (1 - correlation)))
    return np.array(factors)


def _uncertainty(jacobian: Array, count: int) -> tuple[Array, Array]:
    """Return the standard errors of the first unknowns, and their correlations."""
    _, values, directions = np.linalg.svd(jacobian, full_matrices=False)
    free = values <= 1e-7 * values[0]  # as small as the differences' own error
    root = directions[~free, :count] / values[~free, None]
    errors = np.sqrt((root**2).sum(axis=0))
    root = root / np.maximum(errors, 1e-300)
    unbounded = (directions[free, :count] ** 2).sum(axis=0) > 1e-4
    return np.where(unbounded, math.inf, errors), root.T @ root
