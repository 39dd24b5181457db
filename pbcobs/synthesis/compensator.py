"""The compensator's gains, from the weights of an LQ law and of a Kalman filter."""

import dataclasses
import itertools
from collections.abc import Callable

import numpy as np

from pbcobs._checks import Array, Indices
from pbcobs._kernel.records import SCHEDULE
from pbcobs.sampling.maps import FIXED, LINE, PORT
from pbcobs.synthesis.corners import duty_gain
from pbcobs.synthesis.family import DUTY, MEAN, SAMPLES, Family, inputs_of
from pbcobs.synthesis.riccati import kalman_gain, lq_gain, transposed
from pbcobs.synthesis.specification import Specification


@dataclasses.dataclass(frozen=True, eq=False)
class Gains:
    """Gains in the units of `per_unit`, of shape (candidates, entries of the schedule, ...).

    Attributes
    ----------
    kalman : numpy.ndarray
        On the state, the load's current and the offset of v_in.
    lq : numpy.ndarray
        On the state's change in a step, and on the error of the output.
    direct : numpy.ndarray
        On the sample's error, on its change, and on the change of v_in.
    leak, pole : numpy.ndarray
        The share of the load's current that is forgotten in a step, and the pole of the PD's
        filter; one for each candidate.
    """

    kalman: Array
    lq: Array
    direct: Array
    leak: Array
    pole: Array

    def __getitem__(self, entries: Indices) -> "Gains":
        return Gains(
            self.kalman[:, entries],
            self.lq[:, entries],
            self.direct[:, entries],
            self.leak,
            self.pole,
        )


Tuning = Callable[[Array, Indices], Gains]  # from rows of parameters, at entries of the schedule


def per_unit(spec: Specification, jacobian: Array) -> Array:
    """Return the changes, the mean output and its sample, with all signals scaled to about one."""
    n, output = spec.circuit.n, spec.output
    rows = jacobian[..., [*range(n), n + MEAN, n + SAMPLES + output], :]
    columns = np.r_[spec.scale, 1, spec.circuit.v_in, spec.full_load]
    return rows * columns / np.r_[spec.scale, [abs(spec.reference)] * 2][:, None]


def entry_of(duty: Array) -> Indices:
    """Return the entry of the schedule that a mean duty picks."""
    return np.rint(duty * (SCHEDULE - 1)).astype(np.intp)


class Schedule:
    """The model, linearised at each entry of the schedule.

    A converter's dynamics depend on its duty, and scale with its voltages. So each entry is for
    the input at which ``|v_out| + v_in`` is nominal, and the law divides by that sum.
    """

    def __init__(self, spec: Specification, model: Family, span: Array, tuned: Array) -> None:
        self.entries, self.tuned = (
            np.arange(SCHEDULE),
            entry_of(np.array([tuned.min(), tuned.max()])),
        )
        self.spec, self.size = spec, abs(spec.reference) + spec.circuit.v_in
        self.duty = np.clip(np.linspace(0, 1, SCHEDULE), *span)
        means = np.sign(spec.reference) * model.steady(self.duty[None])[1][0, :, MEAN]
        self.v_in = (self.size - means[:, FIXED]) / (1 + np.abs(means[:, LINE]))
        _, values, jacobian = model.linearised(self.duty[None], inputs_of(self.v_in[None]))
        self.values, self.jacobian = values[0], jacobian[0]
        self._rows, n = per_unit(spec, self.jacobian), spec.circuit.n

        here = int(entry_of(spec.point[1])[0])
        gain = duty_gain(self._rows[here], n)
        self._authority = abs(gain)
        line = (
            -self.values[:, MEAN]
            / self.v_in
            * spec.circuit.v_in
            / abs(spec.reference)
            / duty_gain(self._rows, n)
        )
        self.direct_units = np.column_stack(
            np.broadcast_arrays(1 / gain, 1 / (gain * spec.turn), line * spec.measure_v_in)
        )
        self._effects = np.linalg.norm(self._rows[here, :n, n:], axis=0)

    def guesses(self) -> Array:
        """Return weights for a range of bandwidths, such that each of them matters."""
        rows, turn = [], self.spec.turn
        for law, ratio in itertools.product((0.03, 0.1, 0.3, 1, 3, 10), (1, 3, 10)):
            law = min(law * turn, 1)  # rad a step
            stiffness, quick = np.hypot(law / turn, 1), min(ratio * law, 1.5)
            both = np.hypot(quick, turn)
            costs = [1 / (law * stiffness**2), 0.5 / (law * stiffness), 0.5 / law]
            noises = quick * np.array([both, both**2 / turn, both / turn, 1 / 3])
            for emphasis in ([1, 1, 1, 0.3, 0.3, 0.3, 0.3], [0.3, 1, 1, 0.1, 0.1, 3, 0.3]):
                rows.append([*np.r_[costs, noises] * emphasis, min(turn / 3, 0.1)])
        return np.log10(rows)

    def gentle(self) -> Array:
        """Return weights for little more than an integrator."""
        return self.guesses()[8]

    def lqg(self, weights: Array, entries: Indices) -> Gains:
        """Return the gains for each row of logarithmic weights."""
        columns = (10 ** np.clip(weights, -9, 9)).T
        *costs, load, line, duty, state, leak = columns[..., None, None, None]
        rows, leak = self._rows[entries], np.clip(leak, self.spec.turn / 30, 0.3)
        kalman = self._kalman(rows, load, line, duty, state, leak)
        return Gains(
            kalman,
            self._lq(rows, *costs),
            np.zeros((*kalman.shape[:2], 3)),
            leak.ravel(),
            0 * leak.ravel(),
        )

    def _lq(self, rows: Array, effort: Array, energy: Array, slope: Array) -> Array:
        """In increments: the state is the last change and the error, the input the duty's step."""
        n = rows.shape[-1] - 3
        C, G = rows[:, n + SAMPLES, None, :n], rows[:, :n, n + DUTY, None]
        A = np.eye(n + 1) + np.pad(
            np.concatenate([rows[:, :n, :n], C], axis=1), ((0, 0), (0, 0), (0, 1))
        )
        B = np.pad(G, ((0, 0), (0, 1), (0, 0)))
        B = B if self.spec.delay else A @ B
        Q = np.zeros((len(effort), *A.shape))
        Q[..., :n, :n], Q[..., n, n] = energy**2 * np.eye(n) + slope**2 * transposed(C) @ C, 1
        price = effort * self._authority
        return (lq_gain(A, B / price, Q) / price)[..., 0, :]

    def _kalman(
        self, rows: Array, load: Array, line: Array, duty: Array, state: Array, leak: Array
    ) -> Array:
        n = rows.shape[-1] - 3
        columns = [*range(n), n + PORT, n + LINE]
        A = np.tile(np.eye(n + 2), (len(load), len(rows), 1, 1))
        A[..., :n, :] += rows[:, :n, columns]
        A[..., n, n] -= leak[..., 0, 0]
        G, W = rows[:, :n, n + DUTY, None] / self._effects[DUTY], np.zeros_like(A)
        W[..., :n, :n] = duty**2 * G @ transposed(G) + state**2 * np.eye(n)
        W[..., n, n] = (load[..., 0, 0] / self._effects[PORT]) ** 2
        W[..., n + 1, n + 1] = (line[..., 0, 0] / self._effects[LINE]) ** 2
        return kalman_gain(A, rows[:, None, n + SAMPLES, columns], W)[..., 0]


