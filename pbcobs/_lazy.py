"""Modules that are imported only when a name in them is first used."""

import ast
import functools
import importlib
import sys
import types
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any


def exported(
    namespace: dict[str, Any],
) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """Return a package's ``__getattr__``, ``__dir__`` and ``__all__``, as its stub has them."""
    package, stub = namespace["__name__"], Path(namespace["__file__"]).with_suffix(".pyi")
    imports = [x for x in ast.parse(stub.read_bytes()).body if isinstance(x, ast.ImportFrom)]
    modules = {alias.name: str(line.module) for line in imports for alias in line.names}

    def attribute(name: str) -> Any:
        if name not in modules:
            message = f"module {package!r} has no attribute {name!r}"
            raise AttributeError(message, name=name, obj=sys.modules[package])
        return namespace.setdefault(name, _found_in(modules[name], name))

    return attribute, lambda: sorted({*namespace, *modules}), sorted(modules)


def redirect(moved: Mapping[str, str]) -> None:
    """Let a pickle find a class under the name that its module used to have."""
    for old, new in moved.items():
        sys.modules[old] = alias = types.ModuleType(old)
        vars(alias)["__getattr__"] = functools.partial(_found_in, new)


def _found_in(module: str, name: str) -> Any:
    if name.startswith("__"):  # tools ask every module for these
        raise AttributeError(name)
    return getattr(importlib.import_module(module), name)
