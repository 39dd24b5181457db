"""Component values from recordings, by least squares on the simulated measurements."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._progress import Progress
from pbcobs._warning import warn
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.recordings.misfit import JointMisfit, Misfit, minimise
from pbcobs.recordings.recording import Recording
from pbcobs.recordings.signals import Signals
from pbcobs.recordings.unknowns import Unknowns

_REWEIGHTINGS = 3  # a search finds the residuals, which weight the next; a third changes little


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` found.

    After a fit to several recordings it describes the first, except where said otherwise.

    Attributes
    ----------
    converter : Topology
        The converter with the fitted values.
    standard_errors : dict of str to float
        Of each fitted value, in its unit, allowing for a residual that is not white. Infinite
        if other values can make up for it entirely.
    undetermined : tuple of str
        The values that the data does not fix to within 30 %, in any recording. Do not rely on them.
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
    each : list of dict of str to float
        For each recording, the values that were named in `each`, in SI units.
    by_recording : list of Fit
        For each recording, the fit with its own values, their standard errors, its residual and
        its curves. It and `each` are None after a fit to a lone recording without `each`.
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
    each: list[dict[str, float]] | None = None
    by_recording: "list[Fit] | None" = dataclasses.field(default=None, repr=False)


def fit(
    converter: Topology,
    recording: Recording | Sequence[Recording],
    *,
    free: str | Sequence[str],
    duty: str | Sequence[str],
    measure: Mapping[str, str],
    v_in: str | None = None,
    pwm: str | None = None,
    progress: bool = False,
    initial: Mapping[str, float] | Sequence[Mapping[str, float]] | ArrayLike | None = None,
    dead_time: float = 0.0,
    each: str | Sequence[str] = (),
    delay: float = 0.0,
) -> Fit:
    """Fit component values so that the model, driven by the recorded duty, gives the recording.

    Each measurement of each recording is weighted by its own residual.

    Parameters
    ----------
    converter : Topology
        The values to start from, and those that stay.
    recording : Recording or sequence of Recording
        It needs a transient, or the ripple that `Recording.per_interval` keeps. Several are
        runs of one board, with the same column names; each has its own times and initial state.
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
        What is known of the state at the first row, in A and V; the rest is fitted. It holds
        for every recording, unless it is a list with a mapping for each.
    dead_time : float
        As for `simulate`, in s; the start, if it is free.
    each : str or sequence of str
        The values to fit anew for each recording, such as ``"r_load"``, whether or not they are
        in `free` too. The other free values are common to all.
    delay : float
        The rows from a duty's own to the period in which it acts; it may have a fraction. A log of
        the duty as commanded needs the `delay` of `design`, usually 1.
    """
    states = circuit_of(converter).states
    several = isinstance(recording, Sequence) and not isinstance(recording, str)
    recordings: Any = recording if several else [recording]
    if not recordings:
        raise ValueError("recording must be a Recording or a list of them, got an empty list")
    signals = []
    for k, one in enumerate(recordings):
        with _naming_recording(k, len(recordings)):
            signals.append(Signals.of(one, duty, measure, v_in, delay))
    own = _checks.names("each", each)
    shared = tuple(name for name in _checks.names("free", free) if name not in own)
    dead_time = _checks.non_negative("dead_time", dead_time)
    parts = []
    for k, known in enumerate(_initial_states(initial, states, len(signals))):
        unknowns = Unknowns(converter, shared + own, signals, dead_time, known)
        parts.append(part := Misfit(signals[k], unknowns, pwm))
        count = len(own) if len(signals) > 1 else part.count
        with _naming_recording(k, len(signals)):
            _require_samples(part.samples, count, len(states))
            part.modelled(np.zeros(len(unknowns.lower)))  # reports a wrong name or scheme
    misfit = JointMisfit(parts, len(shared))
    _require_samples(misfit.samples, len(shared) + len(own) * len(parts), len(states) * len(parts))

    with Progress(progress) as report:

        def reported(x: Array) -> Array:
            errors = misfit(x)
            rms = errors[0] / math.sqrt(misfit.samples)
            report.show(f"fitting {', '.join(shared + own)}: misfit {rms:.4g}")
            return errors

        x = misfit.joined([part.start() for part in parts])
        for _ in range(_REWEIGHTINGS):
            solution = minimise(reported, misfit.jacobian, x, misfit.lower, x_scale=1.0, ftol=1e-7)
            x = solution.x
            for part, unknown in misfit.split(x):
                part.reweight(unknown)
        spread, correlation = _uncertainty(misfit.triangles(x, precise=True)[:, 1:])

    if not solution.success:
        warn(f"the fit did not converge: {solution.message}")
    fits = []
    for part, places in zip(parts, misfit.places, strict=True):
        values = places[: part.count]
        among = correlation[np.ix_(values, values)]
        fits.append(_result(part, x[places], spread[values], among, solution.success))
    if not (several or own):
        return fits[0]
    found = [one.converter.parameters | (one.corrections or {}) for one in fits]
    return dataclasses.replace(
        fits[0],
        undetermined=tuple(x for x in shared + own if any(x in one.undetermined for one in fits)),
        each=[{name: values[name] for name in own} for values in found],
        by_recording=fits,
    )


@contextlib.contextmanager
def _naming_recording(k: int, count: int) -> Iterator[None]:
    """Say in an error which of several recordings it is about."""
    try:
        yield
    except ValueError as error:
        if count > 1:
            error.args = (f"in recording {k + 1} of {count}: {error}",)
        raise


def _initial_states(initial: Any, states: Sequence[str], count: int) -> list[Mapping[str, float]]:
    """Return what is known of the first state of each recording."""
    if initial is None or isinstance(initial, Mapping):
        return [initial or {}] * count
    if isinstance(initial, Sequence) and any(isinstance(x, Mapping) for x in initial):
        if len(initial) != count or not all(isinstance(x, Mapping) for x in initial):
            raise ValueError(
                f"initial must have a mapping for each of the {count} recordings, got {initial!r}"
            )
        return list(initial)
    return [dict(zip(states, _checks.state("initial", initial, states), strict=True))] * count


def _require_samples(samples: int, values: int, states: int) -> None:
    if samples < 2 * (values + states):
        raise ValueError(f"{samples} samples are too few to fit {values} values and the state")


def _result(part: Misfit, x: Array, spread: Array, correlation: Array, converged: bool) -> Fit:
    """Return the fit as it holds for one recording."""
    unknowns, signals = part.unknowns, part.signals
    standard_errors, undetermined = unknowns.errors(x, spread)
    board, corrections = unknowns.at(x)
    return Fit(
        converter=board,
        standard_errors=dict(zip(unknowns.names, standard_errors.tolist(), strict=True)),
        undetermined=tuple(np.array(unknowns.names)[undetermined | (not converged)].tolist()),
        residual=dict(zip(signals.measure, part.residual(x).tolist(), strict=True)),
        t=signals.t,
        measured=signals.named(signals.y),
        modelled=signals.named(part.modelled(x)),
        initial=dict(zip(circuit_of(board).states, unknowns.state(x).tolist(), strict=True)),
        corrections=corrections,
        correlation=correlation,
    )


def _uncertainty(jacobian: Array) -> tuple[Array, Array]:
    """Return the standard errors of the unknowns, and their correlations."""
    _, values, directions = np.linalg.svd(jacobian, full_matrices=False)
    free = values <= 1e-7 * values[0]  # as small as the differences' own error
    root = directions[~free] / values[~free, None]
    errors = np.sqrt((root**2).sum(axis=0))
    root = root / np.maximum(errors, 1e-300)
    unbounded = (directions[free] ** 2).sum(axis=0) > 1e-4
    return np.where(unbounded, math.inf, errors), root.T @ root
