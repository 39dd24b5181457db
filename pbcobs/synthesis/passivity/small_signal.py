"""The step of the kernel's passivity/ in small signals, per unit and in continuous conduction."""

import dataclasses
import functools
import math

import numpy as np

from pbcobs._checks import Array, Indices
from pbcobs._kernel import structs
from pbcobs.synthesis.compensator import per_unit
from pbcobs.synthesis.corners import Corner, Corners
from pbcobs.synthesis.family import SAMPLES, duty_columns
from pbcobs.synthesis.loops import INJECTED, Loops, closed, cut, plants_of
from pbcobs.synthesis.passivity.boards import (
    everywhere,
    learned_boards,
    linearised,
    unlearned_boards,
)
from pbcobs.synthesis.passivity.plan import LIGHTEST, SLICES, USUAL_OFFSET, is_ambiguous, nodes_of
from pbcobs.synthesis.passivity.shares import sharing_of
from pbcobs.synthesis.specification import Specification

STEADY = structs.capacity("PBC_RUNGS") - 1

_LEARNED_OFFSET = 0.003  # of a duty: what dead time and heat leave of an offset that was learned
_DAMPED = 0.5 / SLICES  # the share of Newton's step that u* takes, as if it did in every step
_FORGET = 1e-5  # in √(LC): one sample cannot tell two constants apart, so they must not last
_STATIC = 0.01  # of the resonance: slower than this the filter only trades them

Tables = dict[str, Array]


@dataclasses.dataclass(frozen=True, eq=False)
class SmallSignal:
    """Some corners, each beside the regulator's model at the load that it takes the corner to have.

    Both are as `per_unit` has them, with every measurement.
    """

    spec: Specification
    corners: Corners
    plant: Array
    model: Array
    load: Array  # that the model has, in full loads

    @classmethod
    def of(
        cls, spec: Specification, corners: Corners, offset: float = 0.0, lightest: float = 0.0
    ) -> "SmallSignal":
        """Without a measured current, an `offset` of the duty is taken for another load.

        The corners then come again with those loads, from the `lightest` to the full one.
        """
        true = spec.r_load[0] * np.array([corner.conductance for corner in corners.each])
        error = (
            offset * is_ambiguous(spec) * abs(spec.envelope.gain) / (spec.envelope.droop or 1e-9)
        )
        assumed = [
            true.clip(-spec.back, 1),
            *(np.clip(true + x, lightest, 1) for x in (-error, error) if x),
        ]
        pairs = [*dict.fromkeys((k, load) for row in assumed for k, load in enumerate(row))]
        which, loads = map(np.array, zip(*pairs, strict=True))
        corners = corners[which]
        modelled = [_modelled(spec, c, load) for c, load in zip(corners.each, loads, strict=True)]
        channels = _channels(spec)
        model = per_unit(spec, linearised(spec, modelled).jacobian, channels)
        return cls(spec, corners, plants_of(spec, corners, channels), model, loads)

    def __len__(self) -> int:
        return len(self.corners)

    def __getitem__(self, which: Indices) -> "SmallSignal":
        arrays = self.plant[which], self.model[which], self.load[which]
        return SmallSignal(self.spec, self.corners[which], *arrays)

    @functools.cached_property
    def _lookup(self) -> tuple[Indices, Indices, Array, Array]:
        """Each corner's two nodes, and what makes the law's and the filter's gains per unit."""
        spec, nodes, n, m = self.spec, nodes_of(self.spec), self.spec.circuit.n, self.spec.circuit.m
        v_out, v_in = np.array([(c.reference, c.v_in) for c in self.corners.each]).T
        ratio = nodes.nearest(np.abs(v_out) / v_in)
        load = np.searchsorted(nodes.load_edges, (self.load - 1) / spec.r_load[0])
        scale = (spec.circuit.v_in / v_in)[:, None, None]
        law = scale * np.r_[spec.scale, abs(spec.reference), np.ones(m - 1)]

        noise, tracked = spec.least_noise[_channels(spec)], n + m + 2 - bool(spec.measure_v_in)
        kalman = np.tile(abs(spec.reference) * noise / noise[0], (len(self), tracked, 1))
        kalman[:, :n] /= spec.scale[:, None]
        kalman[:, n : n + 1] *= -scale * v_out[:, None, None] / spec.full_load  # as a current
        kalman[:, n + 1 : -m] /= spec.circuit.v_in
        kalman[:, -m:] *= scale
        return ratio, load, law, kalman

    def loops(
        self, tables: Tables, lag: float = 0.0, rung: int = STEADY, late: float = 0.0
    ) -> Loops:
        """Close the loops. The samples pass a filter whose pole is `lag`, or are `late` steps."""
        spec, model, n, m = self.spec, self.model, self.spec.circuit.n, self.spec.circuit.m
        ratio, load, sizes, kalman = self._lookup
        law = tables["law"][ratio, load]
        newton, gain = law[..., : n + m] * sizes, law[..., n + m : -m] * sizes
        pending = law[..., -m:] * spec.delay
        kalman = kalman * tables["filter"][ratio, rung, :-1].reshape(kalman.shape, order="F")
        tracked, samples = kalman.shape[1], slice(n + SAMPLES, None)
        duty = self.corners.duty.reshape(len(self), m, 1)
        acts = (m == 1) | ((spec.limits[0] < duty) & (duty < spec.limits[1]))
        conductance = (self.load - 1)[:, None, None]

        def step(memory: Array, y: Array, v_in: Array, last: Array, _: Array) -> list[Array]:
            def rows(which: slice, u: Array, drawn: Array | float = 0.0) -> Array:
                line = v_in if spec.measure_v_in else x[:, n + 1 : n + 2]
                given = x[:, :n], u[:, :1], line, x[:, n : n + 1] - drawn, u[:, 1:]
                return model[:, which] @ np.concatenate(given, axis=1)

            x, centre, lagging = cut(memory, tracked, tracked + m)
            filtered = y + lag * (lagging - y)
            y = filtered + late * (lagging - filtered)
            for k in range(y.shape[1]):
                x = x + kalman[..., [k]] @ (y - rows(samples, 0 * last))[:, [k]]
            drawn = conductance * (y - rows(samples, 0 * last))[:, :1]  # by the sample, not x
            residual = np.concatenate(
                [
                    rows(slice(n + 1), acts * centre + x[:, -m:], drawn),
                    _rule(spec) @ np.concatenate([x[:, :n], centre], axis=1),
                ],
                axis=1,
            )
            u = acts * (centre - gain @ residual - pending @ (last - acts * centre))
            x[:, :n] += rows(slice(n), (last if spec.delay else u) + x[:, -m:], drawn)
            x[:, n:] *= 1 - _FORGET * spec.turn
            return [u, x, centre - _DAMPED * newton @ residual, filtered]

        loops = closed(spec, self.plant, tracked + m + len(spec.measure), step)
        return dataclasses.replace(loops, slowest=_STATIC * spec.turn)

    def probed(self, tables: Tables) -> Loops:
        """Return the loops with an injected duty that the filter is told of, as of the probe."""
        loops, n, m = self.loops(tables), self.spec.circuit.n, self.spec.circuit.m
        columns = self.model[:, :n, duty_columns(self.model, n)]
        loops.B[:, n + m : 2 * n + m, INJECTED] += np.concatenate(columns.transpose(2, 0, 1))
        return loops

    def growth_under_jumps(self, tables: Tables, lag: float) -> float:
        """Return the most that an error grows from jump to jump, if each is taken at once."""
        nodes = nodes_of(self.spec)
        steps = [
            np.linalg.matrix_power(self.loops(tables, lag, rung).A, int(nodes.dwells[rung]))
            for rung in range(nodes.settled)
        ]
        return float(np.abs(np.linalg.eigvals(functools.reduce(np.matmul, steps[::-1]))).max())


