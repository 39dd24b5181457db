"""Why it has not learned, in Python and in C, on boards that give it cause."""

import ctypes
import pickle
import re

import numpy as np
import pytest

import pbcobs
from reference.firmware import Host, macros, needs_cc

pytest.importorskip("numba")

from reference.trial import regulators
from reference.trial.boards import BOARDS
from reference.trial.plant import Plant

pytestmark = [needs_cc, pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

BOARD = BOARDS["twist_buck"]
V_IN, STEPS = BOARD.values["v_in"], 3000


def design():
    return regulators.design_for(BOARD, method="passivity", protection=False)


class InPython:
    def __init__(self):
        self.regulator = design()
        self.step = self.regulator.step

    @property
    def reasons(self):
        return self.regulator.why_not_learned


class InC:
    """An export, with its reasons in the form that Python gives them."""

    def __init__(self, host, folder):
        self.c, self.folder = host.another(), folder
        self.step = self.c.step

    @property
    def reasons(self):
        c, header = self.c, (self.folder / "pbc.h").read_text()
        bits = c.call("why_not_learned", returns=ctypes.c_uint)
        values = {x[6:]: k for x, k in macros(self.folder).items() if x.startswith("VALUE_")}
        bounded = (x for x, k in values.items() if c.library.pbc_at_bound(c.state, k) & 0xFF)
        details = {"at_bound": tuple(bounded), "misfit": c.call("misfit")}
        named = re.findall(r"^    PBC_(\w+) = (\d+),? +/\*", header, re.M)
        return {x.lower(): details.get(x.lower(), True) for x, bit in named if bits & int(bit)}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    pbcobs.export_c(design(), folder := tmp_path_factory.mktemp("reasons"))
    return Host(folder, np.float32), folder


@pytest.fixture(params=["Python", "C"])
def subject(request, built):
    return InPython() if request.param == "Python" else InC(*built)


def drive(step, early=False, lag=0.0, later=None, **changes):
    """Run a noisy board. `lag` is the ADC filter's, in periods; `later` changes it halfway."""
    plant, rng = Plant(BOARD.kind, BOARD.values | changes), np.random.default_rng(0)
    duty = reading = 0.0
    for k in range(STEPS):
        if later and k == STEPS // 2:
            plant.rebuild(BOARD.values | later)
        reading += (plant.v_out - reading) * (-np.expm1(-1 / lag) if lag else 1)
        before, duty = duty, step(reading + BOARD.noise * rng.normal(), V_IN)
        plant.step(duty if early else before, BOARD.dt)


@pytest.mark.parametrize("flaw", [{}, {"C": BOARD.values["C"] + 470e-6}, {"early": True}])
def test_a_board_that_is_learned_gives_none(subject, flaw):
    assert subject.reasons == {"no_fit": True}
    drive(subject.step, **flaw)
    assert subject.reasons == {}


def test_a_capacitor_beyond_the_search_is_named(subject):
    drive(subject.step, C=BOARD.values["C"] + 4700e-6)
    assert subject.reasons["at_bound"] == ("C",)


def test_a_slow_filter_is_a_misfit(subject):
    drive(subject.step, lag=8)
    assert 0 < subject.reasons["misfit"] < 1
    assert not subject.reasons.keys() & {"no_fit", "no_excitation"}


def test_fast_gains_that_were_given_up_stay_known(subject):
    drive(subject.step, later={"C": BOARD.values["C"] / 4})
    assert subject.reasons == {"gains_given_up": 1}


def test_a_starved_main_loop_has_no_fit(built):
    subject = InC(*built)
    drive(lambda *samples: subject.c.call("step", *samples))
    assert subject.reasons == {"no_fit": True}
    subject.c.call("learn")
    assert subject.reasons == {}


def test_without_a_probe_there_is_no_excitation(tmp_path):
    observer = pbcobs.AdaptiveGPEBO(BOARD.converter, BOARD.dt, pwm="center", noise=BOARD.noise)
    pbcobs.export_c(observer, tmp_path)
    exported = InC(Host(tmp_path, np.float32), tmp_path)
    plant, rng = Plant(BOARD.kind, BOARD.values), np.random.default_rng(0)

    def run(duty, watched=True):
        for _ in range(1000):
            plant.step(duty, BOARD.dt)
            if watched:
                sample = plant.v_out + BOARD.noise * rng.normal()
                observer.predict(duty), observer.update(sample), exported.step(duty, sample)

    run(0.5, watched=False), run(0.5)
    assert observer.why_not_learned == exported.reasons == {"no_excitation": True}
    run(0.55)
    assert observer.why_not_learned == exported.reasons == {}


def test_the_reasons_survive_a_pickle_and_not_a_reset():
    drive((regulator := design()).step, lag=8)
    assert pickle.loads(pickle.dumps(regulator)).why_not_learned == regulator.why_not_learned
    regulator.reset()
    assert regulator.why_not_learned == {"no_fit": True}
    assert regulators.design_for(BOARD, method="linear").why_not_learned == {}
