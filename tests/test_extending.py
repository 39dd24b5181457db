"""Observers and laws that users write, and the inner signals of ours."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy.linalg import expm

import pbcobs
from pbcobs.converter import registry
from reference import paper
from reference.circuits import Plant, varying_duty
from reference.ladder import Ladder
from reference.users import OFFSET, Mine, MyLaw, OtherLaw, OtherPredict, OtherStep, OtherUpdate

DT, STEPS = 20e-6, 150
BOOST = pbcobs.example("boost", v_diode=0, r_C=0)
OURS = pbcobs.PIPBC, pbcobs.GPEBO
PAIRS = [
    (MyLaw, Mine),
    (MyLaw, pbcobs.GPEBO),
    (OtherLaw, pbcobs.GPEBO),
    *((pbcobs.PIPBC, x) for x in (Mine, OtherUpdate, OtherPredict, OtherStep)),
]
each_pair = pytest.mark.parametrize("pair", PAIRS, ids=lambda p: f"{p[0].__name__}-{p[1].__name__}")


def made(pair):
    law, observer = pair
    return law(DT, 24) if law is MyLaw else law(BOOST, DT, 24), observer(BOOST, DT)


def by_hand(pair):
    """Return the samples, estimates and duties of a loop that only calls the parts' methods."""
    (law, observer), plant, rows = made(pair), Plant("boost", BOOST.parameters), []
    for k in range(STEPS):
        y = plant.v_out
        estimate = np.array(observer.step(rows[-1][2], y) if k else observer.update(y))
        rows.append((y, estimate, law.step(estimate)))
        plant.step(rows[-1][2], DT)
    return [np.array(column) for column in zip(*rows, strict=True)]


@each_pair
def test_simulate_run_and_a_regulator_call_the_users_methods(pair):
    y, estimates, duties = by_hand(pair)
    assert np.abs(duties - by_hand(OURS)[2]).max() > 1e-3
    run = pbcobs.simulate(BOOST, *made(pair), duration=STEPS * DT)
    np.testing.assert_allclose(run.duty, duties, atol=1e-6)
    np.testing.assert_allclose(run.estimate, estimates, atol=1e-5)
    np.testing.assert_allclose(made(pair)[1].run(duties, y), estimates, atol=1e-8)
    regulator = pbcobs.Regulator(*made(pair))
    np.testing.assert_allclose([regulator.step(x) for x in y[:20]], duties[:20], atol=1e-8)


@each_pair
@pytest.mark.parametrize("delay", [0, 1])
def test_copies_pickles_and_a_reset_carry_on_alone(pair, delay):
    y, regulator = np.linspace(10, 20, 40), pbcobs.Regulator(*made(pair), delay=delay)
    first = [regulator.step(x) for x in y[:20]]
    twins = copy.copy(regulator), copy.deepcopy(regulator), pickle.loads(pickle.dumps(regulator))
    rest = [regulator.step(x) for x in y[20:]]
    for twin in twins:
        assert [twin.step(x) for x in y[20:]] == rest
    regulator.reset()
    assert [regulator.step(x) for x in y] == first + rest


def processes(count):
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


