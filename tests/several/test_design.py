"""Designs for several duties on plants that share no code with them, in Python and as float32 C."""

import copy
import ctypes
import pickle

import numpy as np
import pytest

import pbcobs
from pbcobs import Event
from reference.firmware import Host, macros, needs_cc
from reference.firmware import run as shell
from reference.several import BuckBoost, SharingBoost, ThreePhase, TwoPhaseBoost, TwoPhaseBuck, run

pytestmark = pytest.mark.slow

RECTIFIER, FOUR_SWITCH = pbcobs.example("rectifier"), pbcobs.example("four_switch")
TWINS = pbcobs.example("interleaved_buck", L2=22e-6, r_L2=0.03)
BOTH = "v_out", "i_L1", "i_L2"


@pytest.fixture(params=["python", pytest.param("c", marks=needs_cc)])
def stepped(request, tmp_path):
    def step_of(regulator):
        if request.param == "python":
            return regulator.step
        pbcobs.export_c(regulator, tmp_path)
        c = Host(tmp_path, np.float32)
        return lambda y, v_in: c.step(y if len(y) > 1 else y[0], v_in, duties=2)

    return step_of


@pytest.fixture(scope="module")
def rectifier():
    references = {"v_out": 800, "i_q": 0}
    return pbcobs.design(RECTIFIER, 50e-6, references, measure=RECTIFIER.example_measure)


def test_the_rectifier_rides_load_and_grid_steps(stepped, rectifier):
    def change(t):
        return {"r_load": 128 if 0.15 < t < 0.18 else 64, "v_in": 292 if 0.21 < t < 0.24 else 325}

    plant = ThreePhase(**RECTIFIER.parameters | {"L": 3.4e-3, "C": 0.85e-3, "r_L": 0.13})
    step, noise = stepped(copy.copy(rectifier)), np.array([0.3, 0.02, 0.02])
    found = run(plant, step, RECTIFIER.example_measure, 50e-6, 0.27, change, noise)
    running = found["t"] > 0.13
    assert found["v_out"].max() < 808
    assert found["v_out"][running].min() > 792
    assert np.abs(found["i_q"][running]).max() < 0.02 * found["i_d"][-200:].mean()


@pytest.mark.parametrize("first", [0.7, 1.3])
@pytest.mark.parametrize(
    ("measure", "loads"), [(BOTH, None), (BOTH[:2], (0.5, 0.5))], ids=["both", "one"]
)
def test_unlike_phases_share(stepped, measure, loads, first):
    regulator = pbcobs.design(TWINS, 4e-6, 5, measure=measure, r_load=loads)
    off = {"r_L1": 0.03 * first, "r_L2": 0.03 * (2 - first), "L1": 20e-6, "C": 190e-6}

    def change(t):
        return {"r_load": 1.0} if t > 3e-3 and not loads else {}

    plant = TwoPhaseBuck(**TWINS.parameters | off)
    found = run(plant, stepped(regulator), measure, 4e-6, 4e-3, change, 0.003)
    i1, i2, v_out = (found[name][-100:].mean() for name in ("i_L1", "i_L2", "v_out"))
    assert i1 == pytest.approx(i2, rel=0.02)
    assert v_out == pytest.approx(5, rel=2e-3)


def test_phases_that_cannot_be_seen_share_no_worse_than_under_equal_duties():
    regulator = pbcobs.design(TWINS, 4e-6, 5, measure=BOTH[:2])
    assert "cannot tell how the duties share" in str(regulator.report)
    plant = TwoPhaseBuck(**TWINS.parameters | {"r_L1": 0.039, "r_L2": 0.021})

    def change(t):
        return {"r_load": 1.0 if 3e-3 < t < 4e-3 else 0.5}

    found = run(plant, regulator.step, BOTH[:2], 4e-6, 0.014, change, 0.003)
    assert found["i_L2"][-100:].mean() == pytest.approx(6.5, abs=0.4)
    with pytest.warns(UserWarning, match="share only as their resistances"):
        pbcobs.design(pbcobs.example("interleaved_buck"), 4e-6, 5)


def test_the_four_switch_glides_from_boost_to_buck(stepped):
    regulator = pbcobs.design(FOUR_SWITCH, 4e-6, 12, v_in=(9, 18))
    plant = BuckBoost(**FOUR_SWITCH.parameters | {"L": 13e-6, "C": 250e-6, "r_L": 0.026})

    def line(t):
        return np.interp(t, [3e-3, 8e-3], [9, 18])

    found = run(
        plant, stepped(regulator), ["v_out"], 4e-6, 8e-3, lambda t: {"v_in": line(t)}, 0.004
    )
    gliding = found["t"] >= 3e-3
    assert found["v_out"][gliding] == pytest.approx(12, rel=0.005)
    least = 3 * np.maximum(12.15 / line(found["t"]), 1)  # the larger of the input's and the load's
    assert (found["i_L"] / least)[gliding][:1200].reshape(-1, 50).mean(axis=1).max() < 1.06


