"""Tolerances that are pairs of factors, and arguments that are out of all proportion."""

import pickle

import numpy as np
import pytest

import pbcobs
from pbcobs.cli import main

BUCK = pbcobs.topology("buck", L=33e-6, C=61e-6, r_load=4.8, v_in=48, r_L=0.04, r_C=0.02)
DT = 5e-6
WIDE = {"L": 0.15, "C": (0.5, 10)}
METHODS = "linear", "passivity"


@pytest.mark.parametrize("method", METHODS)
def test_a_stored_design_holds_every_board_within_a_pair(method):
    regulator = pbcobs.design(BUCK, DT, 24, tolerances=WIDE, method=method, protection=True)
    regulator = pickle.loads(pickle.dumps(regulator))
    assert "L 15 %, C ×0.5 to ×10" in str(regulator.report)
    steps = [pbcobs.Event(0.02, r_load=np.inf), pbcobs.Event(0.03, r_load=4.8)]
    for factor in 0.5, 3, 10:
        parts = BUCK.replace(C=factor * 61e-6), regulator.controller, regulator.observer
        run = pbcobs.simulate(*parts, duration=0.04, events=steps, pwm="center", noise=0.01, seed=0)
        assert run["i_L"][run.t < 0.02].max() < 2 * 5  # the load's 5 A, and as much to charge
        assert np.abs(run["v_out"][run.t > 0.015] / 24 - 1).max() < 0.25  # a trip would empty it
        assert run["v_out"][-200:] == pytest.approx(24, rel=0.005)


def test_a_sweep_draws_between_the_factors():
    controller = pbcobs.PIPBC(BUCK, DT, 24)
    found = pbcobs.sweep(BUCK, controller, duration=10 * DT, tolerances=WIDE, runs=200, seed=0)
    assert 0.5 <= found["C"].min() / 61e-6 < 1 < 9 < found["C"].max() / 61e-6 <= 10


def test_an_observer_takes_a_pair():
    assert pbcobs.AdaptiveGPEBO(BUCK, DT, tolerances=WIDE).standard_errors["C"] > 0.5 * 61e-6


def test_the_command_takes_a_pair_and_a_pushing_load(capsys):
    flags = "--exact --tolerance C=0.5,10 --i-back 2"
    main(f"design buck v_diode=0 {flags}".split())
    report = capsys.readouterr().out
    assert "C ×0.5 to ×10" in report
    assert "2 A pushed back" in report


@pytest.mark.parametrize("pair", [(10, 0.5), (0, 2), (2, 10), (0.5, 1e9), (np.nan, 2), (0.5, 1, 2)])
def test_a_bad_pair_is_refused(pair):
    with pytest.raises(ValueError, match="the tolerance of C"):
        pbcobs.design(BUCK, DT, 24, tolerances={"C": pair})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("reference", 1e-9),
        ("v_in", (40, 1e12)),
        ("v_in", (1e-9, 60)),
        ("r_load", (1e12, 1e13)),
        ("noise", 1e9),
        ("soft_start", 1e30),
        ("i_back", 1e9),
        ("i_back", -1),
        ("dt", 1e-15),
        ("dt", 1),
    ],
)
def test_a_number_out_of_all_proportion_is_named(name, value, method):
    with pytest.raises(ValueError, match=f"{name}.* must be"):
        pbcobs.design(BUCK, **{"dt": DT, "reference": 24, name: value}, method=method)
