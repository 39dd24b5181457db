"""A designed regulator's step from Python, against the tracking regulator's in the same run."""

import copy
import time

import numpy as np
import pytest

import pbcobs
from reference.circuits import Plant
from reference.trial import regulators
from reference.trial.boards import BOARDS


def closed_loop(board, regulator, count):
    """Return v_out, v_in and the duties through a start, an untold load step and a line step."""
    (step, duty), plant = regulator, Plant(board.kind, board.values, pwm="center")
    changes = {
        count // 3: dict(r_load=2 * board.values["r_load"]),
        count // 2: dict(v_in=board.v_in[1]),
    }
    rows = []
    for k, noise in enumerate(np.random.default_rng(0).normal(0, board.noise, count)):
        if k in changes:
            plant.change(**changes[k])
        sample = plant.v_out + noise, plant.values["v_in"]
        plant.step(duty, board.dt)
        duty = step(*sample)
        rows.append((*sample, duty))
    assert plant.mean == pytest.approx(board.reference, rel=0.01)
    return np.array(rows).T.tolist()


@pytest.mark.parametrize("name", ["st_buck", "fast_cuk"])
def test_a_designed_step_costs_no_more_than_a_tracking_one(benchmark, report, name):
    board = BOARDS[name]
    converter, dt, count = board.converter, board.dt, round(150 * board.time_scale / board.dt)

    def tracking(unknown):
        observer = pbcobs.TrackingGPEBO(converter, dt, unknown=unknown, pwm="center")
        return pbcobs.Regulator(pbcobs.PIPBC(converter, dt, board.reference), observer, delay=1)

    # Both are told v_in, so the tracking one has the load alone to find: its cheapest form.
    rivals = [pbcobs.design(converter, dt, board.reference, v_in=board.v_in), tracking("r_load")]
    records = [closed_loop(board, regulators.plugged(copy.copy(r)), count) for r in rivals]

    def replay(regulator, record):
        """Return the time of a step, on samples that this regulator's own duties caused."""
        (v_out, v_in, duties), step = record, copy.copy(regulator).step
        start = time.perf_counter()
        answers = list(map(step, v_out, v_in))
        elapsed = time.perf_counter() - start
        assert answers == duties
        return elapsed / count

    def in_turns():
        return np.min([list(map(replay, rivals, records)) for _ in range(100)], axis=0)

    ours, theirs = benchmark.pedantic(in_turns, rounds=1)
    cells = {
        "designed": f"{ours * 1e9:,.0f} ns",
        "tracking": f"{theirs * 1e9:,.0f} ns",
        "designed / tracking": f"{ours / theirs:.2f}",
        "target": f"at most 1, {'met' if ours <= theirs else 'missed'}",
    }
    for column, text in cells.items():
        report("ratios, Regulator.step(v_out, v_in)", name, column, text)

    # A model left to itself would hold the output too, so see that the duties need the samples.
    for regulator, (v_out, v_in, duties) in zip(rivals, records, strict=True):
        misled = list(map(copy.copy(regulator).step, (1.05 * v for v in v_out), v_in))
        assert abs(misled[-1] - duties[-1]) > 0.01
    assert ours <= theirs
