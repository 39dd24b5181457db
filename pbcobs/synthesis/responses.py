"""The loops on a grid of frequencies, where they are cheap to close and to differentiate.

loops.py has the same loops in state space, and checks what is found here. A frequency is an angle,
in radians a step. With y the sample and v the sensed input, the compensator is

    Y u = −X y − V v,

and since its observer is fixed, Y, X and V are affine in every gain but the filter's.
"""

import dataclasses
import functools
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs.sampling.maps import LINE
from pbcobs.synthesis.compensator import FILTER, KD, KP, KV, Gains, augmented
from pbcobs.synthesis.family import DUTY, SAMPLES
from pbcobs.synthesis.loops import Complex, Pairs

_BELOW, _ABOVE = 8, 84  # points below a hundredth of the slowest mode, and from there on
_AROUND = 24  # further points around each resonance of a plant; none is on a lossless one
_BAND = 0.3  # the share of its frequency that they reach to either side
LOSSLESS = 1e-6  # a decay rate, in units of ω₀: with less, no slow loop can be told from none


def grid(poles: Complex, turn: float, further: Array) -> Array:
    """Return rising angles for each plant, given its poles and `further` angles to include.

    While |S| is bounded, a lightly damped pole of a loop stays near one of its plant. So the points
    crowd there, at spacings in proportion to their distance from that pole. The lowest is well
    below the crossover of a loop that is slow enough to leave the least damped of them alone.
    """
    decay = np.maximum(np.abs(1 - np.abs(poles)), LOSSLESS * turn)
    lowest = min(turn / 30, decay.min()) / 30
    common = np.r_[
        np.geomspace(lowest, turn / 100, _BELOW, endpoint=False),
        np.geomspace(turn / 100, np.pi, _ABOVE),
    ]
    upper = np.argsort(-poles.imag, axis=1)[:, : poles.shape[1] // 2]
    centre, width = (np.take_along_axis(x, upper, 1) for x in (np.abs(np.angle(poles)), decay))
    spread = np.arcsinh(_BAND * centre / width)[..., None] * np.linspace(-1, 1, _AROUND)
    near = (centre[..., None] + width[..., None] * np.sinh(spread)).reshape(len(poles), -1)
    both = np.hstack([np.broadcast_to(common, (len(poles), len(common))), near, further])
    return np.sort(np.clip(both, lowest, np.pi))


def transfer(A: Array, B: Array, C: Array, z: Complex) -> Complex:
    """Return C (z I − A)⁻¹ B for each of some systems, at its own row of z."""
    poles, right = np.linalg.eig(A)
    residues = np.einsum("pik,pkj->pkij", C @ right, np.linalg.solve(right, B))
    modal = (1 / (z[..., None] - poles[:, None])) @ residues.reshape(*poles.shape, -1)
    return modal.reshape(*z.shape, *residues.shape[2:])


@dataclasses.dataclass(frozen=True, eq=False)
class Responses:
    """What does not change with the law's gains. Each array begins with (plants, angles).

    Attributes
    ----------
    width : numpy.ndarray
        The share of the band up to half the sampling rate that each angle stands for.
    difference, integrator : numpy.ndarray
        1 − 1/z; and that with the delay, which is Y without any gain.
    sample, sensed : numpy.ndarray
        Of the plant, from the duty, the input and the load's current.
    from_duty, from_sample, from_input : numpy.ndarray
        Of the signals that the law takes from its observer: what each adds to Y, X and V.
    """

    angles: Array
    width: Array
    difference: Complex
    integrator: Complex
    sample: Complex
    sensed: Complex
    from_duty: Complex
    from_sample: Complex
    from_input: Complex

    @classmethod
    def of(cls, pairs: Pairs, gains: Gains, further: Array) -> "Responses":
        """Take the observer from `gains`, which has a row for each plant."""
        spec, plant, model, n = pairs.spec, pairs.plant, pairs.model, pairs.spec.circuit.n
        A = pairs.transition
        angles = grid(np.linalg.eigvals(A) + 0j, spec.turn, further)
        z = np.exp(1j * angles)
        late = 1 / z[..., None]

        seen = plant[:, n + SAMPLES :]
        through = seen[:, None, :, n:] + 0j * late[..., None]
        through[..., DUTY] *= late  # a sample sees the duty of the step before
        measured = transfer(A, plant[:, :n, n:], seen[..., :n], z) + through

        # The corrected estimate x obeys z x = (I − L C)(A x + B w) + L (z y − D u), less its leak.
        A, signals = augmented(model)
        L, D = gains.kalman[..., None], model[:, n + SAMPLES, n + DUTY, None, None]
        B = np.pad(model[:, :n, [n + DUTY, n + LINE]], ((0, 0), (0, 2), (0, 0)))
        kept = np.r_[np.ones(n), 1 - gains.leak, 1][:, None]
        blend = np.eye(n + 2) - L * signals[:, None, n]
        drive = np.concatenate([blend @ B - L * D * [1, 0], L], axis=2)
        estimated = transfer(kept * (blend @ A), kept * drive, signals, z)
        from_duty, from_input, from_sample = np.moveaxis(estimated, -1, 0)
        from_duty[..., :n] += B[:, None, :n, 0] * (1 if spec.delay else late)
        from_duty[..., n:] += D * late
        from_input[..., :n] += B[:, None, :n, 1]
        return cls(
            angles,
            np.gradient(angles, axis=1) / np.pi,
            1 - 1 / z,
            (1 - 1 / z) * z**spec.delay,
            measured[:, :, 0].copy(),
            measured[:, :, 1].copy(),
            from_duty.copy(),
            from_sample / late,
            from_input.copy(),
        )

    def __getitem__(self, which: Any) -> "Responses":
        return Responses(*(x[which] for x in vars(self).values()))


class Closed:
    """The loops under a law, which has a row for each plant.

    A *slope* is a derivative by each entry of that row, on a further axis.

    Attributes
    ----------
    Y, feedback, feedforward : numpy.ndarray
        Y, X / Y and V / Y.
    loop : numpy.ndarray
        The loop gain L, broken at the duty.
    """

    def __init__(self, responses: Responses, law: Array) -> None:
        self.responses, self.law = r, _ = responses, law
        lq = law[:, :KP, None]
        kp, kd, kv, share = (law[:, k, None] for k in (KP, KD, KV, FILTER))
        self._lowpass = share / (share + (1 - share) * r.difference)
        self._pd = r.difference * self._lowpass * (kp + kd * r.difference)
        self.Y = r.integrator + (r.from_duty @ lq)[..., 0]
        self.feedback = ((r.from_sample @ lq)[..., 0] + self._pd) / self.Y
        self.feedforward = ((r.from_input @ lq)[..., 0] - kv * r.difference) / self.Y
        self.loop = self._command(DUTY)

    def __getitem__(self, which: Any) -> "Closed":
        """Return some plants; or, given rows and columns, single points as plants of their own."""
        if isinstance(which, tuple):
            return Closed(self.responses[tuple(x[:, None] for x in which)], self.law[which[0]])
        return Closed(self.responses[which], self.law[which])

    def _command(self, driven: int) -> Complex:
        r = self.responses
        return self.feedback * r.sample[..., driven] + self.feedforward * r.sensed[..., driven]

    @functools.cached_property
    def slopes(self) -> tuple[Complex, Complex, Complex]:
        """The slopes of Y, the feedback and the feedforward."""
        r, share = self.responses, self.law[:, FILTER, None]
        dY, dX, dV = np.zeros((3, *self.Y.shape, self.law.shape[1]), complex)
        dY[..., :KP], dX[..., :KP], dV[..., :KP] = r.from_duty, r.from_sample, r.from_input
        dX[..., KP] = r.difference * self._lowpass
        dX[..., KD] = r.difference * dX[..., KP]
        dX[..., FILTER] = self._pd * dX[..., KP] / share**2
        dV[..., KV] = -r.difference
        inverse = 1 / self.Y[..., None]
        dX -= self.feedback[..., None] * dY
        dV -= self.feedforward[..., None] * dY
        return dY, dX * inverse, dV * inverse

    def _command_slope(self, sample: Complex, sensed: Complex) -> Complex:
        return self.slopes[1] * sample[..., None] + self.slopes[2] * sensed[..., None]

    @functools.cached_property
    def loop_slope(self) -> Complex:
        """The slope of L."""
        r = self.responses
        return self._command_slope(r.sample[..., DUTY], r.sensed[..., DUTY])

    def _seen(self, driven: int) -> tuple[Complex, Complex]:
        r, duty = self.responses, -self._command(driven) / (1 + self.loop)
        sample, sensed = (x[..., driven] + x[..., DUTY] * duty for x in (r.sample, r.sensed))
        return sample, sensed

    def error(self, driven: int) -> Complex:
        """Return the spectrum of the sample's error after a step of an input of the plant."""
        return self._seen(driven)[0] / self.responses.difference

    def error_slope(self, driven: int) -> Complex:
        """Return its slope."""
        r = self.responses
        gain = -r.sample[..., DUTY] / ((1 + self.loop) * r.difference)
        return self._command_slope(*(gain * x for x in self._seen(driven)))

    def jitter(self) -> Complex:
        """Return the duty's response to noise on the sample."""
        return self.feedback / (1 + self.loop)

    def jitter_slope(self) -> Complex:
        """Return its slope."""
        slope = self.slopes[1] - self.jitter()[..., None] * self.loop_slope
        return slope / (1 + self.loop)[..., None]
