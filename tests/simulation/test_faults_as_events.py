"""The plant with its gates off, broken sensors and commands, in `simulate` and in `sweep`."""

import copy
import dataclasses
import functools
import pickle

import numpy as np
import pytest

import pbcobs
from pbcobs import GPEBO, PI, PIPBC, Event, simulate

pytest.importorskip("numba")

from reference.trial.plant import Plant

pytestmark = pytest.mark.filterwarnings("ignore::pbcobs.DiscontinuousConductionWarning")

DT = 10e-6
BUCK, CUK = pbcobs.example("buck"), pbcobs.example("cuk")
SYNCHRONOUS = {"v_diode": 0.0}
IDEAL = 1e-9  # V, a body diode's drop; to the reference, zero would be a switch


def coasting(converter, initial, steps, **options):
    """Run with the driver off from the start."""
    events = [Event(0, gates=False), *options.pop("events", ())]
    law = PI(DT, converter.example_reference, kp=0.01, ki=1.0)
    return simulate(converter, law, duration=steps * DT, initial=initial, events=events, **options)


@pytest.mark.parametrize("pwm", [None, "center", "trailing", "leading"])
@pytest.mark.parametrize(
    ("kind", "changes", "initial", "sinks"),
    [
        ("buck", {}, [2, 12], {}),
        ("buck", {"r_load": 100.0}, [2, 12], {"i_load": 0.1, "p_load": 1.0}),
        ("buck", {}, [-2, 12], {}),
        ("buck", {"v_in": 5.0}, [2, 12], {}),  # the output feeds the input
        ("buck", SYNCHRONOUS, [2, 12], {}),
        ("buck", SYNCHRONOUS, [-2, 12], {}),
        ("buck", SYNCHRONOUS | {"v_in": 5.0}, [2, 12], {}),
        ("boost", {"r_load": 5.0}, [2, 24], {}),  # it blocks, and conducts again
        ("boost", SYNCHRONOUS | {"r_load": 5.0}, [-2, 24], {}),
        ("cuk", {}, [1, 27, -0.75, -15], {}),
        ("cuk", {}, [-1, 27, 0.75, -15], {}),
        ("cuk", {"v_diode": 0.5}, [1, 27, -0.75, -15], {}),
        ("quadratic", {}, [2, 24, 1, 48], {}),
        ("quadratic", {"v_in": 1.0}, [0.2, 1, 0.1, 1], {}),
    ],
)
def test_the_plant_coasts_as_kirchhoffs_laws_say(kind, changes, initial, sinks, pwm):
    converter = pbcobs.example(kind).replace(r_on=0.0, **changes)
    run = coasting(converter, initial, 400, pwm=pwm, **sinks)
    reference = Plant(kind, converter.parameters | sinks)
    columns = [0, 3] if len(initial) == 2 else [0, 1, 2, 3]
    reference.z = [dict(zip(columns, initial, strict=True)).get(k, 0) for k in range(4)]
    states, means = [], []
    for _ in run.t:
        states.append(np.take(reference.z, columns))
        means.append(reference.coast(DT, IDEAL)[0])
    assert (np.abs(run.state - states) <= 1e-3 * np.abs(states).max(axis=0)).all()
    assert run.mean_output == pytest.approx(means, abs=1e-3 * np.abs(means).max())
    assert not run.gates.any()


def test_a_blocked_current_stays_zero_and_the_load_empties_the_capacitor():
    buck = BUCK.replace(**SYNCHRONOUS)
    run = coasting(buck, [2, 12], 300)
    assert np.abs(run["i_L"][10:]).max() < 1e-12
    decay = np.exp(-(run.t[10:] - run.t[10]) / ((buck.r_load + buck.r_C) * buck.C))
    assert run["v_C"][10:] == pytest.approx(run["v_C"][10] * decay, rel=1e-9)


@dataclasses.dataclass(frozen=True)
class TwoPhases(pbcobs.Topology):
    """Two lossless synchronous bucks, into a capacitor so large that it holds its voltage."""

    def model(self):
        return pbcobs.PortHamiltonian(
            J=[[[0, 0, -1], [0, 0, -1], [1, 1, 0]], np.zeros((3, 3)), np.zeros((3, 3))],
            G=[[[0], [0], [0]], [[1], [0], [0]], [[0], [1], [0]]],
            R=np.diag([1e-6, 1e-6, 1.0]),
            Q=np.diag([1e4, 1e4, 1e-2]),
            E=[12.0],
            states=("i_1", "i_2", "v_C"),
            outputs={"v_out": [0, 0, 1]},
        )


class Half(pbcobs.Controller):
    def step(self, state):
        return [0.5, 0.5]


def test_each_phase_finds_its_own_body_diode():
    phases, off = TwoPhases(), Event(0, gates=False)
    observer = pbcobs.Emulator(phases, DT)
    run = simulate(
        phases, Half(DT, 4.0), observer, duration=20 * DT, initial=[3, -5, 4], events=off
    )
    assert run["i_1"] == pytest.approx(np.maximum(3 - 4e4 * run.t, 0), abs=1e-4)
    assert run["i_2"] == pytest.approx(np.minimum(-5 + 8e4 * run.t, 0), abs=1e-4)


