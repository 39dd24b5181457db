"""The weighted difference between a model and recordings, which `fit` makes least.

The search never sees a row for each sample. Of the errors e and their derivatives J it gets the
triangle R in ``[e | J] = Q R``, which poses the same least squares in a few rows.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.recordings.signals import Signals, channel_errors
from pbcobs.recordings.unknowns import Unknowns

_PRIOR = 0.5  # a weight that holds what the data leaves free near its start, and moves nothing else
_STATE_PRIOR = 1e-3  # far weaker, since the start of a state is only a guess
_REFUSED = 1e9  # the misfit of values that make no converter, so that the search steps back
_FIRST_ORDER_STEP = 1.5e-8  # the square root of the rounding error
_SECOND_ORDER_STEP = 1e-5  # about its cube root
_BLOCK = 4096  # rows that are factored at once, in the processor's cache

_Function = Callable[[Array], Array]


class Misfit:
    """Of one recording, as a function of its `Unknowns`, in units of each channel's `sigma`."""

    def __init__(self, signals: Signals, unknowns: Unknowns, pwm: str | None) -> None:
        self.signals, self.unknowns, self.pwm = signals, unknowns, pwm
        self.count = len(unknowns.names)
        self.present = ~np.isnan(signals.y)
        self.present[0] = False  # it follows an unknown duty
        self.samples = int(self.present.sum())
        self.size = signals.size
        self.sigma = 0.01 * self.size
        self.prior = np.where(np.arange(len(unknowns.lower)) < self.count, _PRIOR, _STATE_PRIOR)
        self._missing = np.nonzero(~self.present)
        self._last: tuple[bytes, Topology, dict[str, float]] | None = None
        self._errors: tuple[bytes, Array] | None = None
        self._triangles: tuple[object, list[Array]] | None = None

    def modelled(self, x: Array) -> Array:
        """Return what the channels would have recorded."""
        values = x[: self.count].tobytes()
        if self._last is None or self._last[0] != values:  # a new state needs no new model
            self._last = values, *self.unknowns.at(x)
        _, board, corrections = self._last
        gains, offsets = channel_errors(corrections, self.signals.measure)
        dead_time = corrections.get("dead_time", 0)
        y = self.signals.simulate(board, self.pwm, self.unknowns.state(x), dead_time)
        y *= gains
        y += offsets
        return y

    def errors(self, x: Array) -> Array:
        """Return each sample's error in V or A, or zero if it is missing. The last are kept."""
        if self._errors is None or self._errors[0] != x.tobytes():
            self._errors = x.tobytes(), self._fresh_errors(x)
        return self._errors[1]

    def _fresh_errors(self, x: Array) -> Array:
        try:
            errors = self.modelled(x)
        except ValueError:
            return _REFUSED * self.present * self.size
        errors -= self.signals.y
        errors[self._missing] = 0
        return errors

    def cost(self, x: Array) -> float:
        """Return the sum of the squares of the weighted errors."""
        return float(np.sum(self._squares(x) / self.sigma**2))

    def _squares(self, x: Array) -> Array:
        return np.array([e @ e for e in self.errors(x).T])

    def triangle(self, x: Array, *, precise: bool, first: int = 0) -> Array:
        """Return the weighted R of the errors, and of their derivatives from unknown `first` on.

        Each channel's is kept, since new weights are tried at the same place.
        """
        key = x.tobytes(), precise, first
        if self._triangles is None or self._triangles[0] != key:
            columns = [self.errors(x), *self._differences(x, precise, first)]
            channels = range(len(self.sigma))
            self._triangles = key, [_triangle([y[:, k] for y in columns]) for k in channels]
        weighted = [R / sigma for R, sigma in zip(self._triangles[1], self.sigma, strict=True)]
        return _upper(np.vstack(weighted))

    def _differences(self, x: Array, precise: bool, first: int) -> list[Array]:
        """Return forward differences, which stay clear of the lower bounds."""
        base, h, columns = self.errors(x), _SECOND_ORDER_STEP if precise else _FIRST_ORDER_STEP, []
        for k in reversed(range(first, len(x))):  # the state first, while the model is at hand
            step = h * (np.arange(len(x)) == k)
            change = (self._fresh_errors(x + step) - base) * ((2 if precise else 1) / h)
            if precise:
                change -= (self._fresh_errors(x + 2 * step) - base) * (0.5 / h)
            columns.append(change)
        return columns[::-1]

    def start(self) -> Array:
        """Choose the initial state among what the first samples show, and the best near that.

        The misfit is linear in the state only while no diode blocks.
        """
        circuit, signals, count = circuit_of(self.unknowns.converter), self.signals, self.count
        rows = np.array([circuit.row(name)[0] for name in signals.measure]) * circuit.unit
        first = np.array([y[~np.isnan(y)][:3].mean() for y in signals.y.T])
        steady = np.nan_to_num(circuit.steady_states(signals.u[:200].mean(axis=0)[None])[0])
        starts = []
        for state in (0 * steady, steady):
            shift = np.linalg.lstsq(rows, first - rows @ (state / circuit.unit), rcond=None)[0]
            starts.append(x := self.unknowns.starting_at(state + shift * circuit.unit))
            if len(x) > count:
                priors = _prior_rows(self.prior, x, count)
                R = np.r_[self.triangle(x, precise=True, first=count), priors]
                step = np.linalg.lstsq(R[:, 1:], -R[:, 0], rcond=None)[0]
                starts.append(x + np.r_[np.zeros(count), step])
        return min(starts, key=lambda x: self.cost(x) + _prior_cost(self.prior, x))

    def residual(self, x: Array) -> Array:
        """Return each channel's RMS error."""
        return np.sqrt(self._squares(x) / np.maximum(self.present.sum(axis=0), 1))

    def reweight(self, x: Array) -> None:
        """Weight each channel by its residual, and by how poorly that averages out."""
        channels = zip(self.errors(x).T, self.present.T, strict=True)
        inflation = np.array([_inflation(errors[kept]) for errors, kept in channels])
        self.sigma = np.maximum(self.residual(x), 1e-6 * self.size) * inflation


