"""Regulate a converter from its output voltage alone."""

import argparse
from pathlib import Path

import pbcobs
from pbcobs.cli import options
from pbcobs.cli.values import seconds


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    options.add_converter(parser)
    options.add_loop(parser)
    options.add_run(parser)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="save a figure")
    parser.add_argument("--out", type=Path, metavar="FILE", help="save the run as CSV")


def run(arguments: argparse.Namespace) -> None:
    """Simulate, print the figures of merit, and save what was asked for."""
    options.check_outputs([arguments.plot, arguments.out])
    plan = options.planned(arguments)
    converter = plan.converter
    controller = pbcobs.PIPBC(converter, plan.dt, plan.reference)
    observer = pbcobs.GPEBO(converter, plan.dt)
    result = pbcobs.simulate(
        converter,
        controller,
        observer,
        duration=plan.duration,
        initial=0.5 * converter.equilibrium(plan.reference).state,
        noise=arguments.noise,
        seed=arguments.seed,
    )
    error = result.estimation_error()[result.t >= (result.converged_at or 0)].max()
    options.print_table(
        [
            (arguments.name, options.describe(converter)),
            ("reference", f"{plan.reference:g} V, sampled every {seconds(plan.dt)}"),
            ("t_c", seconds(result.converged_at, "not converged")),
            ("estimation error", f"{error:.1e} of the peak, at worst, from then on"),
            ("settling time", seconds(result.settling_time(), "not settled") + " (1 % band)"),
            ("final v_out", f"{result['v_out'][-1]:.4f} V"),
        ]
    )
    if arguments.plot:
        result.plot(arguments.plot)
    if arguments.out:
        result.to_csv(arguments.out)