@functools.lru_cache(maxsize=4)
def before_learning(spec: Specification) -> SmallSignal:
    """Return the corners of the cautious gains."""
    return SmallSignal.of(spec, everywhere(spec, unlearned_boards(spec)), USUAL_OFFSET, LIGHTEST)


@functools.lru_cache(maxsize=4)
def after_learning(spec: Specification) -> SmallSignal:
    """Return the corners of the fast gains."""
    return SmallSignal.of(spec, everywhere(spec, learned_boards(spec)), _LEARNED_OFFSET, -spec.back)


@functools.lru_cache(maxsize=4)
def _rule(spec: Specification) -> Array:
    """Return the rows by which the duties share the work, per unit."""
    sizes = np.r_[spec.scale, np.ones(spec.circuit.m)]
    return np.asarray(sharing_of(spec).gradients(*spec.point)[1:] * sizes)


def _modelled(spec: Specification, at: Corner, load: float) -> Corner:
    """Return the nominal board with a conductance of so many full loads.

    A negative one has the slope of a constant power, and the opposite current.
    """
    amperes = min(load, 0) * abs(at.reference) / spec.r_load[0]
    r_load = spec.r_load[0] / load if load > 0 else math.inf
    return Corner({}, at.v_in, r_load, at.reference, 2 * amperes, -amperes * abs(at.reference))


def _channels(spec: Specification) -> list[int]:
    """Return the measurements in the order in which the filter takes them."""
    return [spec.output, *(k for k in range(len(spec.measure)) if k != spec.output)]
