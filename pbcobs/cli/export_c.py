"""Write a regulator or an observer as C for a microcontroller."""

import argparse
import warnings
from pathlib import Path

import pbcobs
from pbcobs.cli import options, values


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    options.add_converter(parser)
    options.add_loop(parser)
    options.add_measure(parser)
    options.add_observer(parser)
    options.add_gains(parser)
    options.add_timing(parser)
    parser.add_argument("--observer-only", action="store_true", help="leave the controller out")
    parser.add_argument(
        "--name", dest="prefix", default="pbc", help="of the files and symbols (default pbc)"
    )
    parser.add_argument("--dtype", choices=["float32", "float64"], default="float32")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write")


def run(arguments: argparse.Namespace) -> None:
    """Export, and say what was written for which values."""
    plan = options.planned(arguments)
    observer = options.observer(arguments, plan.converter, plan.dt, arguments.measure)
    subject: pbcobs.Regulator | pbcobs.Observer = observer
    rows = [(arguments.name, options.describe(plan.converter)), *options.kind_rows(plan.converter)]
    rows.append(("period", values.seconds(plan.dt)))
    if not arguments.observer_only:
        gains = {"kp": arguments.kp, "ki": arguments.ki, "limits": arguments.limits or (0, 1)}
        controller = pbcobs.PIPBC(plan.converter, plan.dt, plan.reference, **gains)
        subject = pbcobs.Regulator(controller, observer, delay=arguments.delay)
        rows.append(("reference", f"{plan.reference:g} V"))
    files = pbcobs.export_c(subject, arguments.out, name=arguments.prefix, dtype=arguments.dtype)
    options.print_table([*rows, ("wrote", ", ".join(map(str, files)))])
    _warn_of_assumptions(arguments, plan.converter, observer)


def _warn_of_assumptions(
    arguments: argparse.Namespace, converter: pbcobs.Topology, observer: pbcobs.Observer
) -> None:
    """Firmware for the user's own design must not rest on a default unawares."""
    _, given, _ = options.named_values(arguments)
    if not given:
        return
    if borrowed := options.borrowed(arguments, converter):
        warnings.warn(f"these are the example design's values: {', '.join(borrowed)}", stacklevel=1)
    needed = ["dt"] if arguments.observer_only else ["dt", "reference"]
    if guessed := [f"--{name}" for name in needed if getattr(arguments, name) is None]:
        warnings.warn(f"give {' and '.join(guessed)} to suit your board", stacklevel=1)
    if arguments.unknown is None and observer.parameters:
        warnings.warn(
            "v_in and the losses are taken as exact; unless they are, use --unknown r_load,v_in",
            stacklevel=1,
        )
