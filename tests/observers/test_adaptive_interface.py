"""AdaptiveGPEBO as an object, and in everything that takes an observer."""

import copy
import dataclasses
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy.signal import lsim

import pbcobs
from reference.circuits import Plant

# With L / r_load near r_L · C, as in the example, another L and C would give the same damping.
BUCK, DT, COUNT, WINDOW = pbcobs.example("buck", r_L=0.02, r_on=0.01), 1e-5, 2400, 500
TRUE = BUCK.replace(L=1.15 * BUCK.L, C=0.85 * BUCK.C)
STORES = {"L": 0.15, "C": 0.2}  # with r_L free too, the damping would not tell L from C
RNG = np.random.default_rng(0)
U = 0.5 + 0.02 * np.repeat(RNG.choice([-1, 1], COUNT // 20), 20)
NOISE = RNG.normal(0, 0.003, COUNT)
Y = Plant("buck", TRUE.parameters, [2, 11]).record(U, DT)[1] + NOISE
STEPS = DT * RNG.uniform(0.7, 1.3, COUNT)
T = np.cumsum(STEPS) - STEPS


def made(kind=pbcobs.AdaptiveGPEBO, **options):
    return kind(BUCK, DT, **{"unknown": (), "tolerances": STORES, "window": WINDOW * DT} | options)


def known(observer):
    return observer.parameters, observer.standard_errors, observer.converged_at


def assert_learned(values):
    assert [values["L"], values["C"]] == pytest.approx([TRUE.L, TRUE.C], rel=0.03)


@pytest.mark.parametrize("t", [None, T], ids=["even", "times"])
@pytest.mark.parametrize("cut", [0, 130, WINDOW, WINDOW + 1, 1290])
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_in_mid_window_carries_on_to_the_bit(clone, cut, t):
    whole, first = made(unknown="r_load"), made(unknown="r_load")
    expected = whole.run(U, Y, t)
    first.run(U[:cut], Y[:cut], t if t is None else t[:cut])
    for observer in (clone(first), first):
        rest = observer.run(U[cut:], Y[cut:], t if t is None else t[cut:])
        np.testing.assert_array_equal(rest, expected[cut:])
        assert known(observer) == known(whole)
    assert whole.identified


def test_pieces_give_what_single_steps_give():
    pieces, single, y = made(), made(), np.where(np.arange(COUNT) % 37, Y, np.nan)
    found = [pieces.run(U[rows], y[rows]) for rows in np.split(np.arange(COUNT), [1, 499, 1700])]
    expected = []
    for duty, sample in zip(U, y, strict=True):
        expected.append(single.update(sample))
        single.predict(duty)
    np.testing.assert_array_equal(np.vstack(found), expected)
    assert known(pieces) == known(single)
    assert_learned(single.parameters)


def test_it_learns_from_irregular_steps():
    plant, y, observer = Plant("buck", TRUE.parameters, [2, 11]), [], made()
    for duty, step in zip(U, STEPS, strict=True):
        y.append(plant.v_out)
        plant.step(duty, step)
    observer.run(U, y + NOISE, T)
    assert_learned(observer.parameters)


def test_reset_forgets_the_values():
    observer = made()
    first = observer.run(U, Y)
    observer.reset()
    assert (known(observer), observer.identified) == (known(made()), False)
    assert observer.learned == BUCK
    np.testing.assert_array_equal(observer.run(U, Y), first)


def loop():
    return pbcobs.PIPBC(BUCK, DT, 12), made()


def test_a_trajectory_has_the_learned_values():
    run = pbcobs.simulate(TRUE, *loop(), duration=0.02, noise=0.003, seed=0)
    assert run.parameters.keys() == made().parameters.keys()
    assert run.parameters["L"][0] == pytest.approx(BUCK.L)
    assert_learned({name: series[-1] for name, series in run.parameters.items()})
    assert run.identified[[0, -1]].tolist() == [False, True]


def columns(table):
    return {name: list(table[name]) for name in table}


def test_every_executor_gives_one_table():
    options = dict(duration=0.012, tolerances={"L": 0.1}, runs=5, seed=1, noise=0.003)
    table = pbcobs.sweep(BUCK, *loop(), progress=False, **options)
    assert not any(table["error"])
    spawn = multiprocessing.get_context("spawn")
    for pool in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, mp_context=spawn)):
        with pool:
            other = pbcobs.sweep(BUCK, *loop(), executor=pool, progress=False, **options)
        np.testing.assert_equal(columns(other), columns(table))


def test_a_python_control_block_gives_what_simulate_gives():
    control = pytest.importorskip("control", minversion="0.10")
    run = pbcobs.simulate(TRUE, *loop(), duration=600 * DT)
    block = pbcobs.as_block(pbcobs.Regulator(*loop()))
    response = control.input_output_response(block, run.t, run.measurement)
    assert run.identified[-1]
    np.testing.assert_allclose(np.atleast_2d(response.outputs)[0], run.duty, atol=1e-7)