@pytest.mark.parametrize("pool", [None, ThreadPoolExecutor, processes])
def test_a_sweep_gives_what_simulate_gives(pool):
    grid = {"r_load": [20.0, 30.0], "reference": [22.0, 24.0]}
    executor = pool and pool(2)
    for pair in PAIRS:
        table = pbcobs.sweep(BOOST, *made(pair), duration=STEPS * DT, grid=grid, executor=executor)
        assert not table["error"].any()
        run = pbcobs.simulate(BOOST.replace(r_load=30), *made(pair), duration=STEPS * DT)
        error = np.abs(run["v_out"][-STEPS // 10 :] / 24 - 1).max()
        assert table["steady_error"][-1] == pytest.approx(error, rel=1e-6)
        assert len(set(table["steady_error"])) == 4
    if executor:
        executor.shutdown()


@each_pair
def test_python_control_gives_what_simulate_gives(pair):
    control = pytest.importorskip("control", minversion="0.10")
    blocks = pbcobs.as_nlsys(BOOST, DT), pbcobs.as_block(pbcobs.Regulator(*made(pair), delay=1))
    loop = control.interconnect(blocks, inputs=[], outputs=["duty"], check_unused=False)
    run = pbcobs.simulate(BOOST, *made(pair), duration=40 * DT, delay=1)
    duties = control.input_output_response(loop, run.t).outputs.ravel()
    np.testing.assert_allclose(duties, run.duty, atol=1e-7)


@each_pair
def test_the_export_refuses_by_name(pair, tmp_path):
    name = next(cls.__name__ for cls in pair if cls not in OURS)
    with pytest.raises(ValueError, match=f"{name} cannot be exported"):
        pbcobs.export_c(pbcobs.Regulator(*made(pair)), tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_law_may_have_several_duties_and_is_kept_within_its_limits():
    class Fixed(pbcobs.Controller):
        def step(self, state):
            return [0.3, 2.0]

    ladder, law = Ladder(4, 2), Fixed(DT, 1, limits=(0, 0.8))
    for observer in (None, pbcobs.Emulator(ladder, DT)):
        run = pbcobs.simulate(ladder, law, observer, duration=5 * DT)
        assert run.duty.tolist() == [[0.3, 0.8]] * 5
    with pytest.raises(ValueError, match="2 duties, but the observer has 1"):
        pbcobs.simulate(ladder, law, pbcobs.Emulator(Ladder(4, 1), DT), duration=DT)


@pytest.mark.parametrize("value", [None, np.nan, [1.0, 2.0, 3.0], "high"])
def test_a_bad_return_names_the_method(value):
    law = type("Bad", (MyLaw,), {"step": lambda self, state: value})(DT, 24)
    observer = type("Bad", (Mine,), {"update": lambda self, y: value})(BOOST, DT)
    with pytest.raises((TypeError, ValueError), match=r"Bad\.step"):
        pbcobs.simulate(BOOST, law, duration=DT)
    with pytest.raises((TypeError, ValueError), match=r"Bad\.update"):
        pbcobs.simulate(BOOST, MyLaw(DT, 24), observer, duration=DT)


def test_an_unfinished_class_is_told_what_it_lacks():
    with pytest.raises(TypeError, match=r"must define update\(y\) and predict"):
        pbcobs.Observer(BOOST, DT)
    with pytest.raises(TypeError, match="must define step"):
        pbcobs.Controller(DT, 24)
    forgetful = type("Forgetful", (Mine,), {"__init__": lambda self: None})()
    with pytest.raises(RuntimeError, match=r"call super\(\).__init__"):
        forgetful.run([0.5], [1.0])


def test_an_error_in_a_sweep_spoils_only_its_case():
    class Fussy(MyLaw):
        def step(self, state):
            if self.reference == 23 and self.integral[0]:
                raise ValueError("not 23")
            return super().step(state)

    grid = {"reference": [22, 23, 24]}
    table = pbcobs.sweep(BOOST, Fussy(DT, 24), Mine(BOOST, DT), duration=20 * DT, grid=grid)
    assert ["not 23" in text for text in table["error"]] == [False, True, False]


@pytest.mark.parametrize("pwm", [None, "trailing"])
def test_the_period_map_is_the_exponential_of_the_papers_model(cuk, pwm):
    def flow(u, h):
        return expm(np.block([[paper.Lambda(u), paper.B[:, None]], [np.zeros(5)]]) * h)

    exact = flow(0, 0.7 * DT) @ flow(1, 0.3 * DT) if pwm else flow(0.3, DT)
    np.testing.assert_allclose(np.c_[pbcobs.period_map(cuk, DT, 0.3, pwm)], exact[:4], atol=1e-11)


def test_a_comparison_scores_the_users_observer_on_the_same_samples():
    result = pbcobs.compare(BOOST, {"same": pbcobs.GPEBO, "off": OtherUpdate}, duration=0.01)
    assert result.scores["same"] == result.scores["GPEBO"]
    assert np.abs(result.errors["GPEBO"] - result.errors["off"] - OFFSET).max() < 1e-9
    refusals = {
        "is taken": {"GPEBO": Mine},
        "must map names": [Mine],
        "must make an Observer": {"mine": Mine(BOOST, DT)},
        "must have dt": {"mine": lambda converter, dt: Mine(converter, 2 * dt)},
    }
    for message, observers in refusals.items():
        with pytest.raises((TypeError, ValueError), match=message):
            pbcobs.compare(BOOST, observers, duration=0.01)


def test_a_plugin_gets_a_row_and_a_broken_one_spoils_none(command, tmp_path, monkeypatch, request):
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    entries = [f"Plugged = {__name__}:Mine", "Absent = nowhere:Mine", "Raising = pbcobs:Observer"]
    (info / "entry_points.txt").write_text("\n".join(["[pbcobs.observers]", *entries]))
    monkeypatch.syspath_prepend(tmp_path)
    registry._entry_points.cache_clear()
    request.addfinalizer(registry._entry_points.cache_clear)
    status, out, err = command("compare", "boost", "--duration", "10m")
    assert status == 0
    assert out.splitlines()[-1].startswith("Plugged ")
    assert "'Absent' (nowhere:Mine) failed to load" in err
    assert "'Raising' is left out" in err


def driven(observer, end):
    """Feed an observer the paper's converter under its duty, up to the time `end`."""
    dt = observer.dt
    u = paper.duty((np.arange(round(end / dt)) + 0.5) * dt)
    plant = Plant("cuk", observer.converter.parameters, paper.START)
    observer.run(u, plant.record(u, dt)[1])
    observer.update(plant.v_out)
    return observer


def test_the_signals_are_those_of_the_papers_equations(cuk):
    gamma = 2e18
    expected = paper.gpebo(3e-3, gamma, lam=5)
    expected["Delta"] = np.linalg.det(expected["Omega"])
    signals = driven(pbcobs.GPEBO(cuk, 1e-6, gamma=gamma, lam=5), 3e-3).signals
    assert 0.05 < expected["omega"] < 0.95
    assert signals.keys() == expected.keys() - {"x"}
    for name, value in signals.items():  # sampling at 1 µs changes the integrals by a thousandth
        assert np.linalg.norm(value - expected[name]) < 0.01 * np.linalg.norm(expected[name]), name


def test_the_gradient_estimators_signals_are_the_papers(cuk):
    signals = driven(pbcobs.GradientGPEBO(cuk, 1e-6, gamma=10), 3e-3).signals
    expected = paper.gpebo(3e-3, gamma=10, lam=5, law="output")
    assert signals.keys() == {"xi", "Phi", "theta"}
    for name, value in signals.items():
        assert np.linalg.norm(value - expected[name]) < 0.01 * np.linalg.norm(expected[name]), name


def test_a_window_gives_the_papers_signals_from_its_own_start(cuk):
    u, observer = varying_duty(250), pbcobs.TrackingGPEBO(cuk, DT, window=100 * DT)
    assert observer.signals["omega"] == 1
    plant = Plant("cuk", cuk.parameters, paper.START)
    observer.run(u, plant.record(u, DT)[1])
    observer.update(plant.v_out)
    Phi, rows = np.eye(4), []
    for duty in u[100:]:
        Phi = expm(paper.Lambda(duty) * DT) @ Phi
        rows.append(Phi[3])
    s, Omega = observer.signals, np.transpose(rows) @ rows / len(rows)
    np.testing.assert_allclose(s["Phi"], Phi, rtol=1e-7)
    np.testing.assert_allclose(s["Omega"], Omega, rtol=1e-7)
    assert (s["Delta"], s["omega"]) == (pytest.approx(np.linalg.det(Omega), rel=1e-5, abs=0), 0)
    np.testing.assert_allclose(s["xi"] + s["Phi"] @ s["theta"], plant.z, rtol=1e-7)


def test_a_windows_theta_holds_the_initial_error_and_the_unknowns_in_their_units(cuk):
    u, real = varying_duty(380), cuk.replace(r_load=25, v_in=13)
    observer = pbcobs.TrackingGPEBO(cuk, DT, window=400 * DT, unknown=("r_load", "v_in"))
    observer.run(u, Plant("cuk", real.parameters, paper.START).record(u, DT)[1])
    theta = [*paper.START, 1 / 25 - 1 / paper.R, 13 - paper.E]
    np.testing.assert_allclose(observer.signals["theta"], theta, rtol=1e-3)


def test_recording_changes_nothing_and_gives_the_papers_passivity(cuk):
    law, observer = pbcobs.PIPBC(cuk, 1e-6, -15, kp=0.01, ki=5), pbcobs.GPEBO(cuk, 1e-6)
    options = {"duration": 4e-3, "initial": paper.START, "every": 2}
    names = "xi", "Phi", "theta", "omega"
    run = pbcobs.simulate(cuk, law, observer, record=names, **options)
    plain = pbcobs.simulate(cuk, law, observer, **options)
    np.testing.assert_allclose(run.duty, plain.duty, atol=1e-9)
    assert plain.signals == {}
    s = run.signals
    np.testing.assert_allclose(s["xi"] + s["Phi"] @ paper.START, run.state, atol=1e-7)
    np.testing.assert_allclose(s["theta"], np.outer(1 - s["omega"], paper.START), atol=1e-6)

    run = pbcobs.simulate(cuk, law, record=("passive_output", "storage"), **options)
    rest, storage = cuk.equilibrium(-15).state, np.array([paper.L1, paper.C1, paper.L2, paper.C2])
    error = run.state - rest
    y = error @ (storage * ((paper.Lambda(1) - paper.Lambda(0)) @ rest))
    np.testing.assert_allclose(run.signals["passive_output"], y, atol=1e-9)
    W = run.signals["storage"]
    assert W[0] == pytest.approx(error[0] ** 2 @ storage / 2)
    loss = error**2 @ [paper.R1, 0, paper.R2, 1 / paper.R] + 0.01 * y**2  # −dW/dt, in W
    spent = np.cumsum((loss[1:] + loss[:-1]) / 2 * np.diff(run.t))
    np.testing.assert_allclose(W[0] - W[1:], spent, atol=0.003 * W[0])


def test_an_unknown_signal_is_refused_with_the_known_ones():
    with pytest.raises(ValueError, match="Delta"):
        pbcobs.simulate(BOOST, *made(OURS), duration=DT, record="Deltas")


def test_a_law_follows_the_load_that_a_users_observer_reports_and_its_signals_are_recorded():
    class Told(Mine):
        parameters = property(lambda self: {"r_load": 15.0})
        signals = property(lambda self: {"twice": 2 * self.z})

    plant = BOOST.replace(r_load=15)
    parts = pbcobs.PIPBC(BOOST, DT, 24), Told(plant, DT)
    run = pbcobs.simulate(plant, *parts, duration=0.04, record="twice")
    untold = pbcobs.simulate(plant, parts[0], pbcobs.GPEBO(plant, DT), duration=0.04)
    assert abs(run["v_out"][-1] - 24) < 0.01 < 1 < abs(untold["v_out"][-1] - 24)
    assert (run.parameters["r_load"] == 15).all()
    np.testing.assert_array_equal(run.signals["twice"], 2 * run.estimate)


def test_a_users_observer_may_report_an_open_load():
    def duties(r_load):
        Told = type("Told", (Mine,), {"parameters": {"r_load": r_load}})
        regulator = pbcobs.Regulator(pbcobs.PIPBC(BOOST, DT, 24), Told(BOOST, DT))
        return [regulator.step(24.0) for _ in range(40)]

    np.testing.assert_allclose(duties(np.inf), duties(1e12), atol=1e-9)
    with pytest.raises(ValueError, match=r"r_load in Told\.parameters must be positive"):
        duties(0.0)


def passing_on(cls, method):
    """Return a subclass whose override only calls the original, and counts its calls."""

    def override(self, *args, **options):
        sub.calls += 1
        return getattr(cls, method)(self, *args, **options)

    return (sub := type("PassingOn", (cls,), {method: override, "calls": 0}))


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize("method", ["update", "predict", "step"])
@pytest.mark.parametrize("law", ["PIPBC", "PI"])
def test_an_override_that_changes_nothing_gives_the_compiled_result(law, method, delay):
    boost, events = pbcobs.example("boost"), [pbcobs.Event(4e-3, r_load=15, reference=22)]
    options = {"events": events, "noise": 0.01, "dropout": 0.05, "seed": 1, "pwm": "center"}
    options |= {"duration": 8e-3, "delay": delay, "measure_v_in": method != "step"}

    def simulated(Law, Observer):
        controller = Law(DT, 24, kp=0, ki=3) if law == "PI" else Law(boost, DT, 24)
        observer = Observer(boost, DT, unknown="r_load", pwm="center")
        return pbcobs.simulate(boost, controller, observer, **options)

    theirs = passing_on(getattr(pbcobs, law), "step"), passing_on(pbcobs.TrackingGPEBO, method)
    run, compiled = simulated(*theirs), simulated(getattr(pbcobs, law), pbcobs.TrackingGPEBO)
    assert min(cls.calls for cls in theirs) >= len(run.t) - 1
    for name, column in compiled.columns.items():
        np.testing.assert_allclose(run[name], column, rtol=1e-7, atol=1e-7, err_msg=name)


def test_a_run_in_python_takes_modulation_indices_over_their_whole_range():
    rectifier, u, y = pbcobs.example("rectifier"), np.tile([0.8, -0.1], (5, 1)), np.full(5, 800)
    observer = passing_on(pbcobs.Emulator, "update")(rectifier, DT)
    np.testing.assert_allclose(observer.run(u, y), pbcobs.Emulator(rectifier, DT).run(u, y))
    with pytest.raises(ValueError, match=r"u\[0\] must be in \[-1, 1\]"):
        observer.run(-2 * u, y)


def test_runs_with_uneven_times_join():
    t = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 30)) * DT
    u, y, observer, twin = (
        varying_duty(30),
        np.linspace(5, 20, 30),
        Mine(BOOST, DT),
        Mine(BOOST, DT),
    )
    joined = np.r_[observer.run(u[:9], y[:9], t[:9]), observer.run(u[9:], y[9:], t[9:])]
    for k in range(29):
        np.testing.assert_allclose(joined[k], twin.update(y[k]), rtol=1e-12)
        twin.predict(u[k], t[k + 1] - t[k])


def test_a_sweep_of_gains_keeps_the_subclass():
    def errors(law, **options):
        return pbcobs.sweep(BOOST, law, duration=STEPS * DT, **options)["steady_error"]

    swept = errors(OtherLaw(BOOST, DT, 24), grid={"kp": [0.002]})
    assert swept == pytest.approx(errors(OtherLaw(BOOST, DT, 24, kp=0.002)), rel=0.02)
    assert swept != pytest.approx(errors(pbcobs.PIPBC(BOOST, DT, 24, kp=0.002)), rel=0.1)
