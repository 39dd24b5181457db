"""Write a regulator or an observer as C for a microcontroller."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pbcobs
from pbcobs._units import prefixed
from pbcobs._warning import warn
from pbcobs.cli import design, flags, naming, options
from pbcobs.cli.flags import Flag
from pbcobs.cli.values import seconds
from pbcobs.control.base import traits_of
from pbcobs.converter.references import described
from pbcobs.export import cost
from pbcobs.synthesis.cost import CYCLES, fit_time, share_of

REGULATOR = (
    *flags.CONVERTER,
    *(flags.MEASURE, flags.PWM, *flags.OBSERVER, *flags.GAINS, *flags.TIMING, flags.NOISE),
    *design.regulator_flags(design.P_LOAD),
    Flag("--dtype", str, "", choices=["float32", "float64"], default="float32"),
)
FLAGS = (
    *REGULATOR,
    Flag("--analyser", bool, "add a loop-gain analyser; see the command loop-gain"),
    Flag("--observer-only", bool, "leave the controller out"),
    Flag("--replay", bool, "also write a program that checks a port against recorded samples"),
    Flag("--log", int, "keep this many steps in RAM, to dump after a fault or a trigger"),
    Flag("--name", str, "of the files and symbols (default pbc)", dest="prefix", default="pbc"),
    Flag("--out DIR", Path, "where to write", required=True),
)


def run(arguments: argparse.Namespace) -> None:
    """Export, and say what was written for which values."""
    chosen = {name: vars(arguments)[name] for name in ("dtype", "replay", "analyser", "log")}
    export(arguments, lambda x: pbcobs.export_c(x, arguments.out, name=arguments.prefix, **chosen))


def export(arguments: argparse.Namespace, write: Callable[[Any], Sequence[Path]]) -> None:
    """Make the regulator or the observer, hand it to `write`, and report on both."""
    plan = options.planned(arguments)
    rows = [*options.value_rows(arguments, plan.converter), ("period", seconds(plan.dt))]
    subject: pbcobs.Regulator | pbcobs.Observer
    if arguments.observer_only:
        design.require_no_design(arguments, "observer-only")
        if design.protection(arguments) is not None:
            raise ValueError("the protection is for a regulator, and --observer-only leaves it out")
        subject = observer = options.observer(arguments, plan.converter, plan.dt, arguments.measure)
    else:
        subject = design.regulator(arguments, plan)
        observer = subject.observer
        rows.append(("reference", described(plan.references)))
        rows.append(("protection", "on" if subject.protection else design.unprotected(arguments)))
        rows += _cost(subject)
    files = write(subject)
    options.print_table([*rows, ("wrote", ", ".join(map(str, files)))])
    _warn_of_assumptions(arguments, plan.converter, observer)


def _cost(regulator: pbcobs.Regulator) -> options.Rows:
    if not (traits := traits_of(regulator.controller)).is_designed:
        return []
    count, spec = cost.of(regulator), cost.specification_of(regulator)
    rows = [("step", f"about {count} instructions on a Cortex-M4F, in float32")]
    if spec.clock is None:
        return rows
    cycles = f"{spec.clock * spec.step:.0f} cycles, at {CYCLES:g} an instruction"
    rows.append(("", f"it fits in {cycles}, and takes {100 * share_of(count, spec):.0f} % of them"))
    rows.append(("periods", f"{spec.periods} to a step: call it every {seconds(spec.step)}"))
    if traits.plan:
        rows.append(("fit", f"about {prefixed(fit_time(spec, traits.plan.learning), 's', 2)}"))
    return rows


def _warn_of_assumptions(
    arguments: argparse.Namespace, converter: pbcobs.Topology, observer: pbcobs.Observer
) -> None:
    """Firmware for the user's own design must not rest on a default unawares."""
    if not naming.own_values(arguments):
        return
    if taken := options.taken_from_example(arguments, converter):
        warn(f"these are the example design's values: {', '.join(taken)}")
    needed = ["dt"] if arguments.observer_only else ["dt", "reference"]
    if guessed := [f"--{name}" for name in needed if getattr(arguments, name) is None]:
        warn(f"give {' and '.join(guessed)} to suit your board")
    adaptive = isinstance(observer, pbcobs.TrackingGPEBO) and observer.parameters
    if adaptive and arguments.unknown is None:
        warn("v_in and the losses are taken as exact; unless they are, use --unknown r_load,v_in")
