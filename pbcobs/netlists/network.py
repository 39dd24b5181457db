"""Kirchhoff's laws for a power stage in one position of its switches.

Each independent capacitor becomes a voltage source and each independent inductor a current source.
The resistive network that is left gives their currents and voltages, M ż = A z + B E.
"""

import contextlib
import functools
import math
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.model import corners
from pbcobs.netlists import graph
from pbcobs.netlists.deck import NetlistError
from pbcobs.netlists.stage import Branch, Stage

_PERFECT = 1e-9  # the leakage, as a share of an inductance, below which a coupling is 1


class Solution(NamedTuple):
    """Rows that act on the state and then on the sources; in one position, or a stack of them."""

    flow: Array  # [A | B]
    dissipation: Array  # R, summed over the resistances so that rounding leaves it semidefinite
    current: Array  # of each branch
    voltage: Array
    output: Array  # the load's voltage


def stacked(solutions: Iterable[Solution]) -> Solution:
    """Join the solutions of several positions along a first axis."""
    return Solution(*map(np.array, zip(*solutions, strict=True)))


class Network:
    """A stage with its values, reduced to independent states.

    Attributes
    ----------
    states : list of Branch
        The inductors and capacitors that are independent; `is_voltage` marks the capacitors.
    sources : list of Branch
        The input, and then the other sources and the diodes' drops; `E` has their values.
    storage : numpy.ndarray
        M.
    """

    def __init__(self, stage: Stage, values: Mapping[str, float]) -> None:
        self.stage, self.branches = stage, stage.branches
        self.place = {branch.name: k for k, branch in enumerate(self.branches)}
        self.size, self.r = np.array([_size_and_resistance(b, values) for b in self.branches]).T
        self.sources = sorted(stage.of_kind("VID"), key=lambda branch: branch.value != "v_in")
        self.E = np.array([values[branch.value] for branch in self.sources])
        nodes = sorted({node for branch in self.branches for node in branch.ends})
        ends = np.array([branch.ends for branch in self.branches])
        at = np.array(nodes)[:, None]
        self._incidence = (at == ends[:, 0]) * 1.0 - (at == ends[:, 1])
        islands = graph.Nodes(branch.ends for branch in self.branches)
        self._grounds = [k for k, node in enumerate(nodes) if islands[node] == node]

        capacitors, voltages = self._capacitors()
        self._windings, currents = self._inductors()
        inductance = currents.T @ self._inductance(values) @ currents
        kept, self._transformers = _magnetising(inductance)
        self._kept = [self._windings[k] for k in kept]
        self._free = sorted(capacitors + self._kept)
        self.states = [self.branches[k] for k in self._free]
        self.is_voltage = np.isin(self._free, capacitors)
        self.storage = np.zeros((len(self._free),) * 2)
        for group, block in (
            (capacitors, voltages.T @ (self.size[:, None] * voltages)),
            (self._kept, inductance[np.ix_(kept, kept)]),
        ):
            places = [self._free.index(k) for k in group]
            self.storage[np.ix_(places, places)] = block

    def _capacitors(self) -> tuple[list[int], Array]:
        """Return those that close no loop of ideal ones and sources, and every one's voltage."""
        nodes, tree, free = graph.Nodes(), [], []
        voltages = np.zeros((len(self.branches),) * 2)
        for branch in self.stage.of_kind("V") + self.stage.of_kind("C"):
            k = self.place[branch.name]
            if self.r[k] or nodes.join(*branch.ends):
                tree += [k] * (not self.r[k])
                free += [k] * (branch.kind == "C")
                voltages[k, k] = branch.kind == "C"
            elif branch.kind == "V":
                raise NetlistError(f"{branch.name} closes a loop of voltage sources")
            else:
                loop = graph.path([self.branches[i].ends for i in tree], *branch.ends)
                for step, sign in loop or ():
                    voltages[k, tree[step]] = sign
        return free, voltages[:, free]

    def _inductors(self) -> tuple[list[int], Array]:
        """Return those whose current no others fix, and every one's current."""
        finite = (branch for branch, r in zip(self.branches, self.r, strict=True) if r < math.inf)
        inner = graph.Nodes(branch.ends for branch in finite if branch.kind not in "LI")
        ends = {self.place[b.name]: (inner[b.a], inner[b.b]) for b in self.stage.of_kind("L")}
        nodes = graph.Nodes()
        tree = [k for k in reversed(ends) if nodes.join(*ends[k])]
        free = [k for k in ends if k not in tree]
        currents = np.eye(len(self.branches))[:, free]
        for column, k in enumerate(free):
            for step, sign in graph.path([ends[i] for i in tree], *ends[k][::-1]) or ():
                currents[tree[step], column] = sign
        return free, currents

    def _inductance(self, values: Mapping[str, float]) -> Array:
        factors = np.eye(len(self.branches))
        for name, *windings in self.stage.couplings:
            places = [self.place[winding] for winding in windings]
            factors[np.ix_(places, places)] = values[name]
        np.fill_diagonal(factors, 1)
        if self.stage.couplings and np.linalg.eigvalsh(factors)[0] < -_PERFECT:
            raise NetlistError("no transformer has these coupling factors; each is at most 1")
        roots = np.sqrt(np.abs(self.size))
        inductance = factors * roots * roots[:, None]
        np.fill_diagonal(inductance, self.size)
        return inductance

    @functools.cached_property
    def solved(self) -> Solution:
        """Every position, with the diodes that the stage has conducting in it."""
        return stacked(self.solve(p, self.stage.conducting[p]) for p in range(2**self.stage.m))

    def solve(self, position: int, diodes: Iterable[str], Z: float = 0.0) -> Solution:
        """Solve a position of the switches, by its place in `corners`, with these diodes closed.

        Given an impedance `Z` in Ω, a closed one has 1e-5 of it and an open one 1e7 times it, so
        that any position has a solution.
        """
        count, nodes, n = len(self.branches), len(self._incidence), len(self._free)
        duties, carried = corners(self.stage.m)[position], {*self._free, *self._windings}
        switches = (s for s in self.stage.of_kind("S") if duties[abs(s.duty) - 1] == (s.duty > 0))
        closed = [*(switch.name for switch in switches), *diodes]
        r, driven = self.r.copy(), np.zeros(count, bool)  # driven: its current is given
        given = np.zeros((count, n + len(self.sources)))  # each branch's own voltage or current
        given[self._free + [self.place[b.name] for b in self.sources], range(given.shape[1])] = 1
        for k, branch in enumerate(self.branches):
            if branch.kind in "SD" and branch.name in closed:
                r[k] += 1e-5 * Z
            elif branch.kind in "SD":
                r[k], given[k] = 1e7 * Z or math.inf, 0
            if r[k] == math.inf:
                r[k], driven[k] = 0, True
            else:
                driven[k] = branch.kind in ("IL" if k in carried else "IC")

        # The unknowns are the nodes' voltages, the branches' currents, and the transformers'.
        size = nodes + count + self._transformers.shape[1]
        own = np.arange(count), nodes + np.arange(count)
        across, through = np.zeros((2, count, size))
        across[:, :nodes], across[own] = self._incidence.T, -r
        through[own], through[self._windings, nodes + count :] = 1, -self._transformers
        system, right = np.zeros((size, size)), np.zeros((size, given.shape[1]))
        system[:count], right[:count] = np.where(driven[:, None], through, across), given
        kirchhoff = system[count : count + nodes]
        kirchhoff[:, nodes : nodes + count] = self._incidence
        kirchhoff[self._grounds, self._grounds] = 1  # a tie to ground, in which nothing flows
        system[count + nodes :] = self._transformers.T @ across[self._windings]
        weights = 1 / np.maximum(np.abs(system).max(axis=1, keepdims=True), 1)
        inverse = _inverse(weights * system) * weights.T
        x = inverse @ right
        x += inverse @ (right - system @ x)
        if not Z and (miss := np.abs(weights * (system @ x - right)).max(axis=0)).max() > 1e-6:
            raise self._conflict(int(miss.argmax()), closed)

        current = x[nodes : nodes + count]
        flow = np.array([across[k] @ x if k in self._kept else current[k] for k in self._free])
        dissipation = current[:, :n].T @ (r[:, None] * current[:, :n])
        voltage = self._incidence.T @ x[:nodes]
        output = voltage[self.place[self.stage.load.name]]
        return Solution(flow, dissipation, current, voltage, output)

    def _conflict(self, column: int, closed: Collection[str]) -> NetlistError:
        branch = [*self.states, *self.sources][column]
        position = f"with {' and '.join(closed) or 'nothing'} conducting"
        if branch.kind in "LI":
            return NetlistError(
                f"{position}, nothing carries the current of {branch.name}. Is a diode missing or "
                "reversed? A forward or a resonant converter, in which a current ends by itself "
                "within the period, cannot be modelled"
            )
        return NetlistError(
            f"{position}, {branch.name} is in a loop of capacitors and sources without resistance"
        )


