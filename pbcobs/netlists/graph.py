"""What is connected to what."""

from collections.abc import Iterable, Sequence

from scipy.cluster.hierarchy import DisjointSet

Edge = tuple[str, str]


class Nodes:
    """Nodes, some of which are joined."""

    def __init__(self, edges: Iterable[Sequence[str]] = ()) -> None:
        self._sets: DisjointSet[str] = DisjointSet()
        for edge in edges:
            self.join(edge[0], edge[1])

    def __getitem__(self, node: str) -> str:
        self._sets.add(node)
        return self._sets[node]

    def join(self, a: str, b: str) -> bool:
        """Join two; tell whether they were apart."""
        return bool(self._sets.merge(self[a], self[b]))


def blocks(edges: Sequence[Edge]) -> list[int]:
    """Label the edges so that two have the same label if a loop passes through both."""
    tree: list[int] = []
    nodes, labels = Nodes(), DisjointSet(range(len(edges)))
    for k, (a, b) in enumerate(edges):
        if nodes.join(a, b):
            tree.append(k)
        else:
            for step, _ in path([edges[i] for i in tree], a, b) or ():
                labels.merge(k, tree[step])
    return [labels[k] for k in range(len(edges))]


def path(edges: Sequence[Edge], start: str, end: str) -> list[tuple[int, int]] | None:
    """Return the shortest way, as edges with 1 for along and −1 for against; None if there is none."""
    around: dict[str, list[tuple[str, int, int]]] = {}
    for k, (a, b) in enumerate(edges):
        around.setdefault(a, []).append((b, k, 1))
        around.setdefault(b, []).append((a, k, -1))
    ways: dict[str, list[tuple[int, int]]] = {start: []}
    queue = [start]
    for node in queue:
        for other, k, sign in around.get(node, ()):
            if other not in ways:
                ways[other] = [*ways[node], (k, sign)]
                queue.append(other)
    return ways.get(end)
