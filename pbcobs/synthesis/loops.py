"""The closed loop at each corner, linearised: the step of designed/step.h in small signals."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pbcobs._checks import Array, Indices
from pbcobs.sampling.maps import FIXED, LINE
from pbcobs.synthesis.compensator import Gains, entry_of, per_unit
from pbcobs.synthesis.corners import Corners
from pbcobs.synthesis.family import DUTY, MEAN, SAMPLES, Family, inputs_of
from pbcobs.synthesis.specification import Specification

Complex = NDArray[np.complex128]

INJECTED, LOAD, INPUT, NOISE = range(4)  # what drives a loop; the first is added to the duty
COMMAND, OUTPUT = range(2)  # what is seen of it: the regulator's duty, and the mean v_out


@dataclasses.dataclass(frozen=True, eq=False)
class Pairs:
    """Each corner's plant, and the compensator's model as it settles there, both per unit."""

    spec: Specification
    plant: Array
    model: Array
    entry: Indices  # of the schedule
    size: Array  # |v_out| + v_in of the model, over the nominal sum
    v_in: Array  # of the model, in V

    @classmethod
    def of(cls, spec: Specification, model: Family, corners: Corners) -> "Pairs":
        """The model explains the corner's sample, at the corner's duty, by its own v_in."""
        row, duty = SAMPLES + spec.output, corners.duty[None]
        sample, parts = corners.values[:, row], model.steady(duty)[1][0, :, row]
        v_in = (sample - parts[:, FIXED]) / parts[:, LINE]
        jacobian = model.linearised(duty, inputs_of(v_in[None]))[2][0]
        size = (np.abs(sample) + v_in) / (abs(spec.reference) + spec.circuit.v_in)
        plant = per_unit(spec, corners.jacobian)
        return cls(spec, plant, per_unit(spec, jacobian), entry_of(corners.duty), size, v_in)

    @classmethod
    def joined(cls, parts: Sequence["Pairs"]) -> "Pairs":
        """Return them one after the other."""
        names = [field.name for field in dataclasses.fields(cls)[1:]]
        return cls(
            parts[0].spec, *(np.concatenate([getattr(p, name) for p in parts]) for name in names)
        )

    def __getitem__(self, which: Indices) -> "Pairs":
        arrays = (getattr(self, field.name)[which] for field in dataclasses.fields(self)[1:])
        return Pairs(self.spec, *arrays)


@dataclasses.dataclass(frozen=True, eq=False)
class Loops:
    """Systems ``x⁺ = A x + B w``, ``y = C x + D w``, stacked as (candidates, corners, ...)."""

    A: Array
    B: Array
    C: Array
    D: Array
    turn: float  # the radians of the converter's slowest mode in a step

    @classmethod
    def of(cls, pairs: Pairs, gains: Gains) -> "Loops":
        """Close the loops, with gains that are given for each corner.

        Every signal below is a row over the loop's state and its four inputs.
        """
        plant, model, n = pairs.plant, pairs.model, pairs.plant.shape[-1] - 3
        averaged = bool(np.abs(plant[:, n + SAMPLES, n + DUTY]).max() > 1e-9)
        ends = np.cumsum([n, n + 2, 1, 1, 1, 2 * averaged])
        order = int(ends[-1])
        basis = np.broadcast_to(np.eye(order + 4), (*gains.lq.shape[:2], order + 4, order + 4))
        z, x, duty, base, filtered, before, inputs = np.split(basis, ends, axis=2)
        injected, load, line, noise = np.split(inputs, 4, axis=2)
        told, applied = np.split(before, 2, axis=2) if averaged else (0 * duty, 0 * duty)
        kp, kd, kv = np.moveaxis(gains.direct / pairs.size[:, None], -1, 0)[..., None, None]
        pole = gains.pole[:, None, None, None]

        def true(rows: slice, u: Array) -> Array:
            return plant[:, rows] @ np.concatenate([z, u, line, load], axis=2)

        def believed(rows: slice, x: Array, u: Array) -> Array:
            v_in = x[:, :, n + 1 :] + pairs.spec.measure_v_in * line
            return model[:, rows] @ np.concatenate(
                [x[:, :, :n], u, v_in, x[:, :, n : n + 1]], axis=2
            )

        changes, mean, sample = slice(n), slice(n + MEAN, n + SAMPLES), slice(n + SAMPLES, None)
        y = true(sample, applied) + noise
        x = x + gains.kalman[..., None] * (y - believed(sample, x, told))
        x[:, :, n] *= 1 - gains.leak[:, None, None]
        seen = np.concatenate([believed(changes, x, duty), believed(sample, x, told)], axis=2)
        base = base - (gains.lq / pairs.size[:, None])[:, :, None] @ seen
        damping = filtered + (1 - pole) * (kp + kd) * y
        following = base + kv * line - damping
        u = duty if pairs.spec.delay else following
        x[:, :, :n] += believed(changes, x, u)
        filtered = pole * damping - (1 - pole) * kd * y
        state = [z + true(changes, u + injected), x, following, base, filtered]
        AB = np.concatenate(state + [u, u + injected] * averaged, axis=2)
        CD = np.concatenate([u, true(mean, u + injected)], axis=2)
        return cls(
            AB[..., :order], AB[..., order:], CD[..., :order], CD[..., order:], pairs.spec.turn
        )

    def __getitem__(self, which: Any) -> "Loops":
        part = Loops(self.A[which], self.B[which], self.C[which], self.D[which], self.turn)
        if "_modes" in vars(self):
            vars(part)["_modes"] = tuple(x[which] for x in self._modes)
        return part

    @functools.cached_property
    def _modes(self) -> tuple[Complex, Complex, Complex]:
        """The poles, and their right and left eigenvectors."""
        poles, vectors = np.linalg.eig(self.A)
        return poles + 0j, vectors + 0j, np.linalg.inv(vectors) + 0j

    @property
    def poles(self) -> Complex:
        """Of each loop."""
        return self._modes[0]

    def _residues(self, seen: int, driven: int) -> Complex:
        _, right, left = self._modes
        row, column = self.C[..., seen, None, :] @ right, left @ self.B[..., driven, None]
        return row[..., 0, :] * column[..., 0]

    def response(self, seen: int, driven: int, angles: Array) -> Complex:
        """Return a transfer function at frequencies in radians a step, on the last axis."""
        gaps = np.exp(1j * angles)[..., None] - self.poles[..., None, :]
        modal = (1 / gaps) @ self._residues(seen, driven)[..., None]
        return modal[..., 0] + self.D[..., seen, driven, None]

    def sensitivity(self, angles: Array) -> Complex:
        """Return S = 1 / (1 + L), for the loop gain L at the duty."""
        return 1 + self.response(COMMAND, INJECTED, angles)

    @functools.cached_property
    def peak(self) -> tuple[Array, Complex]:
        """The frequency of the highest |S|, and S there.

        A sharp resonance slips through any grid. Near its pole S runs round a circle, so the point
        of that circle furthest from the origin is tried too.
        """
        grid = np.geomspace(self.turn / 100, np.pi, 64)
        centre, width = np.angle(self.poles), 1 - np.abs(self.poles) + 1e-14
        diameter = self._residues(COMMAND, INJECTED) / (width * np.exp(1j * centre))
        middle = self.sensitivity(centre) - diameter / 2
        furthest = centre + width * np.tan(np.angle(diameter * middle.conj()) / 2)
        grid = np.broadcast_to(grid, (*centre.shape[:-1], len(grid)))
        angles = np.concatenate([grid, np.clip(np.abs(furthest), grid[..., :1], np.pi)], axis=-1)
        S = self.sensitivity(angles)
        highest = np.abs(S).argmax(axis=-1)[..., None]
        return _pick(angles, highest), _pick(S, highest)

    @property
    def growth(self) -> Array:
        """Of the fastest-growing mode, in nepers a radian; negative for a stable loop."""
        return np.log(np.abs(self.poles).max(axis=-1)) / self.turn

    @property
    def distance(self) -> Array:
        """Of each Nyquist curve from −1. It goes on through zero, negative for an unstable loop."""
        growth = self.growth
        return np.where(growth < 0, 1 / np.abs(self.peak[1]), -np.log1p(10 * np.abs(growth)))

    def distance_changes(self, near: "Loops") -> Array:
        """Return how `distance` differs for slightly different loops, to first order."""
        (poles, right, left), (angle, S) = self._modes, self.peak
        dA, z = near.A - self.A, np.exp(1j * angle)[..., None, None]
        resolvent = (right / (z - poles[..., None, :])) @ left
        row, column = (
            self.C[..., COMMAND, None, :] @ resolvent,
            resolvent @ self.B[..., INJECTED, None],
        )
        dS = (row @ dA + (near.C - self.C)[..., COMMAND, None, :]) @ column
        dS += row @ (near.B - self.B)[..., INJECTED, None]
        stable = -(dS[..., 0, 0] / S).real / np.abs(S)

        worst = np.abs(poles).argmax(axis=-1)[..., None]
        v, w = _pick(right, worst[..., None]), _pick(left.swapaxes(-1, -2), worst[..., None])
        moved = ((w[..., None, :] @ dA @ v[..., None])[..., 0, 0] / _pick(poles, worst)).real
        growth = self.growth
        return np.where(growth < 0, stable, -10 * moved / self.turn / (1 + 10 * np.abs(growth)))

    def _energy(self, residues: Complex, memory: float) -> Array:
        """Return ``Σ (1 + memory k) hₖ²`` of a response; unstable poles count as barely stable."""
        poles = self.poles / np.maximum(np.abs(self.poles) * (1 + 1e-7), 1)
        products = poles[..., None] * poles[..., None, :].conj()
        sums = 1 / (1 - products)
        sums = sums * (1 + memory * products * sums)
        return np.abs((residues[..., None, :] @ sums @ residues.conj()[..., None])[..., 0, 0])

    def step_error(self, driven: int, memory: float) -> Array:
        """Return the output's summed squared error after a unit step, weighted up with time.

        The weight grows by `memory` in each radian.
        """
        return self._energy(
            self._residues(OUTPUT, driven) / (self.poles - 1 + 1e-14), memory * self.turn
        )

    def step_response(self, driven: int, steps: Array) -> Array:
        """Return the output's error so many steps after a unit step of an input."""
        poles = self.poles / np.maximum(np.abs(self.poles), 1) + 1e-300
        residues = self._residues(OUTPUT, driven) / (self.poles - 1 + 1e-14)
        modes = np.exp(steps[:, None] * np.log(poles)[..., None, :])
        return (modes @ residues[..., None])[..., 0].real

    def step_peak(self, driven: int) -> Array:
        """Return the largest such error, rounded off so that it has a gradient."""
        steps = np.unique(np.rint(np.geomspace(1, 10 / self.turn, 32))) - 1
        return np.linalg.norm(self.step_response(driven, steps), 16, axis=-1) + 1e-12

    def jitter(self) -> Array:
        """Return the RMS of the duty under noise of one unit."""
        direct = self.D[..., COMMAND, NOISE]
        return np.sqrt(self._energy(self._residues(COMMAND, NOISE), 0) + direct**2)


def _pick(values: Any, index: Indices) -> Any:
    return np.take_along_axis(values, index, axis=-1)[..., 0]
