"""Regulate a converter from rest, through an untold load step and a step of its input."""

import argparse
from pathlib import Path

import numpy as np

import pbcobs
from pbcobs._plotting import unit_of
from pbcobs.cli import design, flags, options
from pbcobs.cli.flags import Flag
from pbcobs.cli.options import Rows
from pbcobs.cli.values import duration, quantity, quantity_in, seconds
from pbcobs.control.base import traits_of
from pbcobs.converter.references import described
from pbcobs.experiments.scenario import Scenario
from pbcobs.simulation.trajectory import settled_at, trips_of
from pbcobs.synthesis.passivity.controller import LearningPIPBC

_LONGEST = 2e6  # steps in a quarter of the default run, all of which is kept in memory
_LOAD = "the load from half time on (default: 1.5 r_load; r_load itself for no step)"
_LINE = "the input for the last quarter (default: 1.1 v_in with the designed regulator)"
FLAGS = (
    *flags.CONVERTER,
    *(*flags.RUN, flags.MEASURE, flags.PWM, *flags.OBSERVER, *flags.GAINS, *flags.TIMING),
    *design.regulator_flags(),
    Flag("--load-step OHM", quantity, _LOAD),
    Flag("--line-step V", quantity, _LINE),
    Flag("--i-load A", quantity_in("A"), "a current drawn beside r_load", default=0.0),
    Flag("--p-load W", quantity_in("W"), "a power drawn beside r_load", default=0.0),
    Flag("--dead-time S", duration, "how long each switch waits to turn on", default=0.0),
    flags.PLOT,
    Flag("--out FILE", Path, "save the run as CSV"),
)


def run(arguments: argparse.Namespace) -> None:
    """Simulate, print the figures of merit, and save what was asked for."""
    options.check_outputs(arguments)
    plan = options.planned(arguments)
    regulator, converter = design.regulator(arguments, plan), plan.converter
    designed = isinstance(regulator.controller, pbcobs.DesignedController | LearningPIPBC)
    span = plan.duration
    if arguments.duration is None and (envelope := traits_of(regulator.controller).envelope):
        # The load steps at half time, and a ramp has eased to its end after two soft starts.
        span = 4 * max(span, min(envelope.soft_start, _LONGEST * envelope.step))
    events = _events(arguments, plan, span, designed)

    def loop(duration: float, events: list[pbcobs.Event]) -> pbcobs.Trajectory:
        return pbcobs.simulate(
            converter,
            regulator.controller,
            regulator.observer,
            duration=duration,
            initial=None if designed else 0.5 * converter.equilibrium(plan.references).state,
            events=events,
            noise=arguments.noise,
            seed=arguments.seed,
            delay=regulator.delay,
            pwm=regulator.observer.pwm,
            i_load=arguments.i_load,
            p_load=arguments.p_load,
            dead_time=arguments.dead_time,
        )

    result = loop(span, events)
    start_up = loop(max(events[0].time, regulator.observer.dt), []) if events else result
    step, learned = seconds(regulator.observer.dt), result.converged_at
    learning = "never: its gains stay cautious" if learned is None else f"at {seconds(learned)}"
    trips = {name: result.t[rows[0]] for name, rows in trips_of(result).items()}
    rows = [
        *options.value_rows(arguments, converter),
        ("reference", f"{described(plan.references)}, sampled every {step}"),
        *(_soft_start(start_up) if designed else _convergence(start_up, plan, events)),
        *[("board learned", learning)] * (arguments.method == "passivity"),
        ("settling time", seconds(start_up.settling_time(), "not settled") + " (1 % band)"),
        *_recoveries(result, events, designed),
        *(_peak_currents(result) if designed else []),
        *_conduction(result),
        *(("fault", f"{name}, first at {seconds(when)}") for name, when in trips.items()),
        *((f"estimated {name}", f"{x[-1]:.5g}") for name, x in result.parameters.items()),
        *[("", "v_in is not measured: trust neither the load nor the currents")] * arguments.blind,
        ("final v_out", f"{result.mean_output[-1]:.4f} V"),
    ]
    options.print_table(rows)
    if arguments.plot:
        result.plot(arguments.plot)
    if arguments.out:
        result.to_csv(arguments.out)


def _events(
    arguments: argparse.Namespace, plan: Scenario, duration: float, designed: bool
) -> list[pbcobs.Event]:
    known, load, line = plan.converter.parameters, arguments.load_step, arguments.line_step
    if load is None and "r_load" in known:
        load = 1.5 * known["r_load"]
    if line is None and designed and "v_in" in known:
        line = arguments.v_in[1] if arguments.v_in else 1.1 * known["v_in"]
    steps = [(0.5, "r_load", load), (0.75, "v_in", line)]
    return [
        pbcobs.Event(share * duration, **{name: value})
        for share, name, value in steps
        if value not in (None, known.get(name))
    ]


def _soft_start(run: pbcobs.Trajectory) -> Rows:
    excess = (run.mean_output / run.reference).max() - 1
    return [("start from rest", f"overshoot {100 * max(excess, 0):.2f} %")]


def _convergence(run: pbcobs.Trajectory, plan: Scenario, events: list[pbcobs.Event]) -> Rows:
    t_c = run.converged_at
    error = run.estimation_error()[-1 if t_c is None else round(t_c / plan.dt) :].max()
    span = f"from t_c to the {_title(events[0])}" if events else "from t_c on"
    return [
        ("t_c", seconds(t_c, "not converged")),
        ("estimation error", f"{error:.1e} of the peak, at worst, {span}"),
    ]


def _title(event: pbcobs.Event) -> str:
    return "load step" if "r_load" in event.changes else "line step"


def _recoveries(run: pbcobs.Trajectory, events: list[pbcobs.Event], with_peak: bool) -> Rows:
    rows, output = [], run.mean_output if run.switched else run["v_out"]
    starts = np.searchsorted(run.t[:-1], [event.time * (1 - 1e-12) for event in events])
    for event, start, end in zip(events, starts, [*starts[1:], len(run.t)], strict=False):
        error = output[start : max(end, start + 1)] / run.reference[start] - 1
        if (settled := settled_at(run.t[start:], np.abs(error) > 0.01)) is None:
            back = "not recovered"
        elif settled > run.t[start]:
            back = f"back within 1 % in {seconds(settled - event.time)}"
        else:
            back = "stays within 1 %"
        ((name, value),) = event.changes.items()
        peak = f"peak {100 * error[np.abs(error).argmax()]:+.3g} %, " * with_peak
        step = f"to {value:g} {unit_of(name)} at {seconds(event.time)}"
        rows.append((_title(event), f"{step}: {peak}{back}"))
    return rows


def _conduction(run: pbcobs.Trajectory) -> Rows:
    blocked = np.flatnonzero(np.asarray(run.discontinuous))
    if not (run.switched and len(blocked)):
        return []
    span = f"from {seconds(run.t[blocked[0]])} to {seconds(run.t[blocked[-1]])}"
    return [("discontinuous", f"in {len(blocked)} of {len(run.t)} steps, {span}")]


def _peak_currents(run: pbcobs.Trajectory) -> Rows:
    currents = [name for name in run.states if unit_of(name) == "A"]
    peaks = [f"{name} {np.abs(run[name]).max():.3g} A" for name in currents]
    return [("peak current", ", ".join(peaks) + ", at the samples")] if peaks else []
