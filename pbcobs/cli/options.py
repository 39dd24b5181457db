"""Arguments that several commands take."""

import argparse
import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pbcobs
from pbcobs import _plotting
from pbcobs._warning import warn
from pbcobs.cli import naming, values
from pbcobs.converter.topology import Topology, is_synchronous
from pbcobs.experiments import scenario
from pbcobs.netlists.converter import FromNetlist, stage_of
from pbcobs.sampling.maps import SCHEMES


def add_converter(parser: argparse.ArgumentParser) -> None:
    """Add NAME and its values."""
    parser.add_argument(
        "name",
        metavar="NAME",
        help="a topology from `pbcobs list`, a netlist, or a file from `pbcobs fit`",
    )
    naming.add_netlist_options(parser)
    parser.add_argument(
        "parameters",
        metavar="PARAM=VALUE",
        nargs="*",
        type=values.assignment,
        help="component values, such as L=47u; those left out are the example design's",
    )


def add_loop(parser: argparse.ArgumentParser) -> None:
    """Add the reference and the period."""
    parser.add_argument(
        "--reference", type=values.quantity, metavar="V", help="the output voltage to regulate to"
    )
    parser.add_argument(
        "--dt", type=values.duration, metavar="S", help="the period; by default from the model"
    )


def add_run(parser: argparse.ArgumentParser) -> None:
    """Add the length and the noise of a simulated run."""
    parser.add_argument(
        "--duration", type=values.duration, metavar="S", help="the length of the run"
    )
    add_noise(parser)
    parser.add_argument("--seed", type=int, default=0, help="seed of the noise (default 0)")


def add_noise(parser: argparse.ArgumentParser) -> None:
    """Add the noise of the measurements."""
    parser.add_argument(
        "--noise", type=values.quantity, default=0.0, metavar="V", help="RMS noise on the samples"
    )


def add_measure(parser: argparse.ArgumentParser) -> None:
    """Add the measurements."""
    parser.add_argument(
        "--measure",
        type=values.names,
        default=("v_out",),
        metavar="NAMES",
        help="what is sampled, such as v_out,i_L1 (default v_out)",
    )


def add_pwm(parser: argparse.ArgumentParser) -> None:
    """Add the PWM scheme."""
    parser.add_argument(
        "--pwm",
        choices=SCHEMES[1:],
        help="the switched model to use; by default the averaged, and center for a design",
    )


def add_observer(parser: argparse.ArgumentParser) -> None:
    """Add the choice of observer, its unknowns and its PWM scheme."""
    add_pwm(parser)
    parser.add_argument(
        "--observer",
        choices=["tracking", "gpebo"],
        help="TrackingGPEBO, or the paper's GPEBO; a regulator then is the PI-PBC",
    )
    parser.add_argument(
        "--unknown",
        type=values.names,
        metavar="NAMES",
        help="what the tracking observer estimates: r_load, v_in, r_load,v_in or none",
    )
    parser.add_argument(
        "--window", type=values.duration, metavar="S", help="its window; by default from the model"
    )


def add_tolerances(parser: Any) -> None:
    """Add, to a parser or a group, how far the values may be off."""
    parser.add_argument(
        "--tolerance",
        type=values.tolerance,
        action="append",
        metavar="NAME=SHARE",
        help="such as L=10%%; the others stay at L 15%%, C 20%%, resistances 30%% and v_in 2%%",
    )
    parser.add_argument("--exact", action="store_true", help="no tolerances but those given")


def add_gains(parser: argparse.ArgumentParser) -> None:
    """Add the PI-PBC's gains."""
    parser.add_argument("--kp", type=values.quantity, help="K_P; by default from the model")
    parser.add_argument("--ki", type=values.quantity, help="K_I; by default from the model")


def add_timing(parser: argparse.ArgumentParser) -> None:
    """Add the computation delay and the duty's limits."""
    parser.add_argument(
        "--delay",
        type=int,
        choices=[0, 1],
        help="steps from a sample to its duty; by default 0, and 1 for a design",
    )
    parser.add_argument(
        "--limits",
        type=values.share,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="of the duty; by default 0 1, and 0 0.9 for a design",
    )


