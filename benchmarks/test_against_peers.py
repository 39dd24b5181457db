"""The paper's Ćuk at 10 µs with a varying duty: pbcobs and its peers, taking turns."""

import numpy as np
import pytest

import pbcobs
import peers
from reference.circuits import Plant, converged_error, varying_duty

DT, START = 10e-6, [0.75, 15, -1.5, -18]
CUK = pbcobs.example("cuk")
U = varying_duty(20_000, 0.6)
STATES, Y = Plant("cuk", CUK.parameters, START).record(U, DT)


def test_step_against_filterpy(race):
    observer, rows = (
        pbcobs.GPEBO(CUK, DT),
        list(zip(U[:5000].tolist(), Y[1:5001].tolist(), strict=True)),
    )

    def ours(rows=rows):
        observer.reset()
        step = observer.step
        for u, y in rows:
            estimate = step(u, y)
        return estimate

    peer = peers.filterpy_loop(CUK, U[:300], Y[:300], DT)
    theirs, mine = race("filterpy / GPEBO.step", (peer, 300), (ours, 5000))
    np.testing.assert_allclose(mine, STATES[5000], rtol=1e-8)
    np.testing.assert_allclose(theirs, STATES[299], rtol=1e-5)
    # By the last row the model alone is right too; where the peer stops, it is not.
    np.testing.assert_allclose(ours(rows[:299]), STATES[299], rtol=1e-8)


@pytest.mark.parametrize(
    ("label", "kalman"),
    [("Numba", peers.numba_kalman), ("Numba, in registers", peers.numba_kalman_in_registers)],
)
def test_run_against_numba(race, label, kalman):
    observer, table, out = (
        pbcobs.GPEBO(CUK, DT),
        peers.polynomial_map(CUK, DT),
        np.empty_like(STATES),
    )

    def ours():
        observer.reset()
        return observer.run(U, Y)

    def peer():
        return kalman(table, U, Y, out)

    for estimates in race(f"{label} / GPEBO.run", (peer, len(U)), (ours, len(U))):
        np.testing.assert_allclose(estimates[2000:], STATES[2000:], rtol=1e-7)


def test_regulator_against_filterpy(race):
    parts = pbcobs.PIPBC(CUK, DT, -15), pbcobs.TrackingGPEBO(CUK, DT, unknown="r_load")
    events = [pbcobs.Event(0.02, r_load=30)]
    run = pbcobs.simulate(CUK, *parts, duration=0.05, events=events, noise=0.02, seed=0)
    regulator, samples = pbcobs.Regulator(*parts), run.measurement.tolist()

    def ours():
        regulator.reset()
        step = regulator.step
        for y in samples:
            duty = step(y)
        return duty

    peer = peers.filterpy_loop(CUK, U[:300], Y[:300], DT)
    _, duty = race("filterpy / Regulator.step", (peer, 300), (ours, len(samples)))
    assert duty == pytest.approx(CUK.replace(r_load=30).equilibrium(-15).duty, abs=1e-3)


@pytest.mark.parametrize("fresh", [False, True])
def test_simulate_against_python_control(race, fresh):
    def simulated():
        cuk = pbcobs.example("cuk") if fresh else CUK  # a converter keeps its model and its map
        controller, observer = pbcobs.PIPBC(cuk, DT, -15, kp=10, ki=5), pbcobs.GPEBO(cuk, DT)
        return pbcobs.simulate(cuk, controller, observer, duration=0.05, initial=START)

    def ours():
        return simulated()["v_out"]

    def peer():
        return peers.control_loop(CUK, -15, 10, 5, START, np.arange(5000) * DT)

    title = f"python-control / simulate{', new converter' * fresh}"
    theirs, mine = race(title, (peer, 1), (ours, 1), rounds=30)
    for v_out in (mine, theirs):
        assert v_out[-1] == pytest.approx(-15, rel=1e-4)
    # A fixed duty ends there too, so check the way there.
    assert converged_error(simulated()) < 1e-8
    controller = pbcobs.PIPBC(CUK, DT, -15, kp=10, ki=5)
    full_state = pbcobs.simulate(CUK, controller, duration=0.05, initial=START)
    np.testing.assert_allclose(theirs, full_state["v_out"], rtol=0.01)