def papers(events, converter=BUCK, measure="v_out", **options):
    law = PIPBC(converter, DT, converter.example_reference)
    observer = GPEBO(converter, DT, measure=measure)
    return simulate(converter, law, observer, duration=400 * DT, events=events, **options)


@pytest.mark.parametrize(("name", "column"), [("v_out", 0), ("i_L", 1)])
@pytest.mark.parametrize(
    ("keyword", "value", "reading"),
    [
        ("open_wire", None, lambda first, t: 0 * t),
        ("open_wire", 3e-4, lambda first, t: first * np.exp(-t / 3e-4)),
        ("frozen", None, lambda first, t: first + 0 * t),
        ("frozen", 1.5, lambda first, t: 1.5 + 0 * t),
        ("missing", None, lambda first, t: np.nan * t),
    ],
)
def test_a_sensor_is_broken_until_it_is_repaired(name, column, keyword, value, reading):
    fault = {keyword: name if value is None else {name: value}}
    events = [Event(100 * DT, **fault), Event(150 * DT, r_load=8.0), Event(200 * DT, repaired=name)]
    run = papers(events, measure=("v_out", "i_L"))
    expected = np.column_stack([run["v_out"], run["i_L"]])
    expected[100:200, column] = reading(run[name][100], run.t[:100])
    assert run.measurement == pytest.approx(expected, nan_ok=True)
    assert run.gates is run.power_good is run.fault is None


def test_an_open_wire_has_the_adcs_noise_and_a_frozen_reading_none():
    events = [Event(100 * DT, frozen="v_out"), Event(200 * DT, open_wire={"v_out": 3e-4})]
    run, sound = (papers(x, noise=0.05, seed=1) for x in (events, []))
    frozen, noise = run["v_out"][100], sound.measurement - sound["v_out"]
    assert run.measurement[100:200] == pytest.approx(frozen)
    assert run.measurement[200:] == pytest.approx(
        frozen * np.exp(-run.t[:200] / 3e-4) + noise[200:]
    )


@functools.cache
def designed(protection):
    return pbcobs.design(BUCK, DT, 12.0, v_in=(18, 30), protection=protection)


def loop(protection=True):
    return BUCK, designed(protection).controller, designed(protection).observer


@pytest.mark.parametrize("protection", [True, False])
@pytest.mark.parametrize(
    ("fault", "v_out", "v_in"),
    [
        ({"open_wire": {"v_out": 3e-4}}, lambda t: 12 * np.exp(-t / 3e-4), None),
        ({"frozen": {"v_out": 11.5}}, lambda t: 11.5, None),
        ({"missing": "v_out"}, lambda t: np.nan, None),
        ({"open_wire": {"v_in": 3e-4}}, None, lambda t: 24 * np.exp(-t / 3e-4)),
        ({"frozen": {"v_in": 20.0}}, None, lambda t: 20.0),
        ({"missing": "v_in"}, None, lambda t: np.nan),
    ],
)
def test_a_fault_does_what_it_does_to_an_independent_plant(protection, fault, v_out, v_in):
    start, end = 3000, 3400
    events = [Event(start * DT, **fault)]
    run = simulate(*loop(protection), duration=end * DT, pwm="center", events=events)
    regulator, plant = copy.deepcopy(designed(protection)), Plant("buck", BUCK.parameters)
    means, rows = [], []
    for k in range(end):
        duty, since = regulator.duty, (k - start) * DT
        regulator.step(
            v_out(since) if v_out and k >= start else plant.v_out,
            v_in(since) if v_in and k >= start else 24.0,
        )
        if protection:
            rows.append((regulator.gates, regulator.power_good, regulator.fault))
        means.append((plant.step(duty, DT) if regulator.gates else plant.coast(DT, IDEAL))[0])
    assert run.mean_output == pytest.approx(means, abs=0.05)
    if protection:
        assert [*zip(run.gates, run.power_good, run.fault, strict=True)][start:] == rows[start:]


def test_a_protected_regulator_stops_and_starts_when_it_is_told():
    events = [Event(0.03, enabled=False), Event(0.04, enabled=True)]
    run = simulate(*loop(), duration=0.07, events=events)
    assert run.gates[2999]
    assert run.power_good[2999]
    assert not (run.gates | run.power_good)[3000:4000].any()
    assert run["v_out"][3999] < 0.1
    assert run["v_out"][-1] == pytest.approx(12, rel=0.005)
    assert set(run.fault) == {None}
    assert list(run["gates"]) == list(run.gates)
    assert simulate(*loop(), duration=0.03).power_good[-1]


