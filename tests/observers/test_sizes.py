import numpy as np
import pytest

import pbcobs
from reference.circuits import relative_error
from reference.ladder import Ladder, record

DT = 10e-6


@pytest.mark.parametrize("cls", [pbcobs.GPEBO, pbcobs.TrackingGPEBO])
@pytest.mark.parametrize(("n", "m"), [(n, 1) for n in range(1, 17)] + [(2, 2), (5, 3), (16, 4)])
def test_every_size_is_exact_from_one_measurement(cls, n, m):
    ladder = Ladder(n, m)
    u, states = record(ladder, 4000, DT)
    observer = cls(ladder, DT)
    error = relative_error(observer.run(u, states[:, -1]), states)
    assert error[round(observer.converged_at / DT) :].max() < 1e-8


@pytest.mark.parametrize("cls", [pbcobs.GPEBO, pbcobs.TrackingGPEBO])
def test_any_number_of_measurements_each_with_its_own_gaps(cls):
    ladder = Ladder(9, 2)
    u, states = record(ladder, 1500, DT)
    y = np.where(np.random.default_rng(0).random(states.shape) < 0.5, np.nan, states)
    observer = cls(ladder, DT, measure=ladder.model().states)
    error = relative_error(observer.run(u, y), states)
    assert error[round(observer.converged_at / DT) :].max() < 1e-8
