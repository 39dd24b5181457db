"""Soft start, current limits and the least on-time, for every kind of law and observer."""

import math

import numpy as np
import pytest

import pbcobs
from pbcobs import Protection

pytest.importorskip("numba")

from reference.bench import Bench
from reference.designs import random_buck, short_circuit
from reference.trial import regulators
from reference.trial.boards import BOARDS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BUCK, BOOST = BOARDS["twist_buck"], BOARDS["hv_boost"]
LIMITS = (0, 0.9)
KI = {"buck": 5.0, "boost": 0.02}  # 1/(V s): slow enough for the unloaded resonance


class Integrator(pbcobs.Controller):
    """It starts from no duty at all, and knows nothing of wind-up."""

    def __init__(self, board):
        super().__init__(board.dt, board.reference, limits=LIMITS)
        self.ki, self.sum = KI[board.kind], 0.0

    def step(self, state):
        self.sum += self.ki * self.dt * (self.reference - state[-1])
        return self.sum


class Corrected(pbcobs.Observer):
    """The averaged model, with its states set to what is measured."""

    def __init__(self, converter, dt, pwm, measure):
        super().__init__(converter, dt, measure=measure)
        self.z, self.model = np.zeros(2), converter.model()

    def update(self, y):
        self.z = np.array(y[::-1])
        return self.z

    def predict(self, u, dt=None, v_in=None):
        A, b = self.model.dynamics(u)
        self.z = self.z + self.dt * (A @ self.z + b)
        return self.z


LAWS = {
    "PIPBC": lambda b: pbcobs.PIPBC(b.converter, b.dt, b.reference, limits=LIMITS),
    "PI": lambda b: pbcobs.PI(b.dt, b.reference, kp=0, ki=KI[b.kind], limits=LIMITS),
    "Python": Integrator,
}
OBSERVERS = {
    "GPEBO": pbcobs.GPEBO,
    "tracking": lambda *given, **more: pbcobs.TrackingGPEBO(*given, unknown="r_load", **more),
    "adaptive": pbcobs.AdaptiveGPEBO,
    "Python": Corrected,
}
PAIRS = [("PIPBC", name) for name in OBSERVERS] + [("PI", "GPEBO"), ("Python", "tracking")]
every_pair = pytest.mark.parametrize(("law", "observer"), PAIRS)


def assembled(board, law, observer, sensor=False, protection=True):
    """Return the regulator, and the radians in which it settles."""
    measure = ("v_out", "i_L") if sensor or observer == "Python" else "v_out"
    watcher = OBSERVERS[observer](board.converter, board.dt, pwm="center", measure=measure)
    radians = 100 if law == "PIPBC" else 600
    return pbcobs.Regulator(LAWS[law](board), watcher, delay=1, protection=protection), radians


@every_pair
def test_a_400_v_boost_starts_softly_and_restarts(law, observer):
    regulator, radians = assembled(BOOST, law, observer)
    bench = Bench(BOOST, regulator, 200)
    for _ in range(2):
        seen = bench.run(radians)
        assert not seen.faults
        assert np.abs(seen.amperes).max() < 12  # at full load it draws 5 A
        assert seen.volts.max() < 1.02 * 400
        assert bench.settles(5)
        regulator.enable(False)
        bench.run(3)
        regulator.enable(True)


def test_without_protection_it_draws_many_times_that():
    regulator, _ = assembled(BOOST, "PIPBC", "GPEBO", protection=False)
    assert Bench(BOOST, regulator, 200).run(20).amperes.max() > 30


@every_pair
def test_a_restart_does_not_drain_a_charged_output(law, observer):
    regulator, radians = assembled(BUCK, law, observer)
    seen = Bench(BUCK, regulator, 24).run(radians)
    assert seen.volts.min() > 0.75 * 24  # the load alone takes 3.7 V before the current is up
    assert seen.amperes.min() > -1


@every_pair
def test_a_limit_is_set_and_lifted_at_run_time(law, observer):
    regulator, radians = assembled(BUCK, law, observer, sensor=observer == "adaptive")
    bench = Bench(BUCK, regulator)
    assert bench.settles(radians)
    regulator.current_limit = {"i_L": 3.0}
    held = bench.run(200)
    assert held.amperes[-500:] == pytest.approx(3, rel=0.06)
    assert (regulator.state, held.faults) == ("starting", set())
    regulator.current_limit = None
    freed = bench.run(radians)
    assert not freed.faults
    assert freed.volts.max() < 1.06 * 24
    assert bench.settles(5, within=0.03)


