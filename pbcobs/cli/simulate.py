"""Regulate a converter from its output voltage alone, through an untold load step."""

import argparse
from pathlib import Path

import pbcobs
from pbcobs.cli import options
from pbcobs.cli.values import quantity, seconds


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    options.add_converter(parser)
    options.add_loop(parser)
    options.add_run(parser)
    options.add_measure(parser)
    options.add_observer(parser)
    options.add_delay(parser)
    parser.add_argument(
        "--load-step",
        type=quantity,
        metavar="OHM",
        help="the load from half time on (default: 1.5 r_load; r_load itself for no step)",
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save a figure")
    parser.add_argument("--out", type=Path, metavar="FILE", help="save the run as CSV")


def run(arguments: argparse.Namespace) -> None:
    """Simulate, print the figures of merit, and save what was asked for."""
    options.check_outputs(arguments)
    plan = options.planned(arguments)
    converter = plan.converter
    controller = pbcobs.PIPBC(converter, plan.dt, plan.reference)
    observer = options.observer(arguments, converter, plan.dt, arguments.measure)
    load = arguments.load_step
    if load is None and "r_load" in converter.parameters:
        load = 1.5 * converter.parameters["r_load"]
    stepped = load != converter.parameters.get("r_load")
    step_time = plan.duration / 2

    def loop(duration: float, events: list[pbcobs.Event]) -> pbcobs.Trajectory:
        return pbcobs.simulate(
            converter,
            controller,
            observer,
            duration=duration,
            initial=0.5 * converter.equilibrium(plan.reference).state,
            events=events,
            noise=arguments.noise,
            seed=arguments.seed,
            delay=arguments.delay,
            pwm=arguments.pwm,
        )

    result = loop(plan.duration, [pbcobs.Event(step_time, r_load=load)] if stepped else [])
    start_up = loop(max(step_time, plan.dt), []) if stepped else result
    t_c = start_up.converged_at
    error = start_up.estimation_error()[-1 if t_c is None else round(t_c / plan.dt) :].max()
    span = "from t_c to the load step" if stepped else "from t_c on"
    rows = [
        (arguments.name, options.describe(converter)),
        ("reference", f"{plan.reference:g} V, sampled every {seconds(plan.dt)}"),
        ("t_c", seconds(t_c, "not converged")),
        ("estimation error", f"{error:.1e} of the peak, at worst, {span}"),
        ("settling time", seconds(start_up.settling_time(), "not settled") + " (1 % band)"),
    ]
    if stepped:
        recovery = result.settling_time(after=min(step_time, result.t[-1]))
        back = "not recovered" if recovery is None else f"back within 1 % in {seconds(recovery)}"
        rows.append(("load step", f"to {load:g} Ω at {seconds(step_time)}: {back}"))
    rows += [(f"estimated {name}", f"{x[-1]:.5g}") for name, x in result.parameters.items()]
    options.print_table([*rows, ("final v_out", f"{result.mean_output[-1]:.4f} V")])
    if arguments.plot:
        result.plot(arguments.plot)
    if arguments.out:
        result.to_csv(arguments.out)
