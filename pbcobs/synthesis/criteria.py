"""The search's cost function, and the bounds that the loops must keep."""

from typing import NamedTuple

import numpy as np

from pbcobs._checks import Array, Indices, Mask
from pbcobs.sampling.maps import LINE, PORT
from pbcobs.synthesis.family import DUTY
from pbcobs.synthesis.loops import Complex
from pbcobs.synthesis.problem import Plants
from pbcobs.synthesis.responses import Closed, Responses

# The weights of the errors, as logarithms: after a load step, after a line step and in a start.
_LOAD, _LINE, _START = 1.0, 0.15, 0.7
_DOUBLING = 10  # √(LC), after which an error counts twice: slow tails and ringing cost the most
# A start is a step with this rise time in √(LC): half a cycle. With more the cost would not see
# the resonance, which the inrush into empty capacitors sets ringing.
_RISE = 3
# The squared lag behind a ramp, in √(LC), that is small enough. A load step alone asks little of
# the integrator, which a start relies on; but a faster start is of no use.
_ENOUGH = 15

_BETWEEN = 0.995  # of a bound on |S|, which leaves room for a peak between two angles
# From a quarter of the sampling rate on, an ADC's filter or a second capacitor turns the phase by
# any amount. So there the loop gain stays 3 dB below one, whatever its phase.
_FAR, _FAR_GAIN = np.pi / 2, 0.7
# The law closes a loop around its own observer too. With a higher peak of sensitivity there, the
# compensator would ring by itself.
_OWN_SENSITIVITY = 10.0

MARGIN, ROLL_OFF, OWN_LOOP, NOISE = range(4)  # the kinds of bound


class Quadratic(NamedTuple):
    """The cost near a law, in the gains of each judged plant.

    `metric` is the square of how much a change of those gains changes the loop, as a share.
    """

    gradient: Array
    hessian: Array
    metric: Array


class _Term(NamedTuple):
    """The error after a step of one input, seen through a filter, with a floor on its square."""

    weight: float
    driven: int
    through: Complex | float = 1.0
    enough: Array | float = 0.0


class Criteria:
    """The cost of some loops, and their *slack*: how far inside a bound each is, as a share of it.

    The plants with a weight in the cost are the `judged` ones.
    """

    def __init__(self, plants: Plants, responses: Responses) -> None:
        spec = plants.pairs.spec
        self.judged = judged = np.flatnonzero(plants.weight)
        self.weight = plants.weight[judged]
        together = plants.point[judged] == plants.point[judged, None]
        self._pool = together / together.sum(axis=1)
        self._peak = _BETWEEN * plants.sensitivity[:, None]
        self._noise = spec.relative_noise / plants.jitter[:, None]
        self._root = np.sqrt(responses.width[judged])[..., None]
        gaps = np.diff(responses.angles[judged])[..., None]
        self._late = spec.turn / _DOUBLING / np.sqrt(np.pi * np.where(gaps > 0, gaps, np.inf))
        slow = 1 / (1 + _RISE / spec.turn * responses.difference[judged, :, None])
        enough = _ENOUGH / spec.turn * np.abs(responses.sample[judged, :1, DUTY]) ** 2
        self._terms = [
            _Term(_LOAD, PORT),
            _Term(_LINE, LINE),
            _Term(_START, DUTY, slow, enough),
        ]

    def _residuals(self, term: _Term, spectra: Complex) -> Complex:
        """Return terms whose squares sum to Σ (1 + (t / T)²) e², by Parseval's theorem."""
        spectra = term.through * spectra
        return np.hstack([self._root * spectra, self._late * np.diff(spectra, axis=1)])

    def _error(self, term: _Term, judged: Closed) -> tuple[Complex, Array]:
        """Return an error's residuals, and their square pooled over each operating point."""
        residuals = self._residuals(term, judged.error(term.driven)[..., None])[..., 0]
        return residuals, self._pool @ _total(np.abs(residuals) ** 2) + term.enough

    def cost(self, loops: Closed) -> float:
        """Return a weighted sum of the logarithms of the squared errors."""
        judged = loops[self.judged]
        logs = [term.weight * np.log(self._error(term, judged)[1][:, 0]) for term in self._terms]
        return float(np.sum(logs @ self.weight))

    def quadratic(self, loops: Closed) -> Quadratic:
        """Return the cost's gradient, and the Gauss-Newton Hessian.

        The jitter's curvature is added to that, since its bound holds most loops back.
        """
        judged = loops[self.judged]
        noise = judged.responses.width * self._noise[self.judged] ** 2
        hessian = _gram(judged.jitter_slope(), noise)
        gradient, metric = np.zeros(hessian.shape[:2]), hessian / 4
        for term in self._terms:
            error, squared = self._error(term, judged)
            slope = self._residuals(term, judged.error_slope(term.driven))
            gradient += _along(slope, 2 * term.weight / squared * error)
            hessian += (gram := _gram(slope, 2 * term.weight / squared))
            metric += gram / 4 * (term.driven == LINE)  # the feed-forward shows in nothing else
        for slope, whole in (judged.loop_slope, 1 + judged.loop), (judged.slopes[0], judged.Y):
            metric += _gram(slope, 1 / np.abs(whole) ** 2) / whole.shape[1]
        weight = self.weight[:, None]
        return Quadratic(weight * gradient, weight[..., None] * hessian, metric)

    def slacks(self, loops: Closed) -> Array:
        """Return the slacks by kind, plant and angle. The jitter's stands at the first angle."""
        r = loops.responses
        slacks = np.ones((4, *loops.Y.shape))
        slacks[MARGIN] = self._peak * np.abs(1 + loops.loop) - 1
        slacks[ROLL_OFF] -= np.abs(loops.loop) * (r.angles >= _FAR) / _FAR_GAIN
        slacks[OWN_LOOP] = _OWN_SENSITIVITY * np.abs(loops.Y / r.integrator) - 1
        slacks[NOISE, :, :1] -= self._noise * _rms(loops.jitter(), r.width)
        return slacks

    def slack_slopes(self, loops: Closed, marked: Mask) -> tuple[Indices, Array]:
        """Return the plant and the slope of each marked slack."""
        where = [np.nonzero(marks) for marks in marked]
        plants = [points[0] for points in where]
        margin, far, own = (loops[where[kind]] for kind in (MARGIN, ROLL_OFF, OWN_LOOP))
        noisy = loops[plants[NOISE]]
        jitter, width = noisy.jitter(), noisy.responses.width
        rms_slope = _along(noisy.jitter_slope(), width * jitter) / _rms(jitter, width)
        outward = _phasor(own.Y) / np.abs(own.responses.integrator)
        slopes = [
            self._peak[plants[MARGIN]] * _along(margin.loop_slope, _phasor(1 + margin.loop)),
            -_along(far.loop_slope, _phasor(far.loop)) / _FAR_GAIN,
            _OWN_SENSITIVITY * _along(own.slopes[0], outward),
            -self._noise[plants[NOISE]] * rms_slope,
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
