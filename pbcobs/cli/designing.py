"""The arguments of `pbcobs.design`, for the commands that design a regulator."""

import argparse
import functools
import math
from typing import Any

import pbcobs
from pbcobs._warning import warn
from pbcobs.cli import naming, options, values
from pbcobs.converter.tolerances import usual_tolerances
from pbcobs.converter.topology import circuit_of
from pbcobs.experiments.scenario import Scenario

_OWN = (
    "v_in",
    "r_load",
    "tolerance",
    "exact",
    "blind",
    "soft_start",
    "current_limit",
    "periods",
    "v_out",
    "sense_v_in",
)
_OF_PIPBC = ("observer", "unknown", "window", "kp", "ki")


def add_arguments(parser: argparse.ArgumentParser, power: bool = True) -> None:
    """Add what only a design takes; `power` is whether ``--p-load`` is among that."""
    group = parser.add_argument_group("the designed regulator")
    pair: dict[str, Any] = {"type": values.quantity, "nargs": 2}
    group.add_argument(
        "--v-in", metavar=("LOW", "HIGH"), help="the input's range (default ±10%%)", **pair
    )
    group.add_argument(
        "--r-load", metavar=("HEAVY", "LIGHT"), help="the load's range (default r_load inf)", **pair
    )
    options.add_tolerances(group)
    group.add_argument(
        "--v-out", metavar=("LOW", "HIGH"), help="the outputs that will be set", **pair
    )
    if power:
        group.add_argument(
            "--p-load",
            type=functools.partial(values.quantity, unit="W"),
            metavar="W",
            help="the most constant power to design for",
        )
    sensing = group.add_mutually_exclusive_group()
    sensing.add_argument("--blind", action="store_true", help="v_in is not measured")
    sensing.add_argument(
        "--sense-v-in", metavar="NAME", help="v_in is measured at this state, such as v_Cf"
    )
    group.add_argument(
        "--soft-start", type=values.duration, metavar="S", help="by default from the model"
    )
    group.add_argument(
        "--current-limit",
        type=values.assignment,
        action="append",
        metavar="NAME=A",
        help="such as i_L=10",
    )
    group.add_argument("--periods", type=int, metavar="K", help="switching periods to one step")


def designed(arguments: argparse.Namespace, plan: Scenario) -> pbcobs.Regulator:
    """Design; what the arguments leave out takes the default of `pbcobs.design`."""
    names = ("v_in", "r_load", "soft_start", "periods", "limits", "pwm", "delay")
    given = {name: x for name in names if (x := getattr(arguments, name)) is not None}
    given |= _heaviest(arguments, plan) if arguments.r_load is None else {}
    usual = {} if arguments.exact else usual_tolerances(plan.converter)
    return pbcobs.design(
        plan.converter,
        plan.dt,
        plan.reference,
        tolerances=usual | naming.distinct(arguments.tolerance or ()),
        noise=arguments.noise or None,
        references=arguments.v_out,
        measure=arguments.measure,
        measure_v_in=arguments.sense_v_in or not arguments.blind,
        p_load=arguments.p_load or 0.0,
        current_limit=naming.distinct(arguments.current_limit or ()),
        **given,
    )


def _heaviest(arguments: argparse.Namespace, plan: Scenario) -> dict[str, Any]:
    """Return the load's range, if a simulation draws more than the converter's resistor."""
    if not ((volts := abs(plan.reference)) and "i_load" in arguments):
        return {}
    if (current := arguments.i_load + arguments.p_load / volts) <= 0:
        return {}
    return {
        "r_load": (1 / (circuit_of(plan.converter).port.conductance + current / volts), math.inf)
    }


def _own(arguments: argparse.Namespace) -> list[str]:
    names = [*_OWN, *["p_load"] * ("i_load" not in arguments)]  # a simulation's is its plant's too
    return [name for name in names if (x := vars(arguments)[name]) is not None and x is not False]


def require_no_design(arguments: argparse.Namespace, flag: str) -> None:
    """Refuse the arguments of a design, since `flag` asks for something else."""
    if own := _own(arguments):
        raise ValueError(
            f"--{own[0].replace('_', '-')} is for the designed regulator, and --{flag} asks for "
            "the PI-PBC or a GPEBO in its place"
        )


def regulator(arguments: argparse.Namespace, plan: Scenario) -> pbcobs.Regulator:
    """Return the designed regulator, or the PI-PBC if it was asked for or nothing else will do."""
    own, other = _own(arguments), [name for name in _OF_PIPBC if vars(arguments)[name] is not None]
    if other:
        require_no_design(arguments, other[0])
    circuit = circuit_of(plan.converter)
    possible = circuit.m == 1 and circuit.r_load is not None and "v_out" in arguments.measure
    if own or (possible and not other):
        try:
            return designed(arguments, plan)
        except pbcobs.DesignError as error:
            if own:
                raise
            warn(f"{error}. The PI-PBC with TrackingGPEBO is used in its place")
    gains = {"kp": arguments.kp, "ki": arguments.ki, "limits": arguments.limits or (0, 1)}
    controller = pbcobs.PIPBC(plan.converter, plan.dt, plan.reference, **gains)
    observer = options.observer(arguments, plan.converter, plan.dt, arguments.measure)
    return pbcobs.Regulator(controller, observer, delay=arguments.delay)
