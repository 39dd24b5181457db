"""Measure the loop gain in simulation, or read a board's, and set it beside the prediction."""

import argparse
from pathlib import Path

import pbcobs
from pbcobs.analyser.table import read_table
from pbcobs.cli import design, options
from pbcobs.cli.flags import Flag

FLAGS = (
    *design.FLAGS,
    Flag("--table FILE", Path, "a console's text with a board's sweep; by default, simulate"),
    Flag("--duty K", int, "the duty to inject at in a simulation, from 0"),
    Flag("--seed N", int, "of a simulation's noise (default 0)"),
)


def run(arguments: argparse.Namespace) -> None:
    """Design, get the sweep, print the margins, and save the figure if asked."""
    options.check_outputs(arguments, *filter(None, [arguments.table]))
    if arguments.table and (arguments.duty, arguments.seed) != (None, None):
        raise ValueError("--duty and --seed are for a simulation, and cannot go with --table")
    plan = options.planned(arguments)
    regulator = design.designed(arguments, plan)
    if arguments.table:
        gain = read_table(arguments.table, regulator)
    else:
        chosen = {"seed": arguments.seed or 0, "duty": arguments.duty or 0}
        gain = pbcobs.loop_gain(plan.converter, regulator, noise=arguments.noise or 0.0, **chosen)
    options.print_table(options.value_rows(arguments, plan.converter))
    print(f"\n{gain}")
    if arguments.plot:
        gain.plot(arguments.plot)
