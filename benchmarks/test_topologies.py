"""Every observer on every registered topology, plugins included, and at every size."""

import numpy as np
import pytest

import pbcobs
from pbcobs.experiments.benchmark import bench, lengthened
from pbcobs.experiments.contenders import UNTUNED, installed
from pbcobs.experiments.samples import Samples
from pbcobs.experiments.scenario import plan
from reference.circuits import relative_error
from reference.ladder import Ladder, record

ENTRANTS = UNTUNED | installed(UNTUNED)
each_topology = pytest.mark.parametrize("name", pbcobs.available_topologies())


@each_topology
def test_bench(benchmark, report, name):
    """A topology that cannot be built fails here, with the cause."""
    converter = pbcobs.example(name)
    arguments = [lengthened(plan(converter))], {"measure": converter.example_measure}
    rows = benchmark.pedantic(bench, *arguments).rows
    for label, row in rows.items():
        for heading, text in row.cells.items():
            report(f"pbcobs bench {name}", label, heading, text)
        if row.failure:  # a plugin, or AdaptiveGPEBO, need not suit every converter
            report("observers that failed", f"{label} on {name}", "cause", row.failure)
    assert [rows[label].failure for label in UNTUNED] == [""] * len(UNTUNED)


@each_topology
@pytest.mark.parametrize("label", UNTUNED)
def test_what_is_timed_is_right(name, label):
    converter = pbcobs.example(name)
    scenario = plan(converter, duration=40_000 * plan(converter).dt)
    samples = Samples(scenario, converter.example_measure, noise=0, error=0, seed=0)
    observer, run = samples.observer(label, UNTUNED[label]), samples.run
    estimates = samples.replay(observer)
    assert relative_error(estimates, run.state)[-1] < 1e-6
    # By then the model alone is right too, so look at the start.
    if observer.converged:
        assert relative_error(estimates, run.state)[run.t >= observer.converged_at].max() < 1e-6
    if label != "Emulator":
        observer.reset()
        assert relative_error(observer.run(run.duty, 0 * samples.y), estimates).max() > 1e-6


@pytest.mark.parametrize(("label", "cls"), ENTRANTS.items(), ids=ENTRANTS)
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
