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


@pytest.mark.parametrize("cls", [pbcobs.GPEBO, pbcobs.TrackingGPEBO])
@pytest.mark.parametrize(("n", "m"), [(2, 1), (3, 2), (4, 1), (5, 1), (6, 3), (8, 2), (9, 1)])
def test_a_run_in_batches_gives_what_single_steps_do(cls, n, m):
    ladder = Ladder(n, m)
    u, states = record(ladder, 1500, 10e-6)
    y = states[:, -1] + np.random.default_rng(0).normal(0, 1e-3, 1500)
    y[[70, 71, 900]] = np.nan
    whole, stepped = cls(ladder, 10e-6), cls(ladder, 10e-6)
    expected = []
    for duty, sample in zip(u, y, strict=True):
        expected.append(stepped.update(sample))
        stepped.predict(duty)
    assert relative_error(whole.run(u, y), np.array(expected)).max() < 1e-9
    assert whole.converged_at == stepped.converged_at
    np.testing.assert_allclose(whole.estimate, stepped.estimate, rtol=1e-9, atol=1e-9)