class JointMisfit:
    """Of all recordings, and after them the priors.

    Its unknowns are the shared values, and then each recording's own values and initial state.
    `places[k]` says where those of recording k are among them.
    """

    def __init__(self, parts: Sequence[Misfit], shared: int) -> None:
        self.parts, self.places, self.size = parts, [], shared
        for part in parts:
            own = len(part.prior) - shared
            self.places.append(np.r_[np.arange(shared), self.size + np.arange(own)])
            self.size += own
        self.samples = sum(part.samples for part in parts)
        self.lower = self.joined([part.unknowns.lower for part in parts])
        self.prior = self.joined([part.prior for part in parts])

    def joined(self, vectors: Sequence[Array]) -> Array:
        """Merge a vector for each recording; they agree in the shared values."""
        x = np.empty(self.size)
        for places, vector in zip(self.places, vectors, strict=True):
            x[places] = vector
        return x

    def split(self, x: Array) -> list[tuple[Misfit, Array]]:
        """Return each recording's misfit with its unknowns."""
        return [(part, x[places]) for part, places in zip(self.parts, self.places, strict=True)]

    def __call__(self, x: Array) -> Array:
        """Return the first column of R, with the priors: the size of the errors, and zeros."""
        cost = sum(part.cost(own) for part, own in self.split(x)) + _prior_cost(self.prior, x)
        return np.r_[math.sqrt(cost), np.zeros(self.size)]

    def jacobian(self, x: Array) -> Array:
        """Return the other columns."""
        R = _upper(np.r_[self.triangles(x, precise=False), _prior_rows(self.prior, x)])
        return R[:, 1:] * math.copysign(1, R[0, 0])

    def triangles(self, x: Array, *, precise: bool) -> Array:
        """Return each recording's R, one above the other, in the columns of its own unknowns."""
        blocks = []
        for part, places in zip(self.parts, self.places, strict=True):
            blocks.append(block := np.zeros((1 + len(places), 1 + self.size)))
            block[:, np.r_[0, 1 + places]] = part.triangle(x[places], precise=precise)
        return np.vstack(blocks)


def minimise(errors: _Function, jacobian: _Function, x: Array, lower: Array, **limits: Any) -> Any:
    """Return the result of SciPy's least squares from x, for unknowns that are near zero.

    Its first trust radius is the size of the start, so it is given the unknowns plus one.
    """
    from scipy.optimize import least_squares

    def shifted(function: _Function) -> Any:
        return lambda z: function(z - 1)

    found = least_squares(shifted(errors), x + 1, shifted(jacobian), (lower + 1, np.inf), **limits)
    found.x = found.x - 1
    return found


def _prior_cost(prior: Array, x: Array) -> float:
    return float(np.sum((prior * x) ** 2))


def _prior_rows(prior: Array, x: Array, first: int = 0) -> Array:
    """Return the priors' errors, beside their derivatives from unknown `first` on."""
    return np.column_stack([prior * x, np.diag(prior)[:, first:]])


def _upper(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _triangle(columns: Sequence[Array]) -> Array:
    """Return the square R of some long columns."""
    blocks = [np.zeros((len(columns), len(columns)))]
    for start in range(0, len(columns[0]), _BLOCK):
        rows = np.array([column[start : start + _BLOCK] for column in columns]).T
        blocks.append(_upper(rows))
    return _upper(np.vstack(blocks))


def _inflation(e: Array) -> float:
    """Return the factor on standard errors for a residual that is AR(1), and not white."""
    correlation = np.clip(e[1:] @ e[:-1] / (e @ e + 1e-300), 0, 1 - 20 / max(len(e), 20))
    return float(np.sqrt((1 + correlation) / (1 - correlation)))