def phases(tmp_path, count, diodes):
    lines = ["* phases", "Vin in 0 12", "C out c 470u", "Rc c 0 4m", "Rload out 0 0.2"]
    for k in range(1, count + 1):
        pulse = f"{(k - 1) * 4e-6 / count} 1n 1n 1.2u 4u"
        lines += [f"S{k} in x{k} g{k} 0 fet", f"L{k} x{k} y{k} 6.8u", f"RL{k} y{k} out 20m"]
        lines += [f"Vg{k} g{k} 0 PULSE(0 1 {pulse})"]
        low = [f"SL{k} x{k} 0 h{k} 0 fet", f"Vh{k} h{k} 0 PULSE(1 0 {pulse})"]
        lines += [f"D{k} 0 x{k} schottky"] if diodes else low
    lines += [".model fet SW(Ron=5m Roff=1Meg Vt=0.5)", ".model schottky D(Is=1u Rs=5m)"]
    (path := tmp_path / "phases.cir").write_text("\n".join(lines))
    return pbcobs.from_netlist(path)


@pytest.mark.parametrize(("count", "diodes"), [(2, True), (3, False), (4, False)])
def test_a_netlist_of_up_to_four_phases_is_held_down_to_a_light_load(tmp_path, count, diodes):
    converter = phases(tmp_path, count, diodes)
    measure = ["v_out", *(f"i_L{k + 1}" for k in range(count))]
    regulator = pbcobs.design(converter, 4e-6, 3.3, measure=measure)
    board, events = converter.replace(RL1=0.026, L2=6e-6, C=420e-6), [Event(6e-3, r_load=10)]
    loop = regulator.controller, regulator.observer
    found = pbcobs.simulate(
        board, *loop, duration=0.012, events=events, pwm="center", noise=0.002, seed=0
    )
    assert set(found.fault) == {None}
    assert found.converged_at < 5e-3
    for end in (1500, 3000):
        assert found.mean_output[end - 100 : end] == pytest.approx(3.3, rel=0.005)
    # Equal currents need duties that differ by the extra resistance's drop.
    extra = (found.duty[1300:1500, 0] - found.duty[1300:1500, 1:].mean(axis=1)).mean()
    assert extra == pytest.approx(0.006 * 16.5 / count / 12, rel=0.15)
    assert found.discontinuous[-1] == diodes


@pytest.mark.parametrize(
    ("converter", "reference"),
    [(SharingBoost(), 24), (TwoPhaseBoost(), {"v_out": 24, "i_difference": 0})],
)
def test_a_two_phase_boost_starts_from_rest_and_shares(converter, reference):
    regulator = pbcobs.design(converter, 10e-6, reference, measure=BOTH)
    board, events = converter.replace(r_L1=0.078, r_L2=0.07, C=190e-6), [Event(0.03, r_load=16)]
    found = pbcobs.simulate(
        board, regulator.controller, regulator.observer, duration=0.05, events=events, pwm="center"
    )
    assert set(found.fault) == {None}
    assert found.state[-1, 0] == pytest.approx(found.state[-1, 1], rel=0.01)
    assert found.mean_output[-1] == pytest.approx(24, rel=2e-3)


@pytest.mark.parametrize(
    "fault", [{"open_wire": "v_out"}, {"frozen": {"v_out": 0.995}}, {"open_wire": "v_in"}], ids=str
)
@pytest.mark.parametrize("name", ["rectifier", "interleaved_buck", "four_switch"])
def test_a_broken_wire_turns_the_gates_off(name, fault):
    converter = pbcobs.example(name)
    dt, volts = converter.example_period, converter.example_reference
    regulator = pbcobs.design(converter, dt, volts, measure=converter.example_measure)
    fault = {"frozen": {"v_out": 0.995 * volts}} if "frozen" in fault else fault
    loop = regulator.controller, regulator.observer
    found = pbcobs.simulate(
        converter,
        *loop,
        duration=8000 * dt,
        events=[Event(4000 * dt, **fault)],
        noise=volts * 4e-4,
        seed=0,
    )
    assert found.power_good[3999]
    assert not found.gates[4000:].all()
    assert found["v_out"].max() < 1.2 * volts


