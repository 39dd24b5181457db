"""The modules keep out of each other's insides, and import in one direction."""

import ast
import graphlib
import re
from pathlib import Path

import pbcobs

ROOT = Path(pbcobs.__file__).parent
TREES = {
    ".".join(["pbcobs", *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(".__init__"): (
        ast.parse(path.read_text(encoding="utf-8"))
    )
    for path in ROOT.rglob("*.py")
}


def test_few_modules_use_the_private_attributes_of_others():
    foreign = []
    for module, tree in TREES.items():
        nodes = list(ast.walk(tree))
        private = [n for n in nodes if isinstance(n, ast.Attribute) and re.match("_[^_]", n.attr)]
        of_self = [n for n in private if ast.unparse(n.value) in ("self", "cls", "super()")]
        own = {n.attr for n in of_self if isinstance(n.ctx, ast.Store)}
        own |= {n.name for n in nodes if isinstance(n, ast.FunctionDef)}
        own |= {"_replace", "_asdict"}  # which are public in a named tuple
        foreign += [(module, n) for n in private if n not in of_self and n.attr not in own]
    assert len(foreign) <= 12, [f"{module}: {ast.unparse(node)}" for module, node in foreign]
    assert not [module for module, node in foreign if isinstance(node.ctx, ast.Store)]


def test_no_imports_run_in_a_circle():
    graph = {module: set() for module in TREES}
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                named = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[module] |= {name if name in TREES else node.module for name in named}
        graph[module].discard(module)
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("pbcobs.converter.model") < order.index("pbcobs.simulation.simulate")


def test_the_pipeline_does_not_import_the_synthesis():
    pipeline = ("pbcobs.control", "pbcobs.observers", "pbcobs.simulation")
    imports = [
        (module, ast.unparse(node))
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if module.startswith(pipeline) and isinstance(node, ast.Import | ast.ImportFrom)
    ]
    assert {module.split(".")[1] for module, _ in imports} == {"control", "observers", "simulation"}
    assert [found for found in imports if "synthesis" in found[1]] == []
