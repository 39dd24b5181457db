"""The worst cases that the manual gives as limits, where no other script measures them."""

import dataclasses
import itertools
import math
import os
import sys
import warnings
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow small matrices down
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np

import pbcobs
from reference.designs import BUCKS, Sepic
from reference.trial import bench, chip, faults, regulators, stages
from reference.trial.boards import BOARDS, CORNERS
from reference.trial.figures import mean_ratios

DT, ONE_DUTY = 10e-6, ("buck", "boost", "cuk", "quadratic")
CUK = pbcobs.example("cuk")


def tracked(board, model, reference, *events, duration=0.3, **tuning):
    """Run a PIPBC on a TrackingGPEBO; return the output over the reference, after the start."""
    observer = pbcobs.TrackingGPEBO(model, DT, unknown="r_load", pwm="center", **tuning)
    options = {"duration": duration, "events": events, "pwm": "center", "delay": 1}
    options |= {"noise": 0.01, "seed": 0}
    run = pbcobs.simulate(board, pbcobs.PIPBC(model, DT, reference), observer, **options)
    return run.mean_output[run.t >= 0.1] / reference


def with_diodes():
    """Yield each example with a diode, at its own load and near the boundary, and its reference."""
    examples = [pbcobs.example(name, v_diode=0.4) for name in ONE_DUTY]
    for converter in (*examples, Sepic(**Sepic.example_design)):
        boundary = pbcobs.boundary_load(converter, DT, reference := converter.example_reference)
        yield converter, reference
        yield converter.replace(r_load=0.3 * boundary), reference


def an_unmeasured_input_step():
    board = BOARDS["dpsk_boost"]
    plan = {name: stages.all_stages(board)[name] for name in ("start", "high")}
    for unknown in ("r_load", ("r_load", "v_in")):
        runs = (
            stages.run(board, regulators.tracking(board, unknown=unknown), plan, x) for x in CORNERS
        )
        peak = board.reference * (1 + max(run["high"].error.max() for run in runs))
        yield f"15 V boost, from 9 to 13.8 V, {unknown} unknown: {peak:.0f} V"


def a_load_that_falls():
    opened = tracked(CUK, CUK, -15, pbcobs.Event(0.1, r_load=math.inf))
    yield f"the Ćuk's load opens: {opened.max():.1f} times the reference"
    buck = pbcobs.example("buck")
    short = pbcobs.Event(0.1, r_load=buck.r_load / 1000), pbcobs.Event(0.2, r_load=buck.r_load)
    yield f"the buck's short clears: {tracked(buck, buck, 12, *short).max():.1f} times"


def wrong_parts():
    for window in (None, 8e-3):
        ringing = []
        for *factors, r_load in itertools.product(*[(0.8, 1.2)] * 4, (13, 15, 20, 40, math.inf)):
            names = zip(("L1", "L2", "C1", "C2"), factors, strict=True)
            board = CUK.replace(**{name: k * CUK.parameters[name] for name, k in names})
            step = pbcobs.Event(0.1, r_load=r_load)
            ringing.append(tracked(board, CUK, -15, step, duration=1, window=window)[-20000:].std())
        yield f"Ćuk with L and C 20 % off, window={window}: rings by {max(ringing):.1%} RMS"


def a_diode_that_blocks():
    swings, left, errors = [], [], []
    for converter, reference in with_diodes():
        light = pbcobs.Event(0.1, r_load=100 * converter.r_load)
        swings.append(tracked(converter, converter, reference, light, duration=1)[-20000:].std())
        regulator = pbcobs.design(converter, DT, reference)
        loop, options = (converter, regulator.controller, regulator.observer), {"pwm": "center"}
        shed = pbcobs.Event(0.3, r_load=math.inf)
        run = pbcobs.simulate(*loop, duration=0.4, events=[shed], **options)
        left.append(run.mean_output[-1] / reference - 1)
        run = pbcobs.simulate(*loop, duration=0.2, events=[light], **options)
        observer = pbcobs.TrackingGPEBO(converter, DT, unknown="r_load", pwm="center")
        error = np.abs(observer.run(run.duty, run["v_out"]) - run.state)[run.t > 0.1, 0]
        errors.append(error.max() / np.abs(run.state[run.t > 0.05, 0]).max())
    yield f"PIPBC at 1 % load: swings by {max(swings):.0%} RMS"
    yield f"linear design, the whole load is shed: {max(left):.0%} stays"
    yield f"TrackingGPEBO, a step to 1 % load: off by {max(errors):.1f} times the peak current"


