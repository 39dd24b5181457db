"""What a design covers beside a resistor at one voltage, and what it says of that."""

import dataclasses
import math
import pickle
import re

import numpy as np
import pytest

import pbcobs
from pbcobs import Event
from reference.designs import Board, board
from reference.filtered import FilteredBuck

pytestmark = pytest.mark.slow

SUPPLY = Board("buck", dict(L=15e-6, C=150e-6, r_load=3.3, v_in=24, r_L=0.02, r_C=0.01), 5e-6, 3.3)


def output(plant, regulator, duration, *events, **options):
    loop = regulator.controller, regulator.observer
    run = pbcobs.simulate(plant, *loop, duration=duration, events=events, pwm="center", **options)
    return run.mean_output


@pytest.mark.parametrize("measured", [True, False])
@pytest.mark.parametrize(
    ("b", "reference"),
    [(SUPPLY, 20), (SUPPLY, 0.5), (board("hv_boost"), 1000)],
    ids=["up", "down", "boost"],
)
def test_an_accepted_reference_is_reached(b, reference, measured):
    run = b.run(b.regulator(measure_v_in=measured), 800, events=Event(0.0, reference=reference))
    assert run.mean_output[-1] == pytest.approx(reference, rel=0.005)


def test_the_margins_cover_a_programmable_supply():
    """A boost's right half-plane zero falls as its output rises."""
    b = Board("boost", dict(L=100e-6, C=100e-6, r_load=48, v_in=12, r_L=0.05), 1e-5, 18.0)
    regulator = b.design(references=(15, 48))
    assert regulator.report.worst.sensitivity <= 2
    assert "to 18 V (15 to 48 V)" in str(regulator.report)
    for reference in (15, 22, 33, 48):
        regulator.reference = reference
        for plant, gain in b.corners():
            shed = Event(300 * b.radian, r_load=math.inf)
            errors = b.run(regulator, 600, plant, events=shed, v_in_gain=1 / gain).mean_output
            assert np.abs(errors[-len(errors) // 10 :] / reference - 1).max() < 0.005
    for outside in (14, 49):
        with pytest.raises(ValueError, match=f"from 15 to 48 V.*got {outside}"):
            regulator.reference = outside
    assert pickle.loads(pickle.dumps(regulator)).report.worst == regulator.report.worst


def test_the_export_takes_the_same_references(tmp_path):
    pbcobs.export_c(SUPPLY.design(references=(0, 16)), tmp_path, dtype="float64")
    ends = re.findall(
        r"#define PBC_(?:LOW|HIGH)EST \(?([-+.e\d]+)", (tmp_path / "pbc.h").read_text()
    )
    assert list(map(float, ends)) == [0, 16]


def test_the_margins_cover_a_constant_power():
    """By Kirchhoff's laws the buck is unstable under it."""
    control = pytest.importorskip("control", minversion="0.10")
    L, C, r_L, volts, power = 1e-3, 100e-6, 0.05, 24.0, 96.0
    buck = pbcobs.topology("buck", L=L, C=C, r_load=math.inf, v_in=48, r_L=r_L)
    assert np.linalg.eigvals([[-r_L / L, -1 / L], [1 / C, power / volts**2 / C]]).real.max() > 0
    regulator = pbcobs.design(buck, 2e-5, volts, v_in=(48, 48), tolerances={}, p_load=power)
    report = regulator.report
    assert "96 W" in report.worst_corner
    assert "96 W of constant power" in str(report)

    # The loop gain at the resistor is the compensator times that plant; swap the plant.
    def plant(conductance):
        A = [[-r_L / L, -1 / L], [1 / C, -conductance / C]]
        return control.c2d(control.ss(A, [[48 / L], [0]], [[0, 1]], 0), 2e-5)

    z = np.exp(2j * np.pi * 2e-5 * np.geomspace(1, 24e3, 4000))
    loop = report.loop()(z) * plant(-power / volts**2)(z) / plant(power / volts**2)(z)
    assert 1 / np.abs(1 + loop).min() == pytest.approx(report.worst.sensitivity, rel=0.02)
    assert report.worst.sensitivity <= 2

    steps = [Event(0.02 + 2e-3 * k, p_load=power * k / 4) for k in range(1, 5)]
    assert np.abs(output(buck, regulator, 0.06, *steps)[-500:] - volts).max() < 0.02


@pytest.mark.parametrize("r_C", [0.5e-3, 2e-3])
def test_the_gain_stays_down_near_half_the_sampling_rate(r_C):
    pytest.importorskip("control", minversion="0.10")
    values = dict(L=150e-9, C=800e-6, r_load=1 / 30, v_in=12, r_L=5e-4, r_C=r_C, r_on=2e-3)
    report = pbcobs.design(pbcobs.topology("buck", **values), 1e-6, 1).report
    hertz = np.geomspace(1e3, 5e5, 2000)
    gain = np.abs(report.loop()(np.exp(2j * np.pi * 1e-6 * hertz)))
    assert gain[hertz > 250e3].max() < 0.7
    assert report.nominal.bandwidth == pytest.approx(hertz[np.argmax(gain < 1)], rel=0.01)
    assert 30e3 < report.nominal.bandwidth == report.nominal.crossover < 100e3
    assert "bandwidth" in str(report)


def test_an_input_that_is_sensed_after_its_filter_is_part_of_the_loop():
    filtered = dict(Lf=4.7e-6, r_Lf=0.012, Cf=20e-6, r_Cf=0.003)
    plant = FilteredBuck(**filtered, L=15e-6, r_L=0.03, C=100e-6, r_load=2.4)
    source, sensed = (
        pbcobs.design(plant, 3.3e-6, 12, tolerances={}, measure_v_in=x) for x in (True, "v_Cf")
    )
    assert "measured at the source" in str(source.report)
    assert "measured at v_Cf" in str(sensed.report)
    assert np.ptp(output(plant, source, 0.03, measure_v_in="v_Cf")[-1000:]) > 0.1
    assert np.abs(output(plant, sensed, 0.03)[-1000:] - 12).max() < 0.01


@pytest.mark.parametrize(("Lf", "r_Lf", "Cf"), [(4.7e-6, 0.012, 20e-6), (10e-6, 0.1, 47e-6)])
def test_the_learning_time_is_for_the_input_that_is_sensed(Lf, r_Lf, Cf):
    filtered = dict(Lf=Lf, r_Lf=r_Lf, Cf=Cf, r_Cf=0.003)
    plant = FilteredBuck(**filtered, L=15e-6, r_L=0.03, C=100e-6, r_load=2.4)
    regulator = pbcobs.design(plant, 3.3e-6, 12, measure_v_in="v_Cf", method="passivity")
    loop = regulator.controller, regulator.observer
    run = pbcobs.simulate(plant, *loop, duration=0.01, noise=0.004, seed=1, pwm="center")
    assert regulator.report.learning_time == pytest.approx(run.converged_at, rel=0.15)


ALWAYS_BLOCKING = {
    "flyback": (lambda: pbcobs.from_netlist("flyback", Lp=40e-6, Ls=10e-6, C1=470e-6), 12),
    "boost": (lambda: pbcobs.example("boost", L=10e-6, C=100e-6, r_load=48, r_L=0.03), 24),
    "buck": (lambda: pbcobs.example("buck", L=10e-6, C=220e-6, r_load=12, r_L=0.03), 12),
}


@pytest.mark.parametrize("name", ALWAYS_BLOCKING)
def test_the_load_step_in_discontinuous_conduction_is_as_reported(name):
    make, reference = ALWAYS_BLOCKING[name]
    converter = make()
    full, light = converter.r_load, 50 * converter.r_load
    regulator = pbcobs.design(converter, 1e-5, reference, r_load=(full, light))
    assert "discontinuous conduction at every load" in str(regulator.report)
    assert regulator.report.worst.sensitivity <= 2
    volts = output(converter.replace(r_load=light), regulator, 0.21, Event(0.2, r_load=full))
    dip = volts[19_990] - volts[20_000:].min()
    assert regulator.report.load_step.peak == pytest.approx(dip, rel=0.15)


def test_a_loop_that_can_only_be_slow_is_warned_of_and_not_refused():
    """The boost's right half-plane zero is far below its resonance."""
    boost = pbcobs.topology("boost", L=0.1, C=1e-6, r_load=10, v_in=12, r_L=0.2)
    with pytest.warns(UserWarning, match="too slow to be of much use"):
        regulator = pbcobs.design(boost, 2e-6, 24, r_load=(10, 20))
    assert regulator.report.worst.sensitivity <= 2


# Bucks whose current touches zero on the way to a tenth of their load, and a Ćuk whose output
# capacitor is so small that a load step looks like a short.
AWKWARD = {
    "high_duty": (
        "buck",
        dict(
            L=0.00477,
            C=3.43e-05,
            r_load=26.5,
            v_in=34.6,
            r_L=0.141,
            r_C=1.09,
            r_on=0.265,
            v_diode=0.766,
        ),
        *(9.14e-06, 22.5, 0.0164),
    ),
    "low_duty": (
        "buck",
        dict(
            L=0.00044,
            C=0.000271,
            r_load=3.12,
            v_in=38.1,
            r_L=0.0429,
            r_C=0.0888,
            r_on=0.0312,
            v_diode=0.345,
        ),
        *(1.62e-05, 8.77, 0.0107),
    ),
    "small_output_capacitor": (
        "cuk",
        dict(
            L1=0.000432,
            L2=0.000649,
            C1=1.78e-05,
            C2=3e-06,
            r_L1=0.1,
            r_L2=0.1,
            r_load=8.1,
            v_in=12.0,
        ),
        *(2e-05, -18.0, 0.00659),
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_boards_outside_the_trial_keep_its_bounds(name):
    pytest.importorskip("numba")
    from reference.trial import boards, figures, regulators, tuning

    kind, values, dt, reference, noise = AWKWARD[name]
    line = 0.9 * values["v_in"], 1.1 * values["v_in"]
    b = boards.Board(kind, values, dt, reference, line, abs(reference) / 2730, noise)
    b = dataclasses.replace(b, gains=tuning.tune(b))
    ours, pids = (figures.worst_figures(b, make) for make in (regulators.designed, regulators.pid))
    assert figures.missed(ours, pids) == {}
