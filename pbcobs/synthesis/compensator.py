"""The compensator's gains, and the model that they are scheduled on."""

import dataclasses
from typing import NamedTuple

import numpy as np

from pbcobs._checks import Array, Indices
from pbcobs._kernel.records import SCHEDULE
from pbcobs.sampling.maps import FIXED, LINE, PORT
from pbcobs.synthesis.corners import duty_gain
from pbcobs.synthesis.family import MEAN, SAMPLES, Family, inputs_of
from pbcobs.synthesis.kalman import kalman_gain
from pbcobs.synthesis.specification import Specification

# A law is a row: a gain on each state's change in a step, and then these. KV is the feed-forward
# of v_in, and FILTER is the coefficient of the PD's low-pass: 1 less its pole.
KI, KP, KD, KV, FILTER = range(-5, 0)


class _Bandwidths(NamedTuple):
    """How fast the observer follows the load and the offset of v_in, in units of ω₀."""

    load: float
    most: float  # for the load, in radians a step
    offset: float


# Under state feedback the observer is the loop's noise filter, so it is well above the crossover,
# and the offset is a slow integral. Beside a PID it only has to see the resonances; any faster, it
# would amplify what the tolerances make of the model.
_FOR_STATE_FEEDBACK, _FOR_PID = _Bandwidths(25, 1.2, 0.3), _Bandwidths(3, 0.5, 3)
_LEAK, _MOST_LEAK = 1 / 3, 0.1  # below the resonance the offset must take over from the load
_STATE_NOISE = 0.3  # lets the observer damp a mode that the load does not excite
# A load step shows in the offset too, by up to half the ratio of their noises. At this ratio it
# leaves the model's v_in positive; the step would clip it there, and lose the balance of its terms.
_MOST_OFFSET = 2.0


@dataclasses.dataclass(frozen=True, eq=False)
class Gains:
    """Gains in the units of `per_unit`, with a row for each entry of the schedule, or each plant.

    Attributes
    ----------
    kalman : numpy.ndarray
        On the state, the load's current and the offset of v_in.
    leak : float
        The share of the load's current that is forgotten in a step.
    law : numpy.ndarray
        At the nominal ``|v_out| + v_in``.
    """

    kalman: Array
    leak: float
    law: Array

    def __getitem__(self, entries: Indices) -> "Gains":
        return Gains(self.kalman[entries], self.leak, self.law[entries])


def per_unit(spec: Specification, jacobian: Array, channels: list[int] | None = None) -> Array:
    """Return the changes, the mean output and the samples, with all signals scaled to about one.

    The samples are the output's, or those of `channels`. Each has as much noise as the first.
    """
    channels = channels or [spec.output]
    n, noise = spec.circuit.n, spec.least_noise[channels]
    rows = jacobian[..., [*range(n), n + MEAN, *(n + SAMPLES + k for k in channels)], :]
    sizes = abs(spec.reference) * np.r_[1, noise / noise[0]]
    return rows * spec.units / np.r_[spec.scale, sizes][:, None]


def augmented(rows: Array) -> tuple[Array, Array]:
    """Add the load's current and the offset of v_in to the states of some models, as constants.

    Returns A, and the rows of what the law sees: each state's change, and the sample.
    """
    n = rows.shape[-1] - 3
    signals = rows[:, [*range(n), n + SAMPLES]][..., [*range(n), n + PORT, n + LINE]]
    return np.eye(n + 2) + np.pad(signals[:, :n], ((0, 0), (0, 2), (0, 0))), signals


def entry_of(duty: Array) -> Indices:
    """Return the entry of the schedule that a mean duty picks."""
    return np.rint(duty * (SCHEDULE - 1)).astype(np.intp)


class Schedule:
    """The model, linearised at each entry of the schedule.

    A converter's dynamics depend on its duty, and scale with its voltages. So each entry is for
    the input at which ``|v_out| + v_in`` is nominal, and the law divides by that sum.

    Attributes
    ----------
    duty, v_in, jacobian : numpy.ndarray
        At each entry.
    feedforward : numpy.ndarray
        The gain on v_in that would keep the steady output as it is; zero if it is not measured.
    """

    def __init__(self, spec: Specification, model: Family, span: Array) -> None:
        self.spec, self.size = spec, abs(spec.reference) + spec.circuit.v_in
        self.duty = np.clip(np.linspace(0, 1, SCHEDULE), *span)
        means = np.sign(spec.reference) * model.steady(self.duty[None])[1][0, :, MEAN]
        self.v_in = (self.size - means[:, FIXED]) / (1 + np.abs(means[:, LINE]))
        self.jacobian = model.linearised(self.duty[None], inputs_of(self.v_in[None]))[2][0]
        line = means[:, LINE] * np.sign(spec.reference) * spec.circuit.v_in
        self.feedforward = (
            -line / duty_gain(self.jacobian, spec.circuit.n) * bool(spec.measure_v_in)
        )
        self._nominal = model.linearised(spec.point[1], inputs_of(np.r_[spec.circuit.v_in]))[2][0]

    def observer(self) -> Gains:
        """Return the compensator's Kalman gains, with no law yet.

        The load and the offset walk at random. Each shows in the sample, at its own bandwidth, as
        much as all else does.
        """
        spec, n = self.spec, self.spec.circuit.n
        bandwidths = _FOR_STATE_FEEDBACK if spec.has_one_resonance else _FOR_PID
        fast = min(bandwidths.load * spec.turn, bandwidths.most)
        slow = min(bandwidths.offset * spec.turn, fast)
        load = fast / self._effects(fast)[PORT]
        effects = self._effects(slow)
        offset = min(max(load * effects[PORT], slow) / effects[LINE], _MOST_OFFSET * load)
        noise = np.r_[np.full(n, _STATE_NOISE * spec.turn), load, offset]

        A, signals = augmented(per_unit(spec, self.jacobian))
        A[:, n, n] -= (leak := min(_LEAK * spec.turn, _MOST_LEAK))
        kalman = kalman_gain(A, signals[:, n:], np.diag(noise**2))[..., 0]
        return Gains(kalman, leak, np.zeros((SCHEDULE, n - KI)))

    def _effects(self, angle: float) -> Array:
        """Return how much each input shows in the sample, around a frequency."""
        rows, n = per_unit(self.spec, self._nominal), self.spec.circuit.n
        s = angle * np.exp(0.25j * np.pi)  # off both axes, where the poles and the zeros are
        moved = np.linalg.solve(s * np.eye(n) - rows[:n, :n], rows[:n, n:])
        return np.abs(rows[n + SAMPLES, :n] @ moved + rows[n + SAMPLES, n:])