def observer(
    arguments: argparse.Namespace,
    converter: Topology,
    dt: float,
    measure: Sequence[str],
    *,
    finds_load: bool = True,
) -> pbcobs.Observer:
    """Build the observer; unless told otherwise it estimates the load if `finds_load`."""
    shared: dict[str, Any] = {"measure": measure, "pwm": arguments.pwm}
    if arguments.observer == "gpebo":
        if arguments.unknown or arguments.window is not None:
            raise ValueError("--unknown and --window need --observer tracking")
        return pbcobs.GPEBO(converter, dt, **shared)
    unknown = arguments.unknown
    if unknown is None:
        unknown = (
            ("r_load",)
            if finds_load and "r_load" in converter.parameters and "v_out" in measure
            else ()
        )
    return pbcobs.TrackingGPEBO(converter, dt, window=arguments.window, unknown=unknown, **shared)


def converter(arguments: argparse.Namespace) -> Topology:
    """Build the converter that the arguments describe."""
    return naming.converter(arguments, from_example=True)


def planned(arguments: argparse.Namespace) -> scenario.Scenario:
    """Complete the arguments to a run, with defaults from the model."""
    duration = getattr(arguments, "duration", None)
    plan = scenario.plan(converter(arguments), arguments.reference, arguments.dt, duration)
    return dataclasses.replace(plan, converter=_with_resistive_load(plan.converter, plan.reference))


def _with_resistive_load(converter: Topology, reference: float) -> Topology:
    """A design needs a full load, so take a netlist's current sink as a resistor."""
    if not (isinstance(converter, FromNetlist) and reference):
        return converter
    values, across = converter.parameters, set(stage_of(converter).load.ends)
    sinks = [b.value for b in stage_of(converter).of_kind("I") if set(b.ends) == across]
    if values["r_load"] < math.inf or not (current := sum(abs(values[x]) for x in sinks)):
        return converter
    warn(
        f"{' and '.join(sinks)} is taken as the resistor that draws {current:g} A at the reference"
    )
    return converter.replace(r_load=abs(reference) / current, **dict.fromkeys(sinks, 0.0))


def check_outputs(arguments: argparse.Namespace, *inputs: Path) -> None:
    """Refuse, before any work, an output that cannot be written or would destroy another file."""
    taken = [Path(arguments.name), *inputs]
    for path in filter(None, [arguments.plot, arguments.out]):
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise ValueError(f"cannot write {path}: give a file name in a folder that exists")
        for other in taken:
            if path.resolve() == other.resolve() or (
                path.exists() and other.exists() and path.samefile(other)
            ):
                raise ValueError(f"writing {path} would overwrite {other}; choose another name")
        taken.append(path)
    if arguments.plot:
        _plotting.require_format(arguments.plot)


def describe(converter: Topology, names: Sequence[str] = ()) -> str:
    """Write a converter's values, or some of them, as they would be typed."""
    return " ".join(
        f"{k}={values.engineering(converter.parameters[k])}" for k in names or converter.parameters
    )


def kind_notes(converter: Topology) -> list[str]:
    """Return what its values do not show: how a netlist was read, or that it is synchronous."""
    if isinstance(converter, FromNetlist):
        return converter.summary.splitlines()
    return ["synchronous, since v_diode is 0: its current can reverse"] * is_synchronous(converter)


def kind_rows(converter: Topology) -> list[tuple[str, str]]:
    """Return the same for a table."""
    return [("", note) for note in kind_notes(converter)]


def value_rows(arguments: argparse.Namespace, converter: Topology) -> list[tuple[str, str]]:
    """Return a row of the values, and one of those that came from the example beside the user's."""
    rows, names = [(Path(arguments.name).name, describe(converter))], borrowed(arguments, converter)
    rows += kind_rows(converter)
    if names:
        rows.append(("from the example", describe(converter, names)))
    return rows


def borrowed(arguments: argparse.Namespace, converter: Topology) -> list[str]:
    """Return the example design's values that a user's own design has taken, but for zeros."""
    given = naming.own_values(arguments)
    taken = converter.example_design.keys() - given.keys() if given else ()
    return [name for name, value in converter.parameters.items() if value and name in taken]


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
