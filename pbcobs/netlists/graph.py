"""What is connected to what."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

Edge = tuple[str, str]
Step = tuple[int, int]  # an edge's index, with 1 for along it and −1 for against
_Forest = dict[str, tuple[int, str, Step]]  # each node's depth, parent, and step from that


class Nodes:
    """Nodes, some of which are joined: disjoint sets, each named by one of its nodes."""

    def __init__(self, edges: Iterable[Sequence[str]] = ()) -> None:
        self._parents: dict[str, str] = {}
        for edge in edges:
            self.join(edge[0], edge[1])

    def __getitem__(self, node: str) -> str:
        while (parent := self._parents.get(node, node)) != node:
            self._parents[node] = self._parents.get(parent, parent)  # path compression
            node = parent
        return node

    def join(self, a: str, b: str) -> bool:
        """Join two; tell whether they were apart."""
        a, b = self[a], self[b]
        self._parents[b] = a
        return a != b

    def of(self, edge: Edge) -> set[str]:
        """Return the groups that an edge lies between."""
        return {self[edge[0]], self[edge[1]]}


def blocks(edges: Sequence[Edge]) -> list[str]:
    """Label the biconnected components: two edges share one if a loop passes through both."""
    tree, labels = _spanning_forest(edges, (a for a, _ in edges)), Nodes()
    for k, (a, b) in enumerate(edges):
        while a != b:
            a, b = (a, b) if tree[a][0] >= tree[b][0] else (b, a)
            _, a, (step, _) = tree[a]
            labels.join(str(k), str(step))
    return [labels[str(k)] for k in range(len(edges))]


def path(edges: Sequence[Edge], start: str, end: str) -> list[Step] | None:
    """Return the shortest path, or None if there is none."""
    tree, steps = _spanning_forest(edges, [start]), []
    while end != start and end in tree:
        _, end, step = tree[end]
        steps.append(step)
    return steps[::-1] if end == start else None


def _spanning_forest(edges: Sequence[Edge], roots: Iterable[str]) -> _Forest:
    """Search breadth first from each root in turn."""
    around, tree = defaultdict(list), _Forest()
    for k, (a, b) in enumerate(edges):
        around[a].append((b, (k, 1)))
        around[b].append((a, (k, -1)))
    for root in (node for node in roots if node not in tree):
        tree[root], queue = (0, root, (-1, 0)), [root]
        for node in queue:
            for other, step in around[node]:
                if other not in tree:
                    tree[other] = tree[node][0] + 1, node, step
                    queue.append(other)
    return tree
