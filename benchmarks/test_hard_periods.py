"""What real converters add to a period: a diode that blocks, and a load that is not known."""

import numpy as np
import pytest

import pbcobs
from reference.circuits import Plant, varying_duty

COUNT, DUTY = 20_000, 0.4
BOARDS = {  # the values, the period, and a load under which the diode blocks
    "boost": (dict(L=100e-6, C=47e-6, r_load=15, v_in=9, r_L=0.25, v_diode=0.4), 4e-6, 1000),
    "cuk": (
        dict(L1=330e-6, L2=330e-6, C1=10e-6, C2=47e-6, r_load=8, v_in=12)
        | dict(r_L1=0.3, r_L2=0.3, v_diode=0.4),
        5e-6,
        1000,
    ),
}
each_board = pytest.mark.parametrize("name", BOARDS)
pytestmark = pytest.mark.filterwarnings("ignore:.*discontinuous conduction")


def runs_of(name):
    """Return the converter, and its run from a steady state, under a light load and a full one."""
    values, dt, light = BOARDS[name]

    def at(r_load):
        converter = pbcobs.topology(name, **values | {"r_load": r_load})
        reference = converter.steady_state(DUTY).state[-1]
        held = pbcobs.PI(dt, reference, kp=0, ki=0, limits=(DUTY, DUTY + 1e-9))
        rest = pbcobs.simulate(converter, held, duration=10**5 * dt, pwm="center").state[-1]
        options = {"duration": COUNT * dt, "pwm": "center", "initial": rest}
        return converter, lambda: pbcobs.simulate(converter, held, **options)

    return at(light), at(values["r_load"])


@each_board
def test_simulate_with_a_blocking_diode(race, name):
    (_, light), (_, full) = runs_of(name)
    title = f"simulate, {name}: the diode blocks / it does not"
    blocked, conducting = race(title, (light, COUNT), (full, COUNT), rounds=20)
    assert blocked.discontinuous.all()
    assert not conducting.discontinuous.any()


@each_board
def test_tracking_with_a_blocking_diode(race, name):
    def replay_of(converter, simulated):
        run = simulated()
        observer = pbcobs.TrackingGPEBO(converter, BOARDS[name][1], pwm="center")
        duty, v_out = run.duty, run["v_out"]

        def replay():
            observer.reset()
            return observer.run(duty, v_out), run.state

        return replay, COUNT

    title = f"TrackingGPEBO.run, {name}: the diode blocks / it does not"
    for estimates, states in race(title, *(replay_of(*x) for x in runs_of(name)), rounds=20):
        # It starts from zero, and at the light load the model alone is still far off here.
        np.testing.assert_allclose(estimates[2000:], states[2000:], rtol=1e-3, atol=1e-4)


def test_tracking_with_an_unknown_load(race):
    cuk, dt, duty = pbcobs.example("cuk"), 1e-5, varying_duty(COUNT, 0.6)
    states, v_out = Plant("cuk", cuk.parameters, [0.75, 15, -1.5, -18]).record(duty, dt)

    def replay_of(observer):
        def replay():
            observer.reset()
            return observer.run(duty, v_out)

        return replay, COUNT

    misled = pbcobs.TrackingGPEBO(cuk.replace(r_load=30), dt, unknown="r_load")
    title = "TrackingGPEBO.run, unknown load / GPEBO.run"
    for estimates in race(title, replay_of(misled), replay_of(pbcobs.GPEBO(cuk, dt)), rounds=50):
        np.testing.assert_allclose(estimates[5000:], states[5000:], rtol=1e-3, atol=1e-3)
