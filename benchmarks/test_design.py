"""The time of a design, against arithmetic that no change to the library can speed up."""

import numpy as np
import pytest

import pbcobs

CUK, DT, REFERENCE = pbcobs.example("cuk"), 1e-5, -15
MATRICES = np.random.default_rng(0).normal(size=(10_000, 14, 14))  # as large as a Ćuk's loops


@pytest.mark.parametrize("method", ["passivity", "linear"])
def test_designing_for_a_cuk(race, method):
    regulator, _ = race(
        f'design(cuk, method="{method}") / 10,000 eigendecompositions of order 14',
        (lambda: pbcobs.design(CUK, DT, REFERENCE, method=method), 1),
        (lambda: np.linalg.eig(MATRICES), 1),
        rounds=3,
    )
    step = pbcobs.Event(0.3, r_load=2 * CUK.r_load)
    loop = CUK, regulator.controller, regulator.observer
    run = pbcobs.simulate(*loop, duration=0.45, events=[step], pwm="center")
    settled = run.mean_output[run.t > 0.4]  # once the one that learns has stopped probing
    assert settled == pytest.approx(REFERENCE, rel=0.005)
