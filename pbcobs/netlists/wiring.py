"""Which points of a schematic are one node."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from pbcobs.netlists import graph
from pbcobs.netlists.symbols import Point

Wire = tuple[Point, Point]

_MOST_SLOPES = 50  # each costs a pass over all points; a schematic has two, or a few more


def nets(wires: Sequence[Wire], points: Iterable[Point]) -> tuple[dict[Point, str], set[Point]]:
    """Return a label for each point's net, and the points that lie inside a wire.

    A pin, a flag or a wire's end that lies on a wire joins it. Wires that only cross stay apart.
    """
    everything = sorted({*points, *(end for wire in wires for end in wire)})
    slopes: dict[Point, list[Wire]] = defaultdict(list)
    for a, b in (sorted(wire) for wire in wires if wire[0] != wire[1]):
        dx, dy = b[0] - a[0], b[1] - a[1]
        slopes[dx // math.gcd(dx, dy), dy // math.gcd(dx, dy)].append((a, b))
    if len(slopes) > _MOST_SLOPES:
        raise ValueError(f"its wires run in more than {_MOST_SLOPES} directions")
    nodes, inside = graph.Nodes(), set()
    for slope, parallel in slopes.items():
        for a, b, goes_on in _neighbours(slope, parallel, everything):
            nodes.join(str(a), str(b))
            if goes_on:
                inside.add(b)
    return {point: nodes[str(point)] for point in everything}, inside


def _neighbours(
    slope: Point, wires: list[Wire], points: list[Point]
) -> Iterator[tuple[Point, Point, bool]]:
    """Yield the neighbours that wires of one slope join, and whether the wire goes on."""

    def line(point: Point) -> int:
        return point[0] * slope[1] - point[1] * slope[0]

    along: dict[int, list[Point]] = {line(a): [] for a, _ in wires}
    for point in points:
        along.get(line(point), []).append(point)
    reached = dict.fromkeys(along, 0)  # so that wires which overlap are walked once
    for a, b in sorted(wires):
        row = along[line(a)]
        last = bisect.bisect_left(row, b)
        for k in range(max(bisect.bisect_left(row, a), reached[line(a)]), last):
            yield row[k], row[k + 1], k + 1 < last
        reached[line(a)] = max(reached[line(a)], last)
