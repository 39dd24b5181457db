"""How a flag is declared, and the flags that several commands take."""

import argparse
import dataclasses
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from pbcobs.cli.values import assignment, duration, names, quantity, references, share, tolerance
from pbcobs.sampling.maps import SCHEMES


class Flag:
    """A flag, spelt as the help shows it: ``--exact``, ``--dt S`` or ``--limits LOW HIGH``.

    Without the dashes it is a positional argument. `read` converts each value, and is `bool` for a
    flag that takes none. `more` goes to argparse.
    """

    def __init__(self, usage: str, read: Callable[[str], object], text: str, **more: Any) -> None:
        self.name, *shown = usage.split()
        self.dest = self.name.removeprefix("--").replace("-", "_")
        self.settings = {"help": text, **more}
        self.settings |= {"action": "store_true"} if read is bool else {"type": read}
        if len(shown) == 1:
            self.settings["metavar"] = shown[0]
        elif shown:
            self.settings |= {"metavar": tuple(shown), "nargs": len(shown)}


@dataclasses.dataclass(frozen=True)
class OneOf:
    """Flags that exclude each other."""

    flags: Sequence[Flag]
    required: bool = False


@dataclasses.dataclass(frozen=True)
class Group:
    """Flags under a heading of the help."""

    title: str
    flags: Sequence[Flag | OneOf]
    text: str | None = None


def add(parser: argparse._ActionsContainer, flags: Iterable[Flag | OneOf | Group]) -> None:
    """Add flags to a parser."""
    for x in flags:
        if isinstance(x, Group):
            add(parser.add_argument_group(x.title, x.text), x.flags)
        elif isinstance(x, OneOf):
            add(parser.add_mutually_exclusive_group(required=x.required), x.flags)
        else:
            parser.add_argument(x.name, **x.settings)


def given(arguments: argparse.Namespace, flags: Iterable[Flag]) -> dict[str, Any]:
    """Return the values of those flags that were typed; they must have no default."""
    found = {flag.dest: vars(arguments)[flag.dest] for flag in flags}
    return {name: x for name, x in found.items() if x is not None and x is not False}


ON_DEMAND = "Needed only when an error asks for one."
NETLIST = (
    Flag("--output NODE", str, "the output"),
    Flag("--source NAME", str, "the input's source"),
    Flag("--load NAME", str, "the load"),
    Flag(
        "--switches S1,~S2/S3",
        lambda text: [names(duty) for duty in text.split("/")],
        "those on for the duty; ~ marks a complement, / the next duty",
    ),
    Flag("--switch-nodes A,B", str, "the nodes of a switch that a controller hides"),
    Flag("--dialect NAME", str, "ltspice or ngspice, where the file does not tell"),
)
NOISE = Flag("--noise V", quantity, "RMS noise on the samples", default=0.0)
PLOT = Flag("--plot FILE", Path, "save a figure")
DURATION = Flag("--duration S", duration, "the length of the run")
SEED = Flag("--seed", int, "seed of the noise (default 0)", default=0)
RUN = (DURATION, NOISE, SEED)
MEASURE = Flag(
    "--measure NAMES",
    names,
    "what is sampled, such as v_out,i_L1 (default v_out, or the example's)",
)
PWM = Flag(
    "--pwm",
    str,
    "the switched model to use; by default the averaged, and center for a design",
    choices=SCHEMES[1:],
)
OBSERVER = (
    Flag(
        "--observer",
        str,
        "TrackingGPEBO, AdaptiveGPEBO or the paper's GPEBO; a regulator then is the PI-PBC",
        choices=["tracking", "adaptive", "gpebo"],
    ),
    Flag(
        "--unknown NAMES",
        names,
        "what may jump, and is estimated: r_load, p_load, v_in, two as in r_load,v_in, or none",
    ),
    Flag("--window S", duration, "its window; by default from the model"),
)
GAINS = (
    Flag("--kp", quantity, "K_P; by default from the model"),
    Flag("--ki", quantity, "K_I; by default from the model"),
)
TIMING = (
    Flag(
        "--delay",
        int,
        "steps from a sample to its duty; by default 0, and 1 for a design",
        choices=[0, 1],
    ),
    Flag("--limits LOW HIGH", share, "of the duty; by default 0 1, and 0 0.9 for a design"),
)
TOLERANCES = (
    Flag(
        "--tolerance NAME=SHARE",
        tolerance,
        "such as L=10%%, or the least and the most factor, such as C=0.5,10; "
        "the others stay at L 15%%, C 20%%, resistances 30%% and v_in 2%%",
        action="append",
    ),
    Flag("--exact", bool, "no tolerances but those given"),
)
CONVERTER = (
    Flag(
        "name NAME",
        str,
        "a topology from `pbcobs list`, a netlist or schematic, or a file from `pbcobs fit`",
    ),
    Group("a netlist", NETLIST, ON_DEMAND),
    Flag(
        "parameters PARAM=VALUE",
        assignment,
        "component values, such as L=47u; those left out are the example design's",
        nargs="*",
    ),
    Flag("--reference V", references, "the output voltage; or one for each duty: v_out=800,i_q=0"),
    Flag("--dt S", duration, "the period; by default from the model"),
)
