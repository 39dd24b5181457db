"""Topologies by name, and plugins: the entry points of a group, loaded when asked for."""

import functools
from typing import TYPE_CHECKING, Any

from pbcobs import _checks, _warning
from pbcobs.converter.topology import Topology, build

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

_GROUP = "pbcobs.topologies"
_classes: dict[str, type[Topology]] = {}


def available_topologies() -> list[str]:
    """Return the sorted names of all installed and registered topologies, loading none."""
    return sorted({*_entry_points(_GROUP), *_classes})


def register_topology(name: str, cls: type[Topology]) -> None:
    """Make a topology known by name in this process, without packaging it.

    Parameters
    ----------
    name : str
        Its name. It takes the place of another topology of that name, with a warning.
    cls : type
        A subclass of `Topology`.
    """
    if not isinstance(name, str) or not name:
        raise TypeError(f"name must be a non-empty string, got {name!r}")
    _require_subclass("cls", cls, Topology)
    if name in available_topologies() and _classes.get(name) is not cls:
        _warning.warn(f"{cls.__qualname__} replaces the topology {name!r}")
    _classes[name] = cls


def topology(name: str, /, **parameters: Any) -> Topology:
    """Build a converter from the name of its topology and its component values.

    Parameters
    ----------
    name : str
        One of `available_topologies`.
    **parameters
        Component values, in SI units. A required one that is left out is an error.
    """
    return build(topology_class(name), parameters)


def example(name: str, /, **overrides: Any) -> Topology:
    """Build a topology's example design; the Ćuk's is the paper's.

    Parameters
    ----------
    name : str
        One of `available_topologies`.
    **overrides
        Component values to change, in SI units.
    """
    cls = topology_class(name)
    try:
        return build(cls, {**cls.example_design, **overrides})
    except TypeError as error:
        if cls.example_design:
            raise
        raise TypeError(f"{error}; the class has no example_design to take values from") from error


def topology_class(name: str) -> type[Topology]:
    """Return the class behind a name, importing its plugin the first time."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, such as 'cuk', got {name!r}")
    if name not in _classes:
        if name not in _entry_points(_GROUP):
            raise ValueError(_checks.not_among("topology", name, available_topologies()))
        _classes[name] = _load(_GROUP, name, Topology)
    return _classes[name]


def plugins(group: str, base: type) -> dict[str, Any]:
    """Return a group's subclasses of `base` by name. A broken one is left out, with a warning."""
    loaded = {}
    for name in _entry_points(group):
        try:
            loaded[name] = _load(group, name, base)
        except ImportError as error:
            _warning.warn(str(error))
    return loaded


def _load(group: str, name: str, base: type) -> Any:
    chosen, *others = _entry_points(group)[name]
    if others:
        _warning.warn(
            f"several plugins are named {name!r}: using {chosen.value}, "
            f"not {', '.join(other.value for other in others)}"
        )
    try:
        return _require_subclass(chosen.value, chosen.load(), base)
    except (Exception, SystemExit) as error:
        raise ImportError(
            f"the {base.__name__.lower()} {name!r} ({chosen.value}) failed to load: "
            f"{type(error).__name__}: {error}"
        ) from error


def _require_subclass(name: str, cls: object, base: type) -> type:
    if not (isinstance(cls, type) and issubclass(cls, base)):
        raise TypeError(f"{name} must be a subclass of pbcobs.{base.__name__}, got {cls!r}")
    return cls


@functools.cache
def _entry_points(group: str) -> "dict[str, list[EntryPoint]]":
    """Group the entry points by name: a built-in first, the others in alphabetical order."""
    from importlib.metadata import entry_points

    distinct = {(point.name, point.value): point for point in entry_points(group=group)}
    found: dict[str, list[EntryPoint]] = {}
    for key in sorted(distinct, key=lambda k: (not k[1].startswith("pbcobs_topologies."), k)):
        found.setdefault(key[0], []).append(distinct[key])
    return found
