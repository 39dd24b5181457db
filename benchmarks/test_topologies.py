"""Every observer on every registered topology, plugins included, and at every size."""

import functools

import numpy as np
import pytest

import pbcobs
from pbcobs.converter.registry import plugins
from pbcobs.experiments.comparison import GROUP
from pbcobs.experiments.scenario import plan
from reference.circuits import relative_error
from reference.ladder import Ladder, record

OBSERVERS = [
    pbcobs.GPEBO,
    pbcobs.TrackingGPEBO,
    pbcobs.AsymptoticGPEBO,
    pbcobs.GradientGPEBO,
    pbcobs.KalmanBucy,
    pbcobs.Emulator,
]
ENTRANTS = [*((cls.__name__, cls) for cls in OBSERVERS), *plugins(GROUP, pbcobs.Observer).items()]
each_observer = pytest.mark.parametrize(("label", "cls"), ENTRANTS, ids=[x for x, _ in ENTRANTS])


@functools.cache
def recorded(name):
    scenario = plan(pbcobs.example(name))
    converter, dt = scenario.converter, scenario.dt
    start = converter.equilibrium(scenario.reference).state / 2
    controller = pbcobs.PIPBC(converter, dt, scenario.reference)
    run = pbcobs.simulate(
        converter,
        controller,
        duration=40_000 * dt,
        initial=start,
        noise=0.01 * np.abs(start),
        seed=0,
    )
    return converter, dt, run


@each_observer
@pytest.mark.parametrize("name", pbcobs.available_topologies())
def test_run(timed, report, name, label, cls):
    try:
        converter, dt, run = recorded(name)
    except (ImportError, TypeError) as error:
        pytest.skip(f"{name} has no example design to run: {error}")
    observer = cls(converter, dt)

    def replay():
        observer.reset()
        return observer.run(run.duty, run["v_out"])

    estimates, seconds = timed(replay, rounds=30 if cls in OBSERVERS else 2)
    report("run, ns a sample", name, label, f"{seconds / len(run.t) * 1e9:.0f}")
    final = relative_error(estimates, run.state)[-1]
    if cls not in OBSERVERS:  # a plugin does not promise to be exact
        report("a plugin's final error", label, name, f"{final:.1e}")
        assert np.isfinite(final)
        return
    assert final < 1e-6
    # By then the model alone is right too, so look at the start.
    if observer.converged:
        assert relative_error(estimates, run.state)[run.t >= observer.converged_at].max() < 1e-6
    if cls is not pbcobs.Emulator:
        zeroed = cls(converter, dt).run(run.duty, np.zeros(len(run.t)))
        assert relative_error(zeroed, estimates).max() > 1e-6


@each_observer
def test_construction(timed, report, label, cls):
    observer, seconds = timed(lambda: cls(pbcobs.example("cuk"), 10e-6), rounds=100)
    assert np.isfinite(observer.step(0.5, 0.0)).all()
    report("construction with tuning, ms", "cuk", label, f"{seconds * 1e3:.2f}")


@pytest.mark.parametrize("m", [1, 2, 3, 4])
@pytest.mark.parametrize("n", range(2, 17))
def test_size(timed, report, n, m):
    ladder = Ladder(n, m)
    u, states = record(ladder, 4000, 10e-6)
    observer, y = pbcobs.GPEBO(ladder, 10e-6), states[:, -1].copy()

    def replay():
        observer.reset()
        return observer.run(u, y)

    estimates, seconds = timed(replay, rounds=10)
    assert relative_error(estimates, states)[round(observer.converged_at / 10e-6) :].max() < 1e-8
    report("GPEBO.run by size, ns a sample", f"n = {n}", f"m = {m}", f"{seconds / 4000 * 1e9:.0f}")
