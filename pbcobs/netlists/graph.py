"""What is connected to what."""

from collections.abc import Iterable, Sequence

Edge = tuple[str, str]


class Nodes:
    """Nodes, some of which are joined."""

    def __init__(self, edges: Iterable[Sequence[str]] = ()) -> None:
        self._parents: dict[str, str] = {}
        for edge in edges:
            self.join(edge[0], edge[1])

    def __getitem__(self, node: str) -> str:
        while (parent := self._parents.get(node, node)) != node:
            self._parents[node] = self._parents.get(parent, parent)  # which keeps the ways short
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
    """Label the edges so that two have the same label if a loop passes through both."""
    around, labels = _neighbours(edges), Nodes()
    tree: dict[str, tuple[int, str, int]] = {}  # each node's depth, parent, and edge to that
    for root in (node for node in around if node not in tree):
        tree[root], queue = (0, root, -1), [root]
        for node in queue:
            for other, k, _ in around[node]:
                if other not in tree:
                    tree[other] = tree[node][0] + 1, node, k
                    queue.append(other)
    for k, (a, b) in enumerate(edges):
        while a != b:
            a, b = (a, b) if tree[a][0] >= tree[b][0] else (b, a)
            _, a, step = tree[a]
            labels.join(str(k), str(step))
    return [labels[str(k)] for k in range(len(edges))]


def path(edges: Sequence[Edge], start: str, end: str) -> list[tuple[int, int]] | None:
    """Return the shortest way, as edges with 1 for along and −1 for against; or else None."""
    around = _neighbours(edges)
    ways: dict[str, list[tuple[int, int]]] = {start: []}
    queue = [start]
    for node in queue:
        for other, k, sign in around.get(node, ()):
            if other not in ways:
                ways[other] = [*ways[node], (k, sign)]
                queue.append(other)
    return ways.get(end)


def _neighbours(edges: Sequence[Edge]) -> dict[str, list[tuple[str, int, int]]]:
    around: dict[str, list[tuple[str, int, int]]] = {}
    for k, (a, b) in enumerate(edges):
        around.setdefault(a, []).append((b, k, 1))
        around.setdefault(b, []).append((a, k, -1))
    return around
