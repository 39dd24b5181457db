"""What NAME stands for: a topology, a netlist, or a file from `pbcobs fit`."""

import argparse
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

import pbcobs
from pbcobs._warning import warn
from pbcobs.cli import stored_fits, values
from pbcobs.converter import registry
from pbcobs.converter.topology import Topology, build
from pbcobs.netlists.converter import locate

T = TypeVar("T")

_OF_NETLIST = {
    "output": ("NODE", "the output"),
    "source": ("NAME", "the input's source"),
    "load": ("NAME", "the load"),
    "switches": ("S1,~S2/S3", "those on for the duty; ~ marks a complement, / the next duty"),
}


def add_netlist_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `pbcobs.from_netlist`."""
    group = parser.add_argument_group("a netlist", "Needed only when an error asks for one.")
    for name, (metavar, text) in _OF_NETLIST.items():
        group.add_argument(f"--{name}", metavar=metavar, help=text)


def distinct(pairs: Iterable[tuple[str, T]]) -> dict[str, T]:
    """Collect NAME=… arguments, refusing a name that is given twice."""
    collected: dict[str, T] = {}
    for name, value in pairs:
        if name in collected:
            raise ValueError(f"{name} is given twice")
        collected[name] = value
    return collected


def is_stored_fit(name: str) -> bool:
    """Tell whether NAME stands for a file from `pbcobs fit`."""
    if name in registry.available_topologies() or name.endswith(".json"):
        return name not in registry.available_topologies()
    if not Path(name).is_file():
        return False
    with open(name, "rb") as file:
        return bool(
            re.match(
                rb"\s*[{\[]", file.read(100).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
            )
        )


def is_netlist(name: str) -> bool:
    """Tell whether NAME stands for a netlist."""
    if name in registry.available_topologies() or is_stored_fit(name):
        return False
    return locate(name).is_file() or bool(Path(name).suffix)


def own_values(arguments: argparse.Namespace) -> dict[str, float]:
    """Return the values that were typed beside a topology's name, and not beside a file's."""
    return (
        distinct(arguments.parameters) if arguments.name in registry.available_topologies() else {}
    )


def converter(arguments: argparse.Namespace, from_example: bool, **defaults: float) -> Topology:
    """Build the converter. A topology takes what is not typed from `defaults`, or its example."""
    name, given = arguments.name, distinct(arguments.parameters)
    for key in (key for key, x in given.items() if values.is_absurd(key, x)):
        warn(f"{key} is {given[key]:g}: here M is mega and m is milli, unlike in SPICE")
    chosen: dict[str, Any] = {k: x for k in _OF_NETLIST if (x := vars(arguments)[k]) is not None}
    if is_netlist(name):
        if "switches" in chosen:
            chosen["switches"] = list(map(values.names, chosen["switches"].split("/")))
        return pbcobs.from_netlist(name, **chosen, **given)
    if chosen:
        raise ValueError(f"--{next(iter(chosen))} is for a netlist, which {name} is not")
    if is_stored_fit(name):
        return build(*stored_fits.load(Path(name))).replace(**given)
    cls = registry.topology_class(name)
    return build(cls, {**(cls.example_design if from_example else defaults), **given})


def topology_name(name: str) -> str:
    """Return what to call the topology that NAME stands for."""
    return stored_fits.topology_name(Path(name)) if is_stored_fit(name) else Path(name).name
