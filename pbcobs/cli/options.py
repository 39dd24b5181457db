"""What the shared flags describe: the observer, the run and the files; and how it is printed."""

import argparse
import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pbcobs
from pbcobs import _plotting
from pbcobs._warning import warn
from pbcobs.cli import naming, stored_fits, values
from pbcobs.converter.tolerances import Tolerance, usual_tolerances
from pbcobs.converter.topology import Topology, is_synchronous
from pbcobs.experiments import scenario
from pbcobs.experiments.samples import STILL_OFF
from pbcobs.netlists.converter import FromNetlist, stage_of

Rows = list[tuple[str, str]]

LATE_ERROR = (
    "Errors are of the worst state, over its peak. "
    f"The late error is the largest once the model alone is within {100 * STILL_OFF:g} %."
)


def observer(
    arguments: argparse.Namespace, converter: Topology, dt: float, measure: Sequence[str]
) -> pbcobs.Observer:
    """Build the observer; unless told otherwise it estimates the load, if it can."""
    shared: dict[str, Any] = {"measure": measure, "pwm": arguments.pwm}
    if arguments.observer == "gpebo":
        if arguments.unknown or arguments.window is not None:
            raise ValueError("--unknown and --window need --observer tracking or adaptive")
        return pbcobs.GPEBO(converter, dt, **shared)
    unknown = arguments.unknown
    if unknown is None:
        can_find_load = "r_load" in converter.parameters and "v_out" in measure
        unknown = ("r_load",) if can_find_load else ()
    kind = pbcobs.AdaptiveGPEBO if arguments.observer == "adaptive" else pbcobs.TrackingGPEBO
    return kind(converter, dt, window=arguments.window, unknown=unknown, **shared)


def tolerances(arguments: argparse.Namespace, converter: Topology) -> dict[str, Tolerance]:
    """Return the tolerances that were typed, and the usual ones for the other values."""
    usual = {} if arguments.exact else usual_tolerances(converter)
    return {**usual, **naming.distinct(arguments.tolerance or ())}


def measured(arguments: argparse.Namespace, converter: Topology) -> tuple[str, ...]:
    """Return what is sampled."""
    return converter.example_measure if arguments.measure is None else arguments.measure


def planned(arguments: argparse.Namespace) -> scenario.Scenario:
    """Complete the arguments to a run, with defaults from the model."""
    duration = getattr(arguments, "duration", None)
    converter = naming.converter(arguments)
    is_fit = naming.kind(arguments.name) == "fit"
    if arguments.dt is None and is_fit:
        arguments.dt = stored_fits.period(Path(arguments.name))
    if arguments.dt is None and scenario.lacks_period(converter):
        raise ValueError(f"the gates in {Path(arguments.name).name} tell no period; give --dt")
    plan = scenario.plan(converter, arguments.reference, arguments.dt, duration)
    if arguments.dt is None and is_fit and not isinstance(converter, FromNetlist):
        warn(f"the fit holds no switching period, so {plan.dt:g} s is assumed; give --dt")
    is_open = isinstance(converter, FromNetlist) and not stage_of(converter).duty
    if arguments.reference is None and is_open:
        warn(f"the gates tell no duty, so {plan.reference:g} V is assumed; give --reference")
    if "measure" in arguments:
        arguments.measure = measured(arguments, plan.converter)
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
    taken = [Path(arguments.name), *inputs] if "name" in arguments else []
    for path in filter(None, [arguments.plot, *map(vars(arguments).get, ("out", "save_fit"))]):
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise ValueError(f"cannot write {path}: give a file name in a folder that exists")
        for other in taken:
            linked = path.exists() and other.exists() and path.samefile(other)
            if linked or path.resolve() == other.resolve():
                raise ValueError(f"writing {path} would overwrite {other}; choose another name")
        taken.append(path)
    if arguments.plot:
        _plotting.require_format(arguments.plot)


def describe(converter: Topology, names: Sequence[str] = ()) -> str:
    """Write a converter's values, or some of them, as they would be typed."""
    return values.assignments({k: converter.parameters[k] for k in names or converter.parameters})


def kind_notes(converter: Topology) -> list[str]:
    """Return what its values do not show: how a netlist was read, or that it is synchronous."""
    if isinstance(converter, FromNetlist):
        return converter.summary.splitlines()
    return ["synchronous, since v_diode is 0: its current can reverse"] * is_synchronous(converter)


def heading(arguments: argparse.Namespace, converter: Topology) -> str:
    """Return a converter's name, values and notes on one line."""
    notes = "".join(f" ({' '.join(note.split())})" for note in kind_notes(converter))
    return f"{arguments.name}  {describe(converter)}{notes}"


def value_rows(arguments: argparse.Namespace, converter: Topology) -> Rows:
    """Return a row of the values, and one of those that came from the example beside the user's."""
    rows = [(Path(arguments.name).name, describe(converter))]
    rows += [("", note) for note in kind_notes(converter)]
    if names := taken_from_example(arguments, converter):
        rows.append(("from the example", describe(converter, names)))
    return rows


def taken_from_example(arguments: argparse.Namespace, converter: Topology) -> list[str]:
    """Return the example design's values that a user's own design has taken, but for zeros."""
    given = naming.own_values(arguments)
    taken = converter.example_design.keys() - given.keys() if given else ()
    return [name for name, value in converter.parameters.items() if value and name in taken]


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
