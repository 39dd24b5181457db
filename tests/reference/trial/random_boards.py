"""Seeded boards that no design was tuned on, through a start that is disturbed while it learns."""

import dataclasses
from typing import NamedTuple

import numpy as np

from reference import circuits
from reference.trial import regulators, stages
from reference.trial.boards import Board, Corner
from reference.trial.protected import Protected

DISTURBANCES = "none", "load", "brown-out"
HIGHEST, LOST = 1.2, 0.05


class Outcome(NamedTuple):
    """Shares of the reference."""

    start: float  # the highest output in a start or a restart, before any step of the load
    brown_out: float  # and while the input is down, when a protection has the gates off
    error: float  # the worst mean error in the last fifth of a stage
    ringing: float  # and deviation
    learned: bool
    trips: tuple  # that no brown-out explains

    @property
    def is_good(self):
        return self.start <= HIGHEST and max(self.error, self.ringing) <= LOST and not self.trips


def random_board(seed):
    """Return a board, sized as a designer would, and how far its parts are off."""
    rng, kind = np.random.default_rng(seed), circuits.NAMES[seed % 4]
    values, dt, duty = circuits.random_design(kind, rng)
    if kind == "quadratic" or seed % 8 < 2:
        values["v_diode"] = 0.01 * values["v_in"]
    board = Board(kind, values, dt, 1.0, (0.9 * values["v_in"], 1.1 * values["v_in"]), 0, 0)
    model, rest = board.converter.model(), board.converter.steady_state(duty)
    reference = 0.95 * float(model.output("v_out", duty) @ rest.state)
    lsb = 1.5 * abs(reference) / 4096
    corner = Corner(*(1 + rng.uniform(-1, 1, 4) * [0.15, 0.2, 0.3, 0.02]))
    return dataclasses.replace(board, reference=reference, lsb=lsb, noise=lsb), corner


def outcome(seed, rough, protection=True):
    board, corner = random_board(seed)
    regulator = regulators.design_for(board, method="passivity", protection=protection)
    plan, disturbance = stages.all_stages(board), DISTURBANCES[seed % 3]
    # In stages of 20 radians: the second comes in the middle of the first window.
    early = {"none": {}, "load": plan["shed"], "brown-out": plan["brown"]}[disturbance]
    changes = [{}, early, *[{}] * 6, *[plan["shed"]] * 3, *[{}] * 3]
    periods = round(20 * board.time_scale / board.dt)
    step = Protected(regulator), regulator.duty
    traces = stages.run(board, step, dict(enumerate(changes)), corner, periods=periods, rough=rough)
    errors = [trace.error for trace in traces.values()]
    starting = errors[:1] + {"none": errors[1:8], "load": [], "brown-out": errors[2:8]}[disturbance]
    tails = np.array([errors[k] for k in (7, 10, 13)])
    return Outcome(
        1 + np.max(starting),
        1 + errors[1].max() if disturbance == "brown-out" else 0,
        np.abs(tails.mean(axis=1)).max(),
        tails.std(axis=1).max(),
        "learned" in regulator.controller.status,
        tuple(fault for fault in step[0].trips if fault != "input_under_voltage"),
    )