@pytest.mark.parametrize("observer", ["tracking", "adaptive", "designed to learn"])
def test_a_limit_holds_in_a_short_behind_a_large_esr(observer):
    """The short takes the ESR's drop out of the output, which the nominal load leaves in."""
    board = BOARDS["ti_buck"]
    if observer in OBSERVERS:
        regulator, _ = assembled(board, "PIPBC", observer, sensor=True)
    else:
        options = {"method": "passivity", "measure": ("v_out", "i_L"), "noise": (0.002, 0.002)}
        regulator = regulators.design_for(board, **options)
    regulator.current_limit = {"i_L": 2.5}
    seen = Bench(board, regulator, r_load=0.016).run(40)
    assert seen.amperes[-100:].mean() == pytest.approx(2.5, rel=0.06)


def test_the_regulator_that_learns_warns_of_a_limit_on_an_estimate():
    with pytest.warns(UserWarning, match="Put 'i_L' among measure"):
        regulators.design_for(BUCK, method="passivity", tolerances={}, current_limit={"i_L": 10})


@pytest.mark.parametrize(("law", "observer"), [("PIPBC", "adaptive"), ("designed", None)])
def test_a_lower_limit_keeps_a_battery_from_being_drained(law, observer):
    if law == "designed":
        options = {"measure": ("v_out", "i_L"), "current_limit": {"i_L": 10.0}}
        regulator = regulators.design_for(BUCK, protection=True, **options)
    else:
        regulator, _ = assembled(BUCK, law, observer, sensor=True)
    battery = {"precharge": 26, "r_load": 0.24, "i_load": -26 / 0.24}  # 8 A at the reference
    bench = Bench(BUCK, regulator, **battery)
    for least in (-2.0, -1.0):
        regulator.current_limit = {"i_L": (least, 10)}
        seen = bench.run(300)
        assert not seen.faults
        assert seen.amperes[-200:].mean() == pytest.approx(least, abs=0.15)


@pytest.mark.parametrize(("law", "observer"), [("PIPBC", "tracking"), ("PIPBC", "adaptive")])
def test_a_lower_limit_slows_the_way_down_to_a_new_reference(law, observer):
    def lowest_current(limit):
        regulator, radians = assembled(BUCK, law, observer, sensor=True)
        bench = Bench(BUCK, regulator)
        bench.run(radians)
        for r_load in np.geomspace(4.8, 500, 50):
            bench.connect(r_load=r_load)
            bench.run(4)
        regulator.reference, regulator.current_limit = 5, limit
        return bench.run(150).amperes.min()

    free = lowest_current(None)
    assert lowest_current({"i_L": (free / 4, 10)}) > 0.7 * free


def test_limits_outlast_a_reset_and_a_bad_one_changes_nothing():
    regulator, _ = assembled(BUCK, "PIPBC", "GPEBO")
    assert regulator.current_limit == {}
    regulator.current_limit = {"i_L": 3}
    regulator.reset()
    for bad in [{"i_L": x} for x in (-1, math.nan, (1, 2), (0, 0), (1, 2, 3), "3")] + [{"i": 1}, 3]:
        with pytest.raises((ValueError, TypeError), match="limit"):
            regulator.current_limit = bad
    assert regulator.current_limit == {"i_L": (-math.inf, 3)}


@pytest.mark.parametrize(
    ("options", "holds"),
    [
        ({"limits": (0.04, 0.9)}, False),
        ({"limits": (0.04, 0.9), "protection": True}, True),
        ({"protection": Protection(least_on_time=0.4e-6)}, True),
    ],
    ids=["unprotected", "lower limit", "least on-time"],
)
def test_skipped_pulses_hold_an_unloaded_boost(options, holds):
    boost = pbcobs.example("boost")
    regulator = pbcobs.design(boost, 10e-6, 24, **options)
    run = pbcobs.simulate(
        boost, regulator.controller, regulator.observer, duration=3, pwm="center", noise=0.01,
        seed=0, events=pbcobs.Event(0.05, r_load=math.inf),
    )  # fmt: skip
    assert (run["v_out"][-1] < 1.1 * 24) == holds
    assert not ((run.duty > 0) & (run.duty < 0.04 - 1e-12)).any()
    assert not holds or set(run.fault) == {None}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 4])
def test_a_short_on_these_random_bucks_peaks_under_one_and_a_half_limits(seed):
    b = random_buck(seed, sensor=True)
    limit = {"i_L": 2 * b.full_load}
    regulator = b.regulator(measure=("v_out", "i_L"), current_limit=limit, protection=True)
    for share in (0.001, 0.01):
        peaks = [short_circuit(b, regulator, p, share, gain=gain)[0] for p, gain in b.corners()]
        assert max(peaks) < 1.5
