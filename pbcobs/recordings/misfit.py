"""The weighted difference between a model and recordings, which `fit` makes least."""

from collections.abc import Sequence

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.recordings.signals import Signals, channel_errors
from pbcobs.recordings.unknowns import Unknowns

_TETHER = 0.5  # holds what the data leaves free near its start, and costs the rest nothing
_STATE_TETHER = 1e-3  # far weaker, since the start of a state is only a guess
_REFUSED = 1e9  # the misfit of values that make no converter, so that the search steps back
_FIRST_ORDER_STEP = 1.5e-8  # the square root of the rounding error
_SECOND_ORDER_STEP = 1e-5  # about its cube root


class Misfit:
    """Of one recording, as a function of its `Unknowns`, in units of each channel's `sigma`."""

    def __init__(self, signals: Signals, unknowns: Unknowns, pwm: str | None) -> None:
        self.signals, self.unknowns, self.pwm = signals, unknowns, pwm
        self.count = len(unknowns.names)
        self.present = ~np.isnan(signals.y)
        self.present[0] = False  # it follows an unknown duty
        self.samples = int(self.present.sum())
        self.size = np.sqrt(np.nanmean(signals.y**2, axis=0)) + 1e-12
        self.sigma = 0.01 * self.size
        self.tether = np.where(np.arange(len(unknowns.lower)) < self.count, _TETHER, _STATE_TETHER)
        self._last: tuple[bytes, Topology, dict[str, float]] | None = None

    def modelled(self, x: Array) -> Array:
        """Return what the channels would have recorded."""
        values = x[: self.count].tobytes()
        if self._last is None or self._last[0] != values:  # a new state needs no new model
            self._last = values, *self.unknowns.at(x)
        _, board, corrections = self._last
        gains, offsets = channel_errors(corrections, self.signals.measure)
        dead_time = corrections.get("dead_time", 0)
        y = self.signals.simulate(board, self.pwm, self.unknowns.state(x), dead_time)
        return gains * y + offsets

    def __call__(self, x: Array) -> Array:
        """Return the weighted error of each sample."""
        try:
            return ((self.modelled(x) - self.signals.y) / self.sigma)[self.present]
        except ValueError:
            return np.full(self.samples, _REFUSED)

    def jacobian(self, x: Array, *, precise: bool, first: int = 0) -> Array:
        """Return forward differences, which stay clear of the lower bounds, from `first` on."""
        base, h = self(x), _SECOND_ORDER_STEP if precise else _FIRST_ORDER_STEP
        columns = np.empty((self.samples, len(x) - first))
        for k in reversed(range(first, len(x))):  # the state first, while the model is at hand
            step = h * (np.arange(len(x)) == k)
            change = self(x + step) - base
            if precise:
                change = 2 * change - (self(x + 2 * step) - base) / 2
            columns[:, k - first] = change / h
        return columns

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
                jacobian = self.jacobian(x, precise=True, first=count)
                jacobian = np.r_[jacobian, np.diag(self.tether)[:, count:]]
                step = np.linalg.lstsq(jacobian, -self._tethered(x), rcond=None)[0]
                starts.append(x + np.r_[np.zeros(count), step])
        return min(starts, key=lambda x: float(np.sum(self._tethered(x) ** 2)))

    def _tethered(self, x: Array) -> Array:
        return np.r_[self(x), self.tether * x]

    def residual(self, x: Array) -> Array:
        """Return each channel's RMS error."""
        return np.array([np.sqrt(e @ e / max(len(e), 1)) for e in self._errors(x)])

    def reweight(self, x: Array) -> None:
        """Weight each channel by its residual, and by how poorly that averages out."""
        colour = np.array([_colour(errors) for errors in self._errors(x)])
        self.sigma = np.maximum(self.residual(x), 1e-6 * self.size) * colour

    def _errors(self, x: Array) -> list[Array]:
        errors = self.modelled(x) - self.signals.y
        return [column[kept] for column, kept in zip(errors.T, self.present.T, strict=True)]


class JointMisfit:
    """Of all recordings, and after them the tethers.

    Its unknowns are the shared values, and then each recording's own values and initial state.
    `places[k]` says where those of recording k are among them.
    """

    def __init__(self, parts: Sequence[Misfit], shared: int) -> None:
        self.parts, self.places, self.size = parts, [], shared
        for part in parts:
            own = len(part.tether) - shared
            self.places.append(np.r_[np.arange(shared), self.size + np.arange(own)])
            self.size += own
        self.samples = sum(part.samples for part in parts)
        self.lower = self.joined([part.unknowns.lower for part in parts])
        self.tether = self.joined([part.tether for part in parts])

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
        """Return the weighted errors and the tethers."""
        return np.concatenate([*(part(own) for part, own in self.split(x)), self.tether * x])

    def jacobian(self, x: Array, *, precise: bool = False) -> Array:
        """Return the derivatives. A recording is simulated only for the unknowns that act on it."""
        blocks = []
        for part, places in zip(self.parts, self.places, strict=True):
            blocks.append(block := np.zeros((part.samples, self.size)))
            block[:, places] = part.jacobian(x[places], precise=precise)
        return np.vstack([*blocks, np.diag(self.tether)])


def _colour(e: Array) -> float:
    """Return how much less a residual averages out than white noise would."""
    correlation = np.clip(e[1:] @ e[:-1] / (e @ e + 1e-300), 0, 1 - 20 / max(len(e), 20))
    return float(np.sqrt((1 + correlation) / (1 - correlation)))
