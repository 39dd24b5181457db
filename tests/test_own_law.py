"""A law and an observer that hold each other, and the signals of both."""

import copy
import multiprocessing
import pickle
import threading
import types
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import pbcobs
from reference.circuits import Plant
from reference.designs import board
from reference.users import Adapting, Bound, Mine, MyLaw, Nested, Scheduled, Tracker, Watching

DT, STEPS, LOAD = 20e-6, 300, 45.0
BOOST = pbcobs.example("boost", v_diode=0, r_C=0, r_load=60, v_in=12)
REAL = BOOST.replace(r_load=LOAD)
KINDS = [Adapting, Nested, Bound, Scheduled, Watching]
each_kind = pytest.mark.parametrize("kind", KINDS)


def tracker():
    return Tracker(BOOST, DT, unknown="r_load", window=40 * DT)


def made(kind, reference=24, **gains):
    if kind is Watching:
        return (law := MyLaw(DT, reference)), Watching(BOOST, law)
    return kind(observer := tracker(), reference, **gains), observer


def by_hand(regulator, steps=STEPS):
    """Return the duties of the very objects, which nothing copies, around an independent plant."""
    plant, duties = Plant("boost", REAL.parameters), []
    for _ in range(steps):
        duties.append(regulator.step(plant.v_out))
        plant.step(duties[-1], DT)
    return duties


def simulated(*pair, **options):
    return pbcobs.simulate(REAL, *pair, duration=STEPS * DT, **options)


@each_kind
def test_simulate_gives_what_the_objects_themselves_give(kind):
    law, observer = made(kind)
    run = simulated(law, observer, record=() if kind is Watching else "load")
    if kind is not Watching:
        assert run.signals["load"][-1] == pytest.approx(LOAD, rel=1e-3)
        np.testing.assert_allclose(run.signals["load"], run.parameters["r_load"])
        assert observer.parameters["r_load"] == pytest.approx(60)
    np.testing.assert_allclose(simulated(law, observer).duty, run.duty, atol=1e-9)
    np.testing.assert_allclose(run.duty, by_hand(pbcobs.Regulator(law, observer)), atol=1e-5)


@each_kind
def test_copies_pickles_and_a_reset_keep_the_pair_together(kind):
    regulator = pbcobs.Regulator(*made(kind))
    first = by_hand(regulator, 120)
    twins = copy.copy(regulator), copy.deepcopy(regulator), pickle.loads(pickle.dumps(regulator))
    rest = by_hand(regulator, 120)
    for twin in twins:
        assert by_hand(twin, 120) == rest
    for each in (regulator, *twins) if kind is not Watching else ():
        each.reset()
        assert by_hand(each, 120) == pytest.approx(first)
    regulator.reset()
    assert kind is not Watching or regulator.observer.law is regulator.controller


