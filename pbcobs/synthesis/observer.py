"""The designed observer's gains."""

import numpy as np

from pbcobs._checks import Array
from pbcobs.sampling.maps import PORT
from pbcobs.synthesis.compensator import Schedule
from pbcobs.synthesis.family import SAMPLES
from pbcobs.synthesis.riccati import kalman_gain, transposed
from pbcobs.synthesis.specification import Specification


def observer_gains(spec: Specification, schedule: Schedule) -> Array:
    """Return the Kalman gain of each measurement on the state and the load, at each entry.

    Only the load is taken to wander, so no change of it misleads the other estimates: they follow
    from the measured output, as if it were a source. A limit needs that to be quick, whatever the
    noise. Further measurements are believed over the model.
    """
    n, sizes = spec.circuit.n, spec.sizes(spec.measure)
    scale, columns = np.r_[spec.scale, spec.full_load], [*range(n), n + PORT]
    rows = schedule.jacobian[..., columns] * scale
    A = np.eye(n + 1) + np.pad(rows[:, :n] / spec.scale[:, None], ((0, 0), (0, 1), (0, 0)))
    C = rows[:, n + SAMPLES :] / sizes[:, None]
    turn, output = spec.turn, spec.output
    A[:, :n, :n] *= 1 - 1e-5 * turn  # without loss the steady current is unobservable

    effect = np.abs(C[:, output, :n] * A[:, :n, n]).sum(axis=1).max()  # of full load, in a step
    bandwidth = 1.0 if spec.current_limit else min(3 * turn, 1)  # rad a step
    others = np.delete(C, output, axis=1)
    others = others / np.maximum((others**2).sum(axis=2, keepdims=True), 1e-30)
    W = 10 * transposed(others) @ others
    W[:, n, n] += (bandwidth**2 / effect) ** 2
    return transposed(kalman_gain(A, C, W) * scale[:, None] / sizes)
