"""Modules that are imported only when a name in them is first used."""

import functools
import importlib
import sys
import types
from collections.abc import Callable, Mapping
from typing import Any


def exported(
    namespace: dict[str, Any], homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return a package's ``__getattr__`` and ``__dir__``; `homes` has each module's names."""
    package = namespace["__name__"]
    modules = {name: f"{package}.{x}" for x, names in homes.items() for name in names.split()}

    def attribute(name: str) -> Any:
        if name not in modules:
            message = f"module {package!r} has no attribute {name!r}"
            raise AttributeError(message, name=name, obj=sys.modules[package])
        return namespace.setdefault(name, _found_in(modules[name], name))

    return attribute, lambda: sorted({*namespace, *modules})


def redirect(moved: Mapping[str, str]) -> None:
    """Let a pickle find a class under the name that its module used to have."""
    for old, new in moved.items():
        sys.modules[old] = alias = types.ModuleType(old)
        vars(alias)["__getattr__"] = functools.partial(_found_in, new)


def _found_in(module: str, name: str) -> Any:
    if name.startswith("__"):  # tools ask every module for these
        raise AttributeError(name)
    return getattr(importlib.import_module(module), name)