def test_a_regulator_is_not_told_that_its_driver_is_off():
    events = [Event(0.03, gates=False), Event(0.031, gates=True)]
    run = simulate(*loop(False), duration=0.032, events=events)
    assert np.flatnonzero(~run.gates).tolist() == list(range(3000, 3100))
    assert run.duty[3099] > run.duty[2999] + 0.02
    assert run.power_good is run.fault is None


def test_an_event_sets_the_current_limit():
    events = [Event(0.03, current_limit={"i_L": 1.9})]
    regulator = pbcobs.design(
        BUCK, DT, 12.0, measure=("v_out", "i_L"), current_limit={"i_L": 6.0}, protection=True
    )
    run = simulate(BUCK, regulator.controller, regulator.observer, duration=0.06, events=events)
    assert run["i_L"][2999] == pytest.approx(2, rel=0.01)
    assert 1.6 < run["i_L"][-1] < 1.95


@pytest.mark.parametrize("pwm", [None, "center"])
@pytest.mark.parametrize(
    ("parts", "events"),
    [
        (loop, [Event(0.03, open_wire="v_out"), Event(0.031, repaired="v_out")]),
        (loop, [Event(0.03, enabled=False), Event(0.031, enabled=True, p_load=1.0)]),
        (loop, [Event(0.03, frozen={"v_in": 40.0})]),
        (None, [Event(0.03, gates=False), Event(0.031, gates=True)]),
        (None, [Event(0.001, frozen={"v_out": -3.0}), Event(0.002, repaired="v_out")]),
    ],
)
def test_a_row_of_a_sweep_is_simulates(parts, events, pwm):
    plant, *regulator = parts() if parts else (CUK, PIPBC(CUK, DT, -15.0), GPEBO(CUK, DT, pwm=pwm))
    options = {"duration": 0.04, "events": events, "pwm": pwm, "noise": 0.01}
    table = pbcobs.sweep(plant, *regulator, tolerances={"r_load": 0.1}, runs=5, seed=1, **options)
    assert set(table["error"]) == {""}
    for k, (r_load, seed) in enumerate(zip(table["r_load"], table["seed"], strict=True)):
        run = simulate(plant.replace(r_load=r_load), *regulator, seed=seed, **options)
        excess = (run.mean_output if pwm else run["v_out"]) / run.reference - 1
        assert table["steady_error"][k] == pytest.approx(np.abs(excess[-400:]).max(), abs=1e-6)
        assert table["overshoot"][k] == pytest.approx(max(excess.max(), 0), abs=1e-6)


def test_the_plot_shades_the_time_with_the_gates_off_and_names_the_fault(tmp_path):
    run = simulate(*loop(), duration=0.031, events=[Event(0.03, open_wire="v_out")])
    top, *_, bottom = run.plot(tmp_path / "run.png").axes
    (shade,) = (x for x in top.collections if x.get_label() == "gates off")
    edges = shade.get_paths()[-1].vertices[:, 0]
    first = 3000 + np.argmin(run.gates[3000:])
    assert (edges.min(), edges.max()) == pytest.approx(1e3 * run.t[[first, -1]])
    assert run.fault[-1] in bottom.get_legend_handles_labels()[1]


def test_a_trajectory_stored_without_gates_opens():
    run = papers([])
    for name in ("gates", "power_good", "fault"):
        del vars(run)[name]
    opened = pickle.loads(pickle.dumps(run))
    assert opened.gates is opened.power_good is opened.fault is None
    assert "gates" not in opened.columns


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"open_wire": "vout"}, ValueError, "did you mean 'v_out'"),
        ({"openwire": "v_out"}, ValueError, "did you mean 'open_wire'"),
        ({"frozen": "v_in"}, ValueError, "measure_v_in=True"),
        ({"frozen": True}, TypeError, "frozen must be a name"),
        ({"frozen": {"v_out": np.inf}}, ValueError, "frozen v_out"),
        ({"open_wire": {"v_out": -1}}, ValueError, "time constant"),
        ({"missing": {"v_out": 1}}, TypeError, "missing must be a sensor's name"),
        ({"missing": "v_out", "repaired": "v_out"}, ValueError, "twice"),
        ({"gates": "off"}, TypeError, "gates must be True or False"),
        ({"current_limit": {"i_L": 1.0}}, ValueError, "protection=True"),
        ({"enabled": False}, ValueError, "protection=True"),
    ],
)
def test_a_bad_event_is_refused_even_after_the_end(changes, error, message):
    with pytest.raises(error, match=message):
        papers([Event(1.0, **changes)])


def test_a_loop_that_needs_an_observer_says_so():
    with pytest.raises(ValueError, match="missing reading needs an observer"):
        coasting(BUCK, None, 10, events=[Event(0, missing="v_out")])
    regulator = pbcobs.Regulator(PIPBC(BUCK, DT, 12.0), GPEBO(BUCK, DT), protection=True)
    with pytest.raises(ValueError, match="protected controller needs its observer"):
        simulate(BUCK, regulator.controller, duration=0.01)