@pytest.mark.parametrize("spawned", [False, True])
def test_a_sweep_keeps_the_pair_together(spawned):
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) if spawned else None
    for kind in KINDS:
        gains = {"kp": 0.002} if kind is Scheduled else {}
        grid = {"reference": [24, 22], **{name: [x] for name, x in gains.items()}}
        pair = made(kind, **gains)
        table = pbcobs.sweep(REAL, *pair, duration=STEPS * DT, grid=grid, executor=pool)
        for reference, error in zip(grid["reference"], table["steady_error"], strict=True):
            v_out = simulated(*made(kind, reference, **gains))["v_out"][-STEPS // 10 :]
            assert error == pytest.approx(np.abs(v_out / reference - 1).max(), rel=1e-5)
    if pool:
        pool.shutdown()


@pytest.mark.parametrize("kind", [Nested, Watching])
def test_python_control_keeps_the_pair_together(kind):
    control = pytest.importorskip("control", minversion="0.10")
    blocks = pbcobs.as_nlsys(REAL, DT), pbcobs.as_block(pbcobs.Regulator(*made(kind), delay=1))
    loop = control.interconnect(blocks, inputs=[], outputs=["duty"], check_unused=False)
    run = simulated(*made(kind), delay=1)
    duties = control.input_output_response(loop, run.t[:100]).outputs.ravel()
    np.testing.assert_allclose(duties, run.duty[:100], atol=1e-5)


def test_a_protected_law_is_live_after_a_restart_and_has_no_signals_while_stopped():
    regulator = pbcobs.Regulator(*made(Scheduled), protection=True)
    events = [pbcobs.Event(0.002, enabled=False), pbcobs.Event(0.003, enabled=True)]
    pair = regulator.controller, regulator.observer
    run = pbcobs.simulate(
        REAL, *pair, duration=0.012, events=events, every=3, record=("load", "storage")
    )
    load = run.signals["load"]
    assert np.isnan(load[(run.t > 0.0021) & (run.t < 0.003)]).all()
    assert (np.isnan(run.signals["storage"]) == np.isnan(load)).all()
    np.testing.assert_allclose(load[-50:], run.parameters["r_load"][-50:])
    assert load[-1] == pytest.approx(LOAD, rel=0.02)


def test_an_observer_that_a_law_steps_itself_is_a_part_of_its_state():
    class Owning(MyLaw):
        def step(self, state):
            return super().step(self.filter.update(state[1]))

    law = Owning(DT, 24)
    law.filter = Mine(BOOST, DT)
    regulator = pbcobs.Regulator(law, tracker())
    first = by_hand(regulator, 20)
    regulator.reset()
    assert by_hand(regulator, 20) == first


GLOBAL = tracker()


class ByGlobal(Adapting):
    def load(self):
        return GLOBAL.parameters["r_load"]


@pytest.mark.parametrize("way", ["global", "closure", "own closure", "class", "beside a lock"])
def test_an_original_that_cannot_be_copied_along_is_reported(way):
    observer = GLOBAL if way == "global" else tracker()
    law = (ByGlobal if way == "global" else Adapting)(observer, 24)
    if way == "closure":
        law.load = lambda: observer.parameters["r_load"]
    elif way == "own closure":
        law.load = lambda: law.observer.parameters["r_load"]
    elif way == "class":
        law = type("ByClass", (Adapting,), {"load": observer.load})(observer, 24)
    elif way == "beside a lock":
        law.box = types.SimpleNamespace(lock=threading.Lock(), observer=observer)
    for run in (pbcobs.simulate, pbcobs.sweep):
        with pytest.warns(UserWarning, match="refers to your own (Tracker|Adapting)"):
            run(REAL, law, observer, duration=DT)


def test_signals_may_be_arrays_and_are_those_of_their_own_row():
    options = {"every": 7, "reference": np.linspace(20, 24, STEPS)}
    run = simulated(*made(Adapting), record=("error", "law.load", "observer.xi"), **options)
    current = run.reference**2 / run.signals["law.load"] / 12
    np.testing.assert_allclose(run.signals["error"], run.estimate - np.c_[current, run.reference])
    assert run.signals["observer.xi"].shape == run.state.shape
    np.testing.assert_allclose(run.duty, simulated(*made(Adapting), **options).duty, atol=1e-9)


@pytest.mark.parametrize(
    ("signals", "name", "message"),
    [
        (lambda state: {"xi": 1}, "xi", r"'law\.xi' or 'observer\.xi'"),
        (lambda state: {"power": 1}, "powr", "powr.*power"),
        (lambda state: {"mode": "on"}, "mode", "'mode' of Odd must be real numbers"),
        (lambda state: {"x": [0] * (1 + int(state[1] > 5))}, "x", "changed shape"),
        (lambda state: [1], "x", r"Odd\.signals must map names"),
    ],
)
def test_a_bad_signal_is_refused_by_name(signals, name, message):
    class Odd(MyLaw):
        def step(self, state):
            self.signals = signals(state)
            return super().step(state)

    with pytest.raises((TypeError, ValueError), match=message):
        simulated(Odd(DT, 24), tracker(), record=name)


def test_the_regulator_that_learns_shows_its_signals():
    buck = board("twist_buck")
    regulator, plant = buck.regulator(method="passivity"), buck.corner(r_load=9)
    names = [*regulator.controller.signals, *regulator.observer.signals]
    options = {"noise": buck.noise, "seed": 1, "every": 2}
    run = buck.run(regulator, 600, plant, record=names, **options)
    np.testing.assert_array_equal(run.duty, buck.run(regulator, 600, plant, **options).duty)
    s, tail = run.signals, slice(-len(run.t) // 10, None)
    np.testing.assert_allclose(s["r_load"], run.parameters["r_load"])
    assert s["u_star"][tail].mean() == pytest.approx((24 + 0.04 * 24 / 9) / 48, rel=0.005)
    assert abs(s["duty_offset"][tail].mean()) < 0.005
    assert s["innovation"][tail].std() == pytest.approx(buck.noise, rel=0.3)
    assert s["noise"][tail].mean() == pytest.approx(buck.noise, rel=0.4)
    assert s["ramp"][0] < 1 < s["ramp"][-1] == pytest.approx(24)
    assert s["fast_tables"][[0, -1]].tolist() == [0, 1]
    assert s["windows"][0] == 0 < s["windows"][-1]
    assert s["probe"].any()
