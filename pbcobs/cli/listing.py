"""List the topologies, with their states and example values."""

import argparse
import dataclasses

from pbcobs.cli import options
from pbcobs.converter import registry
from pbcobs.netlists.converter import shipped_names

FLAGS = ()


def run(arguments: argparse.Namespace) -> None:
    """Print each topology; a broken plugin shows its error in place of its values."""
    for name in registry.available_topologies():
        try:
            lines = _describe(name)
        except Exception as error:  # whatever one plugin does, the others are listed
            lines = [f"broken: {error}"]
        print(name, *lines, sep="\n    ")
    print("netlists", " ".join(f"{name}.cir" for name in shipped_names()), sep="\n    ")


def _describe(name: str) -> list[str]:
    cls = registry.topology_class(name)
    try:
        converter = registry.example(name)
    except TypeError:
        if cls.example_design:
            raise
        return [f"parameters: {' '.join(field.name for field in dataclasses.fields(cls))}"]
    states, example = " ".join(converter.model().states), options.describe(converter)
    return [f"states:  {states}", f"example: {example}", *options.kind_notes(converter)]
