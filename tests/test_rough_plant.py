"""The trial's rough plant, against SciPy's integration of a circuit with the same parts."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

pytest.importorskip("numba")

from reference import circuits
from reference.trial.boards import BOARDS
from reference.trial.rough import RoughPlant

pytestmark = pytest.mark.slow

EFFECTS = dict(saturation=0.15, dead_time=0.01, ceramic=0.15, adc_filter=0.2)
TOLERANCE = 0.003  # of a signal's swing; the plant's 72 fixed steps a period leave up to 0.0005


def integrated(board, state, duties, saturation, dead_time, ceramic, adc_filter):
    """Return each period's last state, sample and mean output."""
    values = dict.fromkeys(circuits.PARASITICS, 0.0) | board.values
    esr, C = values["r_C"] + values["r_C2"], values.get("C", values.get("C2"))
    p = SimpleNamespace(**values | dict(r_C=0.0, r_C2=0.0, C=1.0, C2=1.0))  # so dv/dt is a current
    inductors = {"L": 0} if len(state) == 2 else {"L1": 0, "L2": 2}
    rest = board.converter.equilibrium(board.reference).state

    def derivative(_, x, on):
        *z, v_bulk, v_adc, _ = x
        (*dz, current), v_out = circuits.LAWS[board.kind](p, z, on)
        i_bulk = (v_out - v_bulk) / esr if esr else (1 - ceramic) * current
        capacitors = (current - i_bulk) / (ceramic * C), i_bulk / ((1 - ceramic) * C)
        return [*dz, *capacitors, (v_out - v_adc) / (adc_filter * board.dt), v_out / board.dt]

    x, rows = np.r_[state, state[-1], state[-1], 0.0], []
    for duty in duties:
        for name, k in inductors.items():
            setattr(p, name, values[name] / (1 + saturation * min(abs(x[k] / rest[k]), 2) ** 2))
        if not p.v_diode:
            commutated = x[0] - x[2] if board.kind == "cuk" else x[0]
            duty -= dead_time * np.tanh(commutated / (0.15 * rest[0]))
        x[-1] = 0.0
        for on, share in ((False, (1 - duty) / 2), (True, duty), (False, (1 - duty) / 2)):
            span = (0, share * board.dt)
            x = solve_ivp(derivative, span, x, "LSODA", args=(on,), rtol=1e-10, atol=1e-10).y[:, -1]
        rows.append([*x[:-3], *x[-2:]])
    return np.array(rows)


def stepped(board, state, duties):
    """Return the same from the rough plant."""
    live = [0, 3] if len(state) == 2 else [0, 1, 2, 3]
    plant = RoughPlant(board.kind, board.values, board.rated_currents, precharge=state[-1])
    z, rows = np.zeros(4), []
    z[live] = state
    plant.z = z
    for duty in duties:
        mean, _, _ = plant.step(duty, board.dt)
        rows.append([*np.take(plant.z, live), plant.v_out, mean])
    return np.array(rows)


def transient(board, current):
    """Return a state with its currents scaled, and duties that are whole counts of the timer."""
    rest = board.converter.equilibrium(board.reference)
    duties = np.round(4096 * (rest.duty + np.linspace(0, 0.05, 12))) / 4096
    return rest.state * np.resize([current, 1], len(rest.state)), duties


def mismatch(ours, theirs):
    """Return the worst difference, with each signal against how far it moves."""
    return (np.abs(ours - theirs).max(axis=0) / np.ptp(theirs, axis=0)).max()


@pytest.mark.parametrize(
    ("name", "current"),
    [
        ("ti_buck", 1),
        ("twist_buck", -0.5),  # the dead time lengthens the duty
        ("st_buck", 3),  # the inductance falls no further
        ("dpsk_boost", 1.5),
        ("fast_cuk", 1.5),
        ("quadratic", 1.5),
    ],
)
def test_it_agrees_with_the_circuit(name, current):
    given = BOARDS[name], *transient(BOARDS[name], current)
    assert mismatch(stepped(*given), integrated(*given, **EFFECTS)) < TOLERANCE


@pytest.mark.parametrize("effect", EFFECTS)
def test_that_comparison_sees_each_effect(effect):
    given = BOARDS["ti_buck"], *transient(BOARDS["ti_buck"], 1)
    halved = EFFECTS | {effect: EFFECTS[effect] / 2}
    assert mismatch(stepped(*given), integrated(*given, **halved)) > 5 * TOLERANCE


def test_the_timer_rounds_the_duty_to_its_counts():
    board = BOARDS["st_buck"]
    state, duties = transient(board, 1)
    whole, within, beyond = (stepped(board, state, duties + x / 4096) for x in (0, 0.4, 0.6))
    np.testing.assert_array_equal(within, whole)
    assert beyond[-1, 0] > whole[-1, 0]