class Corrections:
    """Gains as a function of corrections to an LQG design.

    Those to the gains on single states fade outside the duties at which they are tuned, since the
    states trade places there. Eight more hold everywhere.
    """

    KP, KD, KV, POLE, LOAD, OFFSET, WHOLE, INTEGRAL = range(-8, 0)

    def __init__(self, schedule: Schedule, weights: Array) -> None:
        self._schedule, entries = schedule, schedule.entries
        self._base, n = schedule.lqg(weights[None], entries), schedule.spec.circuit.n
        fade = np.clip(1 - np.abs(entries - np.clip(entries, *schedule.tuned)) / 4, 0, 1)
        squares = np.array([self._base.kalman[0, :, :n], self._base.lq[0, :, :n]]) ** 2
        self._units = fade[:, None] * np.sqrt(squares + 0.1 * squares.mean(axis=2, keepdims=True))

    def __call__(self, x: Array, entries: Indices) -> Gains:
        """Return the gains for each row of corrections."""
        base, n, x = self._base[entries], self._units.shape[-1], x[:, None]
        kalman, lq = (np.repeat(gain, len(x), axis=0) for gain in (base.kalman, base.lq))
        kalman[..., :n] += x[..., :n] * self._units[0, entries]
        kalman[..., n] *= 1 + x[..., self.LOAD]
        kalman[..., n + 1] *= np.exp(x[..., self.OFFSET])
        lq[..., :n] += x[..., n : 2 * n] * self._units[1, entries]
        lq[..., n] *= np.exp(x[..., self.INTEGRAL])
        whole = np.exp(x[..., self.WHOLE, None])
        direct = x[..., self.KP : self.POLE] * self._schedule.direct_units[entries]
        direct[..., :2] *= whole
        corner = min(10 * self._schedule.spec.turn, 1) * np.exp(np.clip(x[:, 0, self.POLE], -6, 3))
        return Gains(kalman, lq * whole, direct, np.repeat(base.leak, len(x)), np.exp(-corner))

    def starts(self, pid: bool) -> Array:
        """Return no correction, or a grid of PIDs."""
        grid = itertools.product((0, 0.3, 2), (0.1, 0.3, 1, 3), (-1, 0.5)) if pid else [(0, 0, 0)]
        values = np.array(list(grid))
        starts = np.zeros((len(values), 2 * self._units.shape[-1] + 8))
        starts[:, [self.KP, self.KD, self.INTEGRAL]], starts[:, self.KV] = values, pid
        return starts

    def weakened(self, x: Array, share: float) -> Array:
        """Return x with a share of its integral action, and with a share of its whole law."""
        return x + np.log(share) * np.eye(len(x))[[self.INTEGRAL, self.WHOLE]]
