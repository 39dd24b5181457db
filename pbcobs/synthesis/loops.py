"""The closed loop at each corner, linearised: the step of designed/step.h in small signals."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from pbcobs._checks import Array, Indices
from pbcobs.sampling.maps import FIXED, LINE
from pbcobs.synthesis.compensator import FILTER, KP, Gains, entry_of, per_unit
from pbcobs.synthesis.corners import Corners
from pbcobs.synthesis.family import MEAN, SAMPLES, Family, inputs_of
from pbcobs.synthesis.specification import Specification

Complex = NDArray[np.complex128]

INJECTED, LOAD, INPUT, NOISE = range(4)  # what drives a loop; the first is added to the duty
COMMAND, OUTPUT = range(2)  # what is seen of it: the regulator's duty, and the mean v_out

SENSITIVITY = 2.0  # the highest peak of |S| at a corner: 6 dB of gain margin and 29° of phase
JITTER = 0.01  # the most RMS duty that the noise may cause, with nominal values


def plants_of(spec: Specification, corners: Corners, channels: list[int] | None = None) -> Array:
    """Return the rows of `per_unit`, and then that of the input as it is sensed."""
    sensed = corners.jacobian[:, -1:] * spec.units / spec.circuit.v_in
    return np.concatenate([per_unit(spec, corners.jacobian, channels), sensed], axis=1)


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
        """Give the model the v_in at which it has the corner's sample, at the corner's duty."""
        row, duty = SAMPLES + spec.output, corners.duty[None]
        sample, parts = corners.values[:, row], model.steady(duty)[1][0, :, row]
        v_in = (sample - parts[:, FIXED]) / parts[:, LINE]
        jacobian = model.linearised(duty, inputs_of(v_in[None]))[2][0]
        size = (np.abs(sample) + v_in) / (abs(spec.reference) + spec.circuit.v_in)
        plant = plants_of(spec, corners)
        return cls(spec, plant, per_unit(spec, jacobian), entry_of(corners.duty), size, v_in)

    @classmethod
    def joined(cls, parts: Sequence["Pairs"]) -> "Pairs":
        """Return them one after the other."""
        names = [field.name for field in dataclasses.fields(cls)[1:]]
        return cls(
            parts[0].spec, *(np.concatenate([getattr(p, name) for p in parts]) for name in names)
        )

    @property
    def transition(self) -> Array:
        """Each plant's A."""
        n = self.spec.circuit.n
        return np.eye(n) + self.plant[:, :n, :n]

    @property
    def decay(self) -> Array:
        """The decay rate of each plant's least damped mode, over ω₀; negative if it grows."""
        return -np.log(np.abs(np.linalg.eigvals(self.transition)).max(axis=1)) / self.spec.turn

    def damped(self, decay: Array) -> "Pairs":
        """Return them with that much added to the decay rate of every mode."""
        plant, n = self.plant.copy(), self.spec.circuit.n
        plant[:, :n, :n] += np.expm1(-decay * self.spec.turn)[:, None, None] * self.transition
        return dataclasses.replace(self, plant=plant)

    @property
    def scaling(self) -> Array:
        """What the step multiplies each gain of a law by."""
        scaling = np.repeat(1 / self.size[:, None], self.spec.circuit.n + 5, axis=1)
        scaling[:, FILTER] = 1
        return scaling