def test_the_current_of_each_phase_is_limited():
    limit = {"i_L1": 7.0, "i_L2": 6.0}
    regulator = pbcobs.design(TWINS, 4e-6, 5, measure=BOTH, current_limit=limit)
    events = [Event(4e-3, r_load=0.3), Event(8e-3, r_load=0.5)]
    found = pbcobs.simulate(
        TWINS, regulator.controller, regulator.observer, duration=0.012, events=events, pwm="center"
    )
    assert (found.state[:, :2].max(axis=0) < [7.7, 6.6]).all()
    assert found.state[1900, 1] == pytest.approx(6, rel=0.03)
    assert found.mean_output[-1] == pytest.approx(5, rel=0.005)


def test_it_takes_commands_is_pickled_in_mid_run_and_is_swept(rectifier):
    loop, events = (rectifier.controller, rectifier.observer), [Event(0.15, reference={"i_q": 8})]
    found = pbcobs.simulate(RECTIFIER, *loop, duration=0.3, events=events)
    assert found.state[-1, 1:] == pytest.approx([8, 800], rel=2e-3)
    first = copy.copy(rectifier)
    first.reference = {"i_q": 2}
    for y in found.measurement[:1500]:
        first.step(y, 325)
    second = pickle.loads(pickle.dumps(first))
    assert second.controller.references == {"v_out": 800, "i_q": 2}
    assert np.array_equal(*(x.step(found.measurement[1500], 325) for x in (first, second)))
    with pytest.raises(ValueError, match="designed for references of v_out, i_q"):
        first.reference = {"v_out": 800, "i_d": 20}
    table = pbcobs.sweep(
        RECTIFIER, *loop, duration=0.2, tolerances={"L": 0.15, "C": 0.2}, runs=6, seed=0
    )
    assert not any(table["error"])
    assert table["steady_error"].max() < 1e-3


def subjects():
    measure, K = RECTIFIER.example_measure, 1e-5 * np.array([[2, 1], [1, 2]])
    tracking = pbcobs.TrackingGPEBO(RECTIFIER, 50e-6, measure=measure, unknown="r_load")
    law = pbcobs.PIPBC(RECTIFIER, 50e-6, {"v_out": 800, "i_q": 3}, kp=K)
    shifted = {"measure": BOTH, "pwm": "trailing"}
    return {
        "rectifier": lambda: pbcobs.Regulator(law, tracking),
        "four_switch": lambda: pbcobs.Regulator(
            pbcobs.PIPBC(FOUR_SWITCH, 4e-6, 12), pbcobs.GPEBO(FOUR_SWITCH, 4e-6), protection=True
        ),
        "twins": lambda: pbcobs.Regulator(
            pbcobs.PIPBC(TWINS, 4e-6, 5), pbcobs.GPEBO(TWINS, 4e-6, **shifted)
        ),
        "GPEBO": lambda: pbcobs.GPEBO(RECTIFIER, 50e-6, measure=measure),
        "TrackingGPEBO": lambda: pbcobs.TrackingGPEBO(TWINS, 4e-6, unknown="r_load", **shifted),
        "AdaptiveGPEBO": lambda: pbcobs.AdaptiveGPEBO(TWINS, 4e-6, **shifted),
        "design": lambda: pbcobs.design(TWINS, 4e-6, 5, measure=BOTH),
    }


@needs_cc
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", subjects())
def test_each_export_replays_what_python_did(tmp_path, name, dtype):
    _, *sources = pbcobs.export_c(subjects()[name](), tmp_path, dtype=dtype, replay=True)
    flags = "-std=c99", "-Wall", "-Wextra", "-Werror", "-O1"
    shell("cc", *flags, *sources, "-o", tmp_path / "replay")
    assert shell(tmp_path / "replay") == ""


@needs_cc
def test_the_c_takes_another_reference(tmp_path, rectifier):
    pbcobs.export_c(rectifier, tmp_path)
    c, setter = Host(tmp_path, np.float32), "pbc_set_other_reference"
    function = getattr(c.library, setter)
    function.restype = ctypes.c_bool
    assert function(c.state, macros(tmp_path)["REFERENCE_I_Q"], ctypes.c_float(6))
    assert not any(
        function(c.state, *bad) for bad in [(0, c.real(1)), (2, c.real(1)), (1, c.real(np.nan))]
    )
    plant, measure = ThreePhase(**RECTIFIER.parameters), RECTIFIER.example_measure
    found = run(plant, lambda *y: c.step(*y, duties=2), measure, 50e-6, 0.2)
    assert (found["v_out"][-1], found["i_q"][-1]) == pytest.approx((800, 6), rel=5e-3)
