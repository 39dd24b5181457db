"""Tune a regulator for a converter's ranges and tolerances, and report its margins."""

import argparse
import math

import pbcobs
from pbcobs._warning import warn
from pbcobs.cli import flags, naming, options
from pbcobs.cli.flags import Flag, Group, OneOf
from pbcobs.cli.values import assignment, duration, quantity, quantity_in
from pbcobs.converter.topology import circuit_of
from pbcobs.experiments.scenario import Scenario
from pbcobs.synthesis.design import chosen_method

_KINDS = "fixed gains (the default for one duty), or the regulator that learns its board, protected"
_RANGES = (
    Flag("--method", str, _KINDS, choices=["linear", "passivity"]),
    Flag("--v-in LOW HIGH", quantity, "the input's range (default ±10%%)"),
    Flag("--r-load HEAVY LIGHT", quantity, "the load's range (default r_load inf)"),
    Flag("--i-back A", quantity_in("A"), "the most current that the load may push back"),
    *flags.TOLERANCES,
    Flag("--v-out LOW HIGH", quantity, "the outputs that will be set"),
)
P_LOAD = Flag("--p-load W", quantity_in("W"), "the most constant power to design for")
_SENSING = (
    Flag("--blind", bool, "v_in is not measured"),
    Flag("--sense-v-in NAME", str, "v_in is measured at this state, such as v_Cf"),
)
_FIRMWARE = (
    Flag("--soft-start S", duration, "by default from the model"),
    Flag("--current-limit NAME=A", assignment, "such as i_L=10", action="append"),
    Flag("--periods K", int, "switching periods to one step (default 1, or what --clock needs)"),
    Flag("--clock HZ", quantity_in("Hz"), "of a Cortex-M4F that the step must fit, such as 170M"),
)
_PROTECTION = (
    Flag("--protect", bool, "turn the gates off on a fault, and retry after a wait"),
    Flag("--least-on-time S", duration, "skip pulses that would be shorter"),
    Flag("--latch", bool, "stay off after a fault, until disabled and enabled"),
    Flag("--unprotected", bool, "turn it off"),
)


def regulator_flags(*more: Flag) -> tuple[Group, Group]:
    """Return what only a design takes, with `more`; and the protection, which any regulator may."""
    own = Group("the designed regulator", (*_RANGES, *more, OneOf(_SENSING), *_FIRMWARE))
    when = "It is on with --method passivity, or with any of the first three."
    return own, Group("the protection", _PROTECTION, when)


FLAGS = (
    *flags.CONVERTER,
    *(flags.MEASURE, flags.NOISE, flags.PWM, *flags.TIMING),
    *regulator_flags(P_LOAD),
    flags.PLOT,
)


def run(arguments: argparse.Namespace) -> None:
    """Design, print the report, and save its figure if asked."""
    options.check_outputs(arguments)
    plan = options.planned(arguments)
    options.print_table(options.value_rows(arguments, plan.converter))
    report = designed(arguments, plan).report
    print(f"\n{report}")
    if protection(arguments) is None:
        print(f"protection is {unprotected(arguments)}")
    if arguments.plot:
        report.plot(arguments.plot)


def protection(arguments: argparse.Namespace) -> pbcobs.Protection | None:
    """Return the protection, if a flag or the method asks for it."""
    asked = arguments.protect or arguments.latch or arguments.least_on_time is not None
    if asked and arguments.unprotected:
        raise ValueError("--unprotected cannot go with --protect, --latch or --least-on-time")
    if arguments.unprotected or not (asked or arguments.method == "passivity"):
        return None
    retry = math.inf if arguments.latch else None
    return pbcobs.Protection(retry=retry, least_on_time=arguments.least_on_time or 0.0)


def unprotected(arguments: argparse.Namespace) -> str:
    """Return what to say of a regulator that has none."""
    remedy = "leave out --unprotected" if arguments.method == "passivity" else "give --protect"
    return f"off: a broken wire or a short can destroy the board; {remedy}"


def designed(arguments: argparse.Namespace, plan: Scenario) -> pbcobs.Regulator:
    """Design; what the arguments leave out takes the default of `pbcobs.design`."""
    arguments.method = chosen_method(plan.converter, arguments.method)
    names = ("method", "v_in", "r_load", "soft_start", "periods", "clock", "limits", "pwm", "delay")
    given = {name: x for name in names if (x := getattr(arguments, name)) is not None}
    if arguments.r_load is None and "i_load" in arguments and (volts := abs(plan.reference)):
        current = arguments.i_load + arguments.p_load / volts
        if current > 0:  # a simulation draws this beside the converter's resistor
            heaviest = circuit_of(plan.converter).port.conductance + current / volts
            given["r_load"] = 1 / heaviest, math.inf
    return pbcobs.design(
        plan.converter,
        plan.dt,
        plan.references,
        tolerances=options.tolerances(arguments, plan.converter),
        noise=arguments.noise or None,
        references=arguments.v_out,
        measure=arguments.measure,
        measure_v_in=arguments.sense_v_in or not arguments.blind,
        p_load=arguments.p_load or 0.0,
        i_back=arguments.i_back or 0.0,
        current_limit=naming.distinct(arguments.current_limit or ()),
        protection=protection(arguments) or False,
        **given,
    )


def _own(arguments: argparse.Namespace) -> list[str]:
    power = () if "i_load" in arguments else (P_LOAD,)  # a simulation's is its plant's too
    return list(flags.given(arguments, _RANGES + _SENSING + _FIRMWARE + power))


def require_no_design(arguments: argparse.Namespace, flag: str) -> None:
    """Refuse the arguments of a design, since `flag` asks for something else."""
    if own := _own(arguments):
        raise ValueError(
            f"--{own[0].replace('_', '-')} is for the designed regulator, and --{flag} asks for "
            "the PI-PBC or a GPEBO in its place"
        )


def regulator(arguments: argparse.Namespace, plan: Scenario) -> pbcobs.Regulator:
    """Return the designed regulator, or the PI-PBC if it was asked for or nothing else will do."""
    own, other = _own(arguments), list(flags.given(arguments, flags.OBSERVER + flags.GAINS))
    if other:
        require_no_design(arguments, other[0])
    circuit = circuit_of(plan.converter)
    possible = circuit.r_load is not None and "v_out" in {*arguments.measure} & {*plan.references}
    if own or (possible and not other):
        try:
            return designed(arguments, plan)
        except pbcobs.DesignError as error:
            if own:
                raise
            warn(f"{error}. The PI-PBC with TrackingGPEBO is used in its place")
    gains = {"kp": arguments.kp, "ki": arguments.ki, "limits": arguments.limits}
    controller = pbcobs.PIPBC(plan.converter, plan.dt, plan.references, **gains)
    observer = options.observer(arguments, plan.converter, plan.dt, arguments.measure)
    return pbcobs.Regulator(
        controller, observer, delay=arguments.delay, protection=protection(arguments)
    )
