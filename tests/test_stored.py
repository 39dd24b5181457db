"""What was stored in each format still opens, and carries on as it would have.

The files in stored/ are text pickles of `objects()`, written when their format was new.
They are never rewritten: a change that breaks this test needs a migration in _stored.py.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest

import pbcobs
from pbcobs import _stored
from reference.circuits import Plant

STORED, DT = Path(__file__).parent / "stored", 20e-6
BOOST = pbcobs.example("boost")


def objects():
    """Return regulators in mid-run, each with its plant's state and switch, and its pending duty."""
    observers = [
        pbcobs.TrackingGPEBO(BOOST, DT, unknown="r_load", pwm="trailing"),
        pbcobs.GPEBO(BOOST, DT, pwm="trailing"),
        pbcobs.KalmanBucy(BOOST, DT, pwm="trailing", S=0, H0=100, noise=1e-4),
    ]
    controllers = [
        pbcobs.PIPBC(BOOST, DT, 24),
        pbcobs.PIPBC(BOOST, DT, 24),
        pbcobs.PI(DT, 24, kp=0, ki=3),
    ]
    loops = []
    for parts in zip(controllers, observers, strict=True):
        regulator, plant = (
            pbcobs.Regulator(*parts),
            Plant("boost", BOOST.parameters, [1, 9], "trailing"),
        )
        for _ in range(100):
            plant.step(regulator.step(plant.v_out), DT)
        loops.append((regulator, plant.z.tolist()))
    return loops


@pytest.mark.parametrize("version", range(1, _stored.FORMAT + 1))
def test_regulators_stored_in_mid_run_carry_on(version):
    loops = pickle.loads((STORED / f"format{version}.pickle").read_bytes())
    assert len(loops) == 3
    for regulator, state in loops:
        assert regulator.observer.converter == pbcobs.topology(
            "boost", **regulator.observer.converter.parameters
        )
        plant = Plant("boost", regulator.observer.converter.parameters, state, "trailing")
        for _ in range(3000):
            state = plant.z
            plant.step(regulator.step(plant.v_out), DT)
            np.testing.assert_allclose(regulator.estimate, state, atol=1e-6)
        assert plant.mean == pytest.approx(24, rel=0.01)


def test_a_stored_fit_opens(command):
    status, out, _ = command("simulate", STORED / "format1.json")
    assert status == 0
    assert "L=290u C=245u" in out


if __name__ == "__main__":
    with (STORED / f"format{_stored.FORMAT}.pickle").open("xb") as file:
        pickle.dump(objects(), file, protocol=0)