def a_slow_design():
    regulator = pbcobs.design(CUK, DT, -15)
    run = pbcobs.simulate(CUK, regulator.controller, regulator.observer, duration=0.2, pwm="center")
    crossover, start = regulator.report.nominal.crossover, run.settling_time()
    yield f"linear design of the Ćuk: {crossover:.0f} Hz, within 1 % after {1e3 * start:.0f} ms"
    try:
        pbcobs.design(CUK, DT, -15, p_load=15**2 / CUK.r_load)
        yield "with its full load as constant power: designed"
    except pbcobs.DesignError:
        yield "with its full load as constant power: refused"


def an_overload_without_a_current_sensor():
    means, peaks = [], []
    shares, methods = (0.001, 0.01, 0.03, 0.05, 0.07, 0.1, 0.2), ("linear", "passivity")
    for name, method, share, corner in itertools.product(BUCKS, methods, shares, CORNERS[:3]):
        board = BOARDS[name]
        rig = faults.Rig(board, regulators.designed(board, method=method, protection=True), corner)
        rig.run(faults.SETTLING)
        rig.connect(r_load=share * board.values["r_load"])
        current = rig.run(400).current / board.rated_currents[0]
        means.append(current.mean())
        peaks.append(current.max())
    yield f"a protected buck's overload: {max(means):.0f} full loads, in surges {max(peaks):.0f}"


def a_rectifier_without_current_sensors():
    rectifier, worst = pbcobs.example("rectifier"), 0
    regulator = pbcobs.design(rectifier, 50e-6, 800, measure="v_out")
    for L, C in itertools.product((0.85, 1.15), (0.8, 1.2)):
        board = rectifier.replace(L=L * rectifier.L, C=C * rectifier.C)
        loop, step = (regulator.controller, regulator.observer), pbcobs.Event(0.4, r_load=128)
        run = pbcobs.simulate(board, *loop, duration=0.6, events=[step], noise=0.2, seed=0)
        late = run.t > 0.3
        worst = max(worst, np.abs(run["i_q"][late]).max() / run["i_d"][late].max())
    yield f"rectifier from v_out alone: i_q is {worst:.0%} of i_d"


def a_fast_buck_on_the_chip():
    """With L, C and the period scaled alike, the PID's gains for each sample stay the best."""
    for name in BUCKS:
        board = BOARDS[name]
        scaled = {x: board.values[x] * 2e-6 / board.dt for x in "LC"}
        board = dataclasses.replace(board, values=board.values | scaled, dt=2e-6)
        ratio = mean_ratios([chip.beside_the_pid(board)])["load_rms"]
        yield f"{name} at 500 kHz: {chip.fitted(board).periods} periods, {ratio:.2f} of the PID's"


def a_cuk_under_pulses():
    for name in ("paper_cuk", "fast_cuk"):
        cases = itertools.product((0.5, 1, 2, 4), (0.1, 0.5), (0, bench.EVENT), CORNERS)
        pairs = [
            bench.compare(BOARDS[name], bench.Condition(load=bench.pulses(*pulse)), corner)
            for *pulse, corner in cases
        ]
        ratio = max(ours.rms / pids.rms for ours, pids in pairs if not ours.trips)
        trips = sum(bool(ours.trips) for ours, _ in pairs)
        yield f"{name} under pulses: {ratio:.1f} of the PID's error; {trips} of {len(pairs)} trip"


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # these runs are beyond the limits on purpose
    for case in (
        an_unmeasured_input_step,
        a_load_that_falls,
        wrong_parts,
        a_diode_that_blocks,
        a_slow_design,
        an_overload_without_a_current_sensor,
        a_rectifier_without_current_sensors,
        a_fast_buck_on_the_chip,
        a_cuk_under_pulses,
    ):
        print(*case(), sep="\n", flush=True)