@dataclasses.dataclass(frozen=True, eq=False)
class Loops:
    """Systems ``x⁺ = A x + B w``, ``y = C x + D w``, stacked with a corner on the first axis."""

    A: Array
    B: Array
    C: Array
    D: Array
    turn: float  # the converter's slowest resonance, in radians a step
    slowest: float = 0.0  # the least angle at which the sensitivity counts

    @classmethod
    def under_law(cls, pairs: Pairs, gains: Gains) -> "Loops":
        """Close the loops by compensator.h, with gains that are given for each corner."""
        spec, model, n = pairs.spec, pairs.model, pairs.spec.circuit.n
        law = gains.law * pairs.scaling
        kp, kd, kv, share = law[:, KP:].T[..., None, None]
        changes, sample = slice(n), slice(n + SAMPLES, None)

        def step(memory: Array, y: Array, v_in: Array, duty: Array, held: Array) -> list[Array]:
            def modelled(rows: slice, u: Array) -> Array:
                z, load, offset = cut(x, n, n + 1)
                return model[:, rows] @ np.concatenate([z, u, v_in + offset, load], axis=1)

            x, base, filtered = cut(memory, n + 2, n + 3)
            x = x + gains.kalman[..., None] * (y - modelled(sample, held))
            x[:, n] *= 1 - gains.leak
            seen = np.concatenate([modelled(changes, duty), modelled(sample, held)], axis=1)
            base = base - law[:, None, :KP] @ seen
            damping = filtered + share * (kp + kd) * y
            following = base + kv * v_in - damping
            x[:, :n] += modelled(changes, duty if spec.delay else following)
            return [following, x, base, (1 - share) * damping - share * kd * y]

        return closed(spec, pairs.plant, n + 4, step)

    @classmethod
    def under_pi(cls, spec: Specification, plant: Array, kp: float, ki: float) -> "Loops":
        """Close the loops by light_load.h, with gains in duty for each volt."""

        def step(base: Array, y: Array, *_: Array) -> list[Array]:
            error = abs(spec.reference) * y
            return [base - kp * error, base - ki * error]

        return closed(spec, plant, 1, step)

    def __getitem__(self, which: slice) -> "Loops":
        matrices = self.A[which], self.B[which], self.C[which], self.D[which]
        return Loops(*matrices, self.turn, self.slowest)

    @property
    def opened(self) -> tuple[Array, Array, Array]:
        """A, B and C of the first loop's gain, broken at the duty, for negative feedback."""
        B, C = self.B[0, :, INJECTED, None], self.C[0, None, COMMAND]
        return self.A[0] - B @ C, B, -C

    @functools.cached_property
    def _modes(self) -> tuple[Complex, Complex, Complex]:
        """The poles, and their right and left eigenvectors."""
        # Pure delays have one pole at zero between them, and too few eigenvectors; so part them.
        # Only fast states are moved, and little: a high gain makes a thousandfold of it in S.
        apart = 1e-10 * np.arange(self.A.shape[-1]) * (self.A.diagonal(0, 1, 2) < 0.5)
        poles, vectors = np.linalg.eig(self.A + apart[..., None] * np.eye(self.A.shape[-1]))
        return poles + 0j, vectors + 0j, np.linalg.inv(vectors) + 0j

    @property
    def poles(self) -> Complex:
        """The closed-loop poles of each."""
        return self._modes[0]

    def _residues(self, seen: int, driven: int) -> Complex:
        _, right, left = self._modes
        row, column = self.C[..., seen, None, :] @ right, left @ self.B[..., driven, None]
        return row[..., 0, :] * column[..., 0]

    def response(self, seen: int, driven: int, angles: Array) -> Complex:
        """Return a transfer function at frequencies in radians a step, on the last axis."""
        gaps = np.exp(1j * angles)[..., None] - self.poles[..., None, :]
        modal = np.reciprocal(gaps, out=gaps) @ self._residues(seen, driven)[..., None]
        return modal[..., 0] + self.D[..., seen, driven, None]

    def sensitivity(self, angles: Array) -> Complex:
        """Return S = 1 / (1 + L), for the loop gain L at the duty."""
        return 1 + self.response(COMMAND, INJECTED, angles)

    @functools.cached_property
    def peak(self) -> tuple[Array, Array]:
        """The angle at which |S| is highest, and |S| there; infinite if the loop is unstable.

        A sharp resonance slips through any grid. Near its pole S runs round a circle, so the point
        of that circle furthest from the origin is tried too.
        """
        grid = np.geomspace(self.turn / 100, np.pi, 128)
        centre, width = np.angle(self.poles), 1 - np.abs(self.poles) + 1e-14
        diameter = self._residues(COMMAND, INJECTED) / (width * np.exp(1j * centre))
        middle = self.sensitivity(centre) - diameter / 2
        furthest = centre + width * np.tan(np.angle(diameter * middle.conj()) / 2)
        furthest = np.clip(np.abs(furthest), self.slowest, np.pi)
        angles = np.hstack([np.tile(grid, (len(centre), 1)), furthest])
        sizes = np.abs(np.hstack([self.sensitivity(grid), self.sensitivity(furthest)]))
        stable = np.abs(self.poles).max(axis=1) < 1
        highest = angles[np.arange(len(angles)), sizes.argmax(axis=1)]
        return highest, np.where(stable, sizes.max(axis=1), np.inf)

    def step_responses(self, steps: Array) -> Array:
        """Return the output's error so many steps after a unit step, by input, loop and step."""
        poles = self.poles / np.maximum(np.abs(self.poles), 1) + 1e-300
        residues = np.stack([self._residues(OUTPUT, x) for x in (INJECTED, LOAD, INPUT)], axis=-1)
        modes = np.exp(steps[:, None] * np.log(poles)[..., None, :])
        return np.moveaxis((modes @ (residues / (self.poles - 1 + 1e-14)[..., None])).real, -1, 0)

    def jitter(self) -> Array:
        """Return the RMS of the duty under noise of one unit."""
        residues = self._residues(COMMAND, NOISE)
        sums = 1 / (1 - self.poles[:, :, None] * self.poles[:, None].conj())
        energy = np.abs(np.einsum("pi,pij,pj->p", residues, sums, residues.conj()))
        return np.sqrt(energy + self.D[..., COMMAND, NOISE] ** 2)


