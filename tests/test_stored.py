"""What was stored in each format still opens, and carries on as it would have.

The files in stored/ were written when their format was new: the pickles by running this file,
and the fits by `pbcobs fit`. They are never rewritten. A change that breaks this test needs a
migration in _stored.py.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest

import pbcobs
from pbcobs import _stored
from reference.circuits import Plant

STORED, DT = Path(__file__).parent / "stored", 20e-6
VALUES = dict(L=220e-6, C=100e-6, r_load=12.0, v_in=12.0, r_L=0.05, r_C=0.02)
pytestmark = pytest.mark.parametrize("version", range(1, _stored.FORMAT + 1))


def objects():
    """Return regulators in mid-run with the states of their plants, a model and a trajectory."""
    boost = pbcobs.topology("boost", **VALUES)
    pbc, pi = pbcobs.PIPBC(boost, DT, 24), pbcobs.PI(DT, 24, kp=0, ki=3)
    run = pbcobs.simulate(boost, pbc, pbcobs.GPEBO(boost, DT), duration=10 * DT)
    loops = []
    for controller, observer in [
        (pbc, pbcobs.TrackingGPEBO(boost, DT, unknown="r_load", pwm="trailing")),
        (pi, pbcobs.GPEBO(boost, DT, pwm="trailing")),
    ]:
        regulator = pbcobs.Regulator(controller, observer)
        plant = Plant("boost", boost.parameters, [1, 9], "trailing")
        for _ in range(100):
            plant.step(regulator.step(plant.v_out), DT)
        loops.append((regulator, plant.z))
    return {"loops": loops, "model": boost.model(), "run": run}


def opened(version):
    return pickle.loads((STORED / f"format{version}.pickle").read_bytes())


@pytest.mark.parametrize("which", [0, 1], ids=["tracking", "paper"])
def test_a_regulator_stored_in_mid_run_carries_on(version, which):
    regulator, state = opened(version)["loops"][which]
    assert regulator.observer.converter == pbcobs.topology("boost", **VALUES)
    plant = Plant("boost", regulator.observer.converter.parameters, state, "trailing")
    for _ in range(3000):
        state = plant.z
        plant.step(regulator.step(plant.v_out), DT)
        np.testing.assert_allclose(regulator.estimate, state, atol=1e-6)
    assert plant.mean == pytest.approx(24, rel=0.01)


def test_a_stored_model_and_trajectory_open(version):
    stored = opened(version)
    np.testing.assert_allclose(stored["model"].Q, np.diag([1 / VALUES["L"], 1 / VALUES["C"]]))
    run = stored["run"]
    plant = Plant("boost", pbcobs.topology("boost", **VALUES).parameters, run.state[0])
    for duty, i_L in zip(run.duty, run["i_L"], strict=True):
        assert plant.z[0] == pytest.approx(i_L)
        plant.step(duty, DT)


def test_a_stored_fit_opens(version, command):
    status, out, _ = command("simulate", STORED / f"format{version}.json")
    assert status == 0
    assert "L=289.687u C=245.435u" in out


if __name__ == "__main__":
    with (STORED / f"format{_stored.FORMAT}.pickle").open("xb") as file:
        pickler = pickle.Pickler(file, protocol=0)  # plain text, which any NumPy reads
        pickler.dispatch_table = {
            np.ndarray: lambda array: (np.array, (array.tolist(),)),
            np.float64: lambda number: (float, (float(number),)),
        }
        pickler.dump(objects())