def require_balanced_flux(network: Network) -> None:
    """Refuse a transformer that one voltage drives both ways: it balances at one duty only."""
    stage, voltages = network.stage, np.r_[network.is_voltage, True]  # and the input
    for factor, *windings in stage.couplings:
        winding = next((b for b in stage.of_kind("L") if b.name in windings), None)
        if winding is None or abs(stage.values[factor]) != 1:
            continue
        rows = network.solved.voltage[:, network.place[winding.name], : len(voltages)][:, voltages]
        sizes = np.linalg.norm(rows, axis=1)
        directions = rows[sizes > 1e-4] / sizes[sizes > 1e-4, None]
        cosines = directions @ directions.T
        if (cosines < 0).any() and (np.abs(cosines) > 0.999).all():
            raise NetlistError(
                f"the same voltage drives {winding.name} one way and then the other, so its flux "
                "must rest for a part of each period. Such a forward, push-pull or bridge "
                "converter cannot be modelled"
            )


def _inverse(system: Array) -> Array:
    """The slower pseudoinverse is needed where a node floats or two shorts are in parallel."""
    with contextlib.suppress(np.linalg.LinAlgError):
        if np.abs(inverse := np.linalg.inv(system)).max() < 1e11:
            return np.asarray(inverse, float)
    return np.asarray(np.linalg.pinv(system, 1e-14), float)


def _size_and_resistance(branch: Branch, values: Mapping[str, float]) -> tuple[float, float]:
    """Merged capacitors get the one resistance that loses as much at low frequencies."""
    members = [
        (values[b.value] if b.kind in "LC" else 0, sum(values[name] for name in b.series))
        for b in branch.members
    ]
    if not branch.merged:
        return members[0]
    total = sum(size for size, _ in members)
    return total, sum(r * (size / total) ** 2 for size, r in members)


def _magnetising(inductance: Array) -> tuple[list[int], Array]:
    """Return the windings that store energy, and the patterns of current that store none.

    Of perfectly coupled ones the first is kept; its state is the magnetising current.
    """
    kept: list[int] = []
    patterns = []
    for k, column in enumerate(np.eye(len(inductance))):
        if inductance[kept, k].any():
            column[kept] = -np.linalg.solve(inductance[np.ix_(kept, kept)], inductance[kept, k])
        if column @ inductance @ column > _PERFECT * inductance[k, k]:
            kept.append(k)
        else:
            patterns.append(column)
    return kept, np.reshape(patterns, (len(patterns), len(inductance))).T