def cut(rows: Array, *ends: int) -> list[Array]:
    """Split stacked rows as `numpy.split` would on the second axis, without its overhead."""
    return [rows[:, start:end] for start, end in itertools.pairwise([0, *ends, None])]


def closed(spec: Specification, plant: Array, kept: int, step: Callable[..., list[Array]]) -> Loops:
    """Close each plant by a regulator's `step`, which gives duties and `kept` rows of memory.

    Every signal is a row over the loop's state and its inputs. With several duties, the corners
    come once for each: broken at that duty, with the others closed.
    """
    n, m = spec.circuit.n, spec.circuit.m
    averaged = spec.pwm is None and m == 1  # a sample then sees the last duty
    order = n + m + kept + 2 * averaged
    size = order + 3 + m
    basis = np.broadcast_to(np.eye(size), (len(plant), size, size))
    z, duty, memory, before, inputs = cut(basis, n, n + m, n + m + kept, order)
    load, line, noise, injected = cut(inputs, 1, 2, 3)
    held, applied = cut(before, 1) if averaged else (0 * duty, 0 * duty)

    def true(rows: slice, u: Array) -> Array:
        return plant[:, rows] @ np.concatenate([z, u[:, :1], line, load, u[:, 1:]], axis=1)

    y, v_in = cut(true(slice(n + SAMPLES, None), applied), -1)
    following, *remembered = step(memory, y + noise, v_in, duty, held)
    u = duty if spec.delay else following
    state = [z + true(slice(n), u + injected), following, *remembered]
    AB = np.concatenate(state + [u, u + injected] * averaged, axis=1)
    output = true(slice(n + MEAN, n + SAMPLES), u + injected)

    def broken_at(i: int) -> Array:
        columns = [*range(order), order + 3 + i, *range(order, order + 3)]
        return np.concatenate([AB, u[:, [i]], output], axis=1)[..., columns]

    systems = np.concatenate([broken_at(i) for i in range(m)])
    A, B, C, D = (x for half in cut(systems, order) for x in (half[..., :order], half[..., order:]))
    return Loops(A, B, C, D, spec.turn)
