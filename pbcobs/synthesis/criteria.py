"""What the search wants of some loops, and the bounds that they must keep."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pbcobs._checks import Array, Indices
from pbcobs.sampling.maps import LINE, PORT
from pbcobs.synthesis.family import DUTY
from pbcobs.synthesis.loops import Complex
from pbcobs.synthesis.problem import Plants
from pbcobs.synthesis.responses import Closed, Responses

# The weight of the error after a step of each input, as logarithms. A load step alone asks little
# of the integrator, which a start and an error in v_in rely on: a step of the duty stands for those.
_WEIGHTS = {PORT: 1.0, LINE: 0.2, DUTY: 0.1}
_TAIL = 0.1  # errors count twice at this share of the slowest mode, which shortens slow tails

_BETWEEN = 0.995  # of a bound on |S|, which leaves room for a peak between two angles
# From a quarter of the sampling rate on, an ADC's filter or a second capacitor turns the phase by
# any amount. So there the loop gain stays 3 dB below one, whatever its phase.
_FAR, _FAR_GAIN = np.pi / 2, 0.7
# The law closes a loop around its own observer too, and only that one while the duty saturates.
_OWN_SENSITIVITY = 10.0

MARGIN, ROLL_OFF, OWN_LOOP, NOISE = range(4)  # the kinds of bound


class Quadratic(NamedTuple):
    """The cost near a law, in the gains of each judged plant.

    `metric` is the square of how much a change of those gains changes the loop, as a share.
    """

    gradient: Array
    hessian: Array
    metric: Array


class Criteria:
    """The cost of some loops, and their *room*: the share that is left to a bound."""

    def __init__(self, plants: Plants, responses: Responses) -> None:
        spec = plants.pairs.spec
        self.judged = judged = np.flatnonzero(plants.weight)
        self.weight = plants.weight[judged]
        together = plants.point[judged] == plants.point[judged, None]
        self._pool = together / together.sum(axis=1)
        self._peak = _BETWEEN * plants.sensitivity[:, None]
        self._noise = spec.relative_noise / plants.jitter[:, None]
        slow = _TAIL / (responses.angles[judged] / spec.turn + _TAIL**2)
        self._width = responses.width[judged] * (1 + slow)

    def _squared(self, error: Complex) -> Array:
        """Return the summed squared error, by Parseval's theorem, as a mean over its point."""
        return self._pool @ _total(self._width * np.abs(error) ** 2)

    def cost(self, loops: Closed) -> float:
        """Return a weighted sum of the logarithms of the squared errors."""
        judged = loops[self.judged]
        logs = sum(x * np.log(self._squared(judged.error(k))) for k, x in _WEIGHTS.items())
        return float((self.weight @ logs)[0])

    def quadratic(self, loops: Closed) -> Quadratic:
        """Return the cost's gradient, and Gauss and Newton's Hessian.

        The jitter's curvature is added to that, since its bound holds most loops back.
        """
        judged = loops[self.judged]
        noise = judged.responses.width * self._noise[self.judged] ** 2
        hessian = _gram(judged.jitter_slope(), noise)
        gradient, metric = np.zeros(hessian.shape[:2]), hessian / 4
        for driven, share in _WEIGHTS.items():
            error, slope = judged.error(driven), judged.error_slope(driven)
            weight = 2 * share * self._width / self._squared(error)
            gradient += _along(slope, weight * error)
            hessian += (gram := _gram(slope, weight))
            metric += gram / 4 * (driven == LINE)  # the feed-forward shows in nothing else
        for slope, whole in (judged.loop_slope, 1 + judged.loop), (judged.slopes[0], judged.Y):
            metric += _gram(slope, 1 / np.abs(whole) ** 2) / whole.shape[1]
        return Quadratic(
            self.weight[:, None] * gradient, self.weight[:, None, None] * hessian, metric
        )

    def rooms(self, loops: Closed) -> Array:
        """Return them by kind, plant and angle. The jitter's stands at the first angle."""
        r = loops.responses
        rooms = np.ones((4, *loops.Y.shape))
        rooms[MARGIN] = self._peak * np.abs(1 + loops.loop) - 1
        rooms[ROLL_OFF] -= np.abs(loops.loop) * (r.angles >= _FAR) / _FAR_GAIN
        rooms[OWN_LOOP] = _OWN_SENSITIVITY * np.abs(loops.Y / r.integrator) - 1
        rooms[NOISE, :, :1] -= self._noise * _rms(loops.jitter(), r.width)
        return rooms

    def room_slopes(self, loops: Closed, marked: NDArray[np.bool_]) -> tuple[Indices, Array]:
        """Return the plant and the slope of each marked room."""
        where = [np.nonzero(marks) for marks in marked]
        plants = [points[0] for points in where]
        margin, far, own = (loops[where[kind]] for kind in (MARGIN, ROLL_OFF, OWN_LOOP))
        noisy = loops[plants[NOISE]]
        jitter, width = noisy.jitter(), noisy.responses.width
        louder = _along(noisy.jitter_slope(), width * jitter) / _rms(jitter, width)
        outward = _phasor(own.Y) / np.abs(own.responses.integrator)
        slopes = [
            self._peak[plants[MARGIN]] * _along(margin.loop_slope, _phasor(1 + margin.loop)),
            -_along(far.loop_slope, _phasor(far.loop)) / _FAR_GAIN,
            _OWN_SENSITIVITY * _along(own.slopes[0], outward),
            -self._noise[plants[NOISE]] * louder,
        ]
        return np.concatenate(plants), np.vstack(slopes)


def _total(x: Array) -> Array:
    return x.sum(axis=1, keepdims=True) + np.finfo(float).tiny


def _rms(response: Complex, width: Array) -> Array:
    return np.sqrt(_total(width * np.abs(response) ** 2))


def _phasor(x: Complex) -> Complex:
    return np.exp(1j * np.angle(x))


def _along(slope: Complex, direction: Complex) -> Array:
    """Return the part of a slope that lies in a direction, summed over each plant's angles."""
    return (direction.conj()[:, None] @ slope)[:, 0].real


def _gram(slope: Complex, weight: Array) -> Array:
    return ((slope.conj() * weight[..., None]).swapaxes(1, 2) @ slope).real
