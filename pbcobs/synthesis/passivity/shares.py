"""Whether a design can see how its duties share the work, and what it follows if it cannot."""

import functools

import numpy as np

from pbcobs._checks import Array
from pbcobs._warning import warn
from pbcobs.converter.model import at_duty, is_current
from pbcobs.converter.sharing import Sharing
from pbcobs.synthesis.specification import Specification

_DUTY_ERROR = 0.005  # of a period: a usual dead time, or as much as an error of 2 % in v_in
_MOST_ERROR = 0.25  # of the largest current: with more, sharing by the estimates does harm


@functools.lru_cache(maxsize=16)
def sharing_of(spec: Specification) -> Sharing:
    """Return the topology's sharing rule; or just its duties, if its currents are unobservable."""
    return _asked(spec, by_duties=bool(unseen(spec)))


def unseen(spec: Specification) -> str:
    """Return what to say if the measurements leave the sharing open; otherwise nothing."""
    if (error := _uncertainty(spec, _asked(spec))) <= _MOST_ERROR:
        return ""
    then = "may be that far off" if spec.others else "share only as their resistances make them"
    return (
        f"measure={spec.measure!r} cannot tell how the duties share the work: a dead time moves "
        f"its estimate by {error:.0%} of the largest current. The currents {then}; measure each"
    )


def warn_if_unseen(spec: Specification) -> None:
    """Warn of that, unless the rule asks for no more than equal duties."""
    if (text := unseen(spec)) and not _asked(spec).in_line:
        warn(text)


def shared_currents(spec: Specification, sharing: Sharing) -> Array:
    """Return the rows of the sums of currents that a rule holds, over the largest current."""
    currents = is_current(spec.circuit.model)
    rows = sharing.gradients(*spec.point)[1:, : spec.circuit.n] * currents
    rows = rows[rows.any(axis=1)]
    largest = np.abs(spec.point[0] * currents).max()
    return np.asarray(rows / (largest * np.abs(rows).max(axis=1, keepdims=True, initial=0)))


def _asked(spec: Specification, by_duties: bool = False) -> Sharing:
    return Sharing.of(spec.nominal, spec.references_at(spec.reference), spec.limits, by_duties)


def _uncertainty(spec: Specification, sharing: Sharing) -> float:
    """Return how far an error in the duties can move the rule's sums, and no steady sample."""
    from scipy.linalg import null_space

    circuit, (state, duty) = spec.circuit, spec.point
    n, m = circuit.n, circuit.m
    if not (rule := shared_currents(spec, sharing)).size:
        return 0.0
    port = at_duty(circuit.port.drive, duty)[:, None] * (not spec.knows_load)
    steady = np.hstack([at_duty(circuit.Lambda, duty), circuit.duty_jacobian(state).T, port])
    sampled = [np.pad(at_duty(circuit.row(name), duty), (0, m + 1)) for name in spec.measure]
    sizes = np.r_[spec.scale, np.ones(m), spec.full_load]
    rows = np.vstack([steady, sampled]) * sizes
    hidden = sizes[:, None] * null_space(rows / np.abs(rows).max(axis=1, keepdims=True), 1e-9)
    # A move that needs no error in the duties at all has no bound.
    errors = hidden[n : n + m].T @ hidden[n : n + m] + 1e-12 * np.eye(hidden.shape[1])
    moved = rule @ hidden[:n]
    spread = np.sqrt(np.einsum("ki,ik->k", moved, np.linalg.solve(errors, moved.T)).max())
    return float(_DUTY_ERROR * spread)
