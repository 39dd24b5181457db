"""What NAME stands for: a topology, a netlist, or a file from `pbcobs fit`."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, TypeVar

import pbcobs
from pbcobs._warning import warn
from pbcobs.cli import flags, stored_fits, values
from pbcobs.converter import registry
from pbcobs.converter.topology import Topology, build
from pbcobs.netlists.converter import locate

T = TypeVar("T")


def distinct(pairs: Iterable[tuple[str, T]]) -> dict[str, T]:
    """Collect NAME=… arguments, refusing a name that is given twice."""
    collected: dict[str, T] = {}
    for name, value in pairs:
        if name in collected:
            raise ValueError(f"{name} is given twice")
        collected[name] = value
    return collected


def kind(name: str) -> Literal["topology", "fit", "netlist"]:
    """Tell what NAME stands for. What is neither a file nor like one may be a misspelt topology."""
    if name in registry.available_topologies():
        return "topology"
    if name.endswith(".json") or (Path(name).is_file() and _starts_as_json(name)):
        return "fit"
    return "netlist" if locate(name).is_file() or Path(name).suffix else "topology"


def _starts_as_json(path: str) -> bool:
    with open(path, "rb") as file:
        head = file.read(100).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return head.lstrip().startswith((b"{", b"["))


def own_values(arguments: argparse.Namespace) -> dict[str, float]:
    """Return the values that were typed beside a topology's name, and not beside a file's."""
    return distinct(arguments.parameters) if kind(arguments.name) == "topology" else {}


def converter(arguments: argparse.Namespace, defaults: dict[str, float] | None = None) -> Topology:
    """Build the converter. A topology takes what is not typed from `defaults`, or its example."""
    name, given = arguments.name, distinct(arguments.parameters)
    for key in (key for key, x in given.items() if values.is_absurd(key, x)):
        warn(f"{key} is {given[key]:g}: here M is mega and m is milli, unlike in SPICE")
    chosen = flags.given(arguments, flags.NETLIST)
    if kind(name) == "netlist":
        return pbcobs.from_netlist(name, **chosen, **given)
    if chosen:
        flag = next(iter(chosen)).replace("_", "-")
        raise ValueError(f"--{flag} is for a netlist, which {name} is not")
    if kind(name) == "fit":
        return build(*stored_fits.load(Path(name))).replace(**given)
    if defaults is None:
        return registry.example(name, **given)
    return registry.topology(name, **{**defaults, **given})


def topology_name(name: str) -> str:
    """Return what to call the topology that NAME stands for."""
    return stored_fits.read(Path(name))["topology"] if kind(name) == "fit" else Path(name).name