class Offset(pbcobs.AdaptiveGPEBO):
    def update(self, y):
        return super().update(y - 0.25)


def test_an_override_is_called_by_run_and_by_simulate():
    mine, plain = made(Offset), made()
    np.testing.assert_array_equal(mine.run(U, Y), plain.run(U, Y - 0.25))
    assert known(pickle.loads(pickle.dumps(mine))) == known(plain)
    run = pbcobs.simulate(BUCK, loop()[0], made(Offset), duration=0.03)
    assert run["v_out"][-1] - run.estimate[-1, 1] == pytest.approx(0.25, abs=0.02)
    assert run.parameters["L"][-1] != run.parameters["L"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unknown": "L"}, "to estimate"),
        ({"tolerances": {"Lx": 0.1}}, "Lx"),
        ({"tolerances": {"L": 20}}, "below 1"),
        ({"tolerances": {"L": np.nan}}, "tolerance of L"),
        ({"tolerances": 0.1}, "must map"),
        ({"noise": 0}, "noise"),
        ({"noise": np.inf}, "noise"),
        ({"noise": [1, 2]}, "noise"),
        ({"window": DT}, "window"),
        ({"window": 1e9}, "window"),
        ({"window": np.nan}, "window"),
        ({"measure": "v_x"}, "v_x"),
        ({"pwm": "centre"}, "pwm"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        made(**options)


def test_a_refused_series_leaves_it_as_it_was():
    observer, twin = made(), made()
    observer.run(U[:300], Y[:300]), twin.run(U[:300], Y[:300])
    with pytest.raises(ValueError, match=r"u\[2099\]"):
        observer.run(np.r_[U[300:-1], 2], Y[300:])
    np.testing.assert_array_equal(observer.run(U[300:], Y[300:]), twin.run(U[300:], Y[300:]))


@pytest.mark.parametrize("name", ["sepic", "zeta", "flyback"])
def test_it_learns_a_netlist(name):
    stated = pbcobs.from_netlist(name)
    part = next(x for x in stated.parameters if x.startswith("C"))
    true, dt = stated.replace(**{part: 1.15 * stated.parameters[part]}), stated.example_period
    observer = pbcobs.AdaptiveGPEBO(stated, dt, unknown=())
    count = 4 * round(observer.window / dt)
    u = 0.45 + 0.02 * np.random.default_rng(0).choice([-1, 1], count // 8 + 1).repeat(8)
    maps = {duty: pbcobs.period_map(true, dt, duty) for duty in set(u)}
    z, y, model = true.steady_state(0.45).state, [], true.model()
    for before, duty in zip(np.r_[0.45, u], u, strict=False):
        y.append(model.output("v_out", before) @ z)
        z = maps[duty][0] @ z + maps[duty][1]
    observer.run(u, y)
    assert observer.learned.parameters[part] == pytest.approx(true.parameters[part], rel=0.03)


@dataclasses.dataclass(frozen=True)
class TwoLegs(pbcobs.Topology):
    """Two synchronous buck legs into one capacitor, each with its duty."""

    L1: float
    L2: float
    C: float
    r_L: float
    v_in: float
    r_load: float

    def model(self):
        J, G, zero = np.array([[0, 0, -1], [0, 0, -1], [1, 1, 0]]), np.eye(3), np.zeros((3, 3))
        return pbcobs.PortHamiltonian(
            J=[J, zero, zero],
            G=[zero, np.diag(G[0]), np.diag(G[1])],
            R=np.diag([self.r_L, self.r_L, 1 / self.r_load]),
            Q=np.diag([1 / self.L1, 1 / self.L2, 1 / self.C]),
            E=[self.v_in, self.v_in, 0],
            states=("i_L1", "i_L2", "v_C"),
            outputs={"v_out": [0, 0, 1]},
        )


def test_two_duties_tell_two_inductors_apart():
    stated = TwoLegs(L1=200e-6, L2=300e-6, C=100e-6, r_L=0.3, v_in=24, r_load=5)
    L1, L2, C = 225e-6, 265e-6, 115e-6
    A = [[-0.3 / L1, 0, -1 / L1], [0, -0.3 / L2, -1 / L2], [1 / C, 1 / C, -1 / (5 * C)]]
    system = A, [[24 / L1, 0], [0, 24 / L2], [0, 0]], [[0, 0, 1]], [[0, 0]]
    u = np.column_stack([U, U[::-1]])
    y = lsim(system, u, DT * np.arange(COUNT), interp=False)[1]
    shares = dict.fromkeys(("L1", "L2", "C"), 0.2)
    observer = pbcobs.AdaptiveGPEBO(stated, DT, unknown=(), tolerances=shares, window=WINDOW * DT)
    observer.run(u, y + NOISE)
    found = [observer.parameters[name] for name in ("L1", "L2", "C")]
    assert found == pytest.approx([L1, L2, C], rel=0.03)
