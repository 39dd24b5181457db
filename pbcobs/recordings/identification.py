"""The most probable `Board` for a closed-loop recording, by the prediction-error method.

It differs from `fit` in two ways. What the past errors predict is taken off each error, since
feedback would otherwise turn noise and drift into a bias. And the errors and the priors have heavy
tails, so that a spike, or one part that is far off, does not drag the other values along.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from pbcobs._checks import Array
from pbcobs.recordings.board import Board, Step
from pbcobs.recordings.misfit import Misfit, minimise
from pbcobs.recordings.unknowns import Unknowns

_TAILS = 3.0  # degrees of freedom of Student's t: the fewest that leave it a variance
_POLES = (0.0, 0.3, 0.6, 0.8, 0.9, 0.96, 0.99)  # of the means of past errors: 1 to 100 rows
_FACTORS = 2.0 ** np.arange(-2, 6.1, 0.5)  # on the output's capacitance, as starts
_DELAYS, _LAGS = (0.1, 0.5, 0.9, 1.2, 1.9, 2.9), (0.1, 0.5, 1, 2, 4, 8, 16)  # rows, as starts
# Weights of the plain errors beside the prediction errors. A heavy one keeps the slow response in
# the fit, and a light one is not misled by a step of the load that has yet to be found.
_PLAIN, _JUDGED = (0.3, 0.01), 0.1
_MOST_STEPS = 6  # of the load; each costs another search
_STEP_EVIDENCE = 100.0  # the fall in χ² that shows one: ten standard errors
_EDGE = 8  # rows that a load needs to show itself in
_ITERATIONS = 15  # of a search; the next one goes on from there with better weights
_DIFFERENCE = 1e-5  # of a width: above the error of the period's map, and still linear


class Estimate:
    """A board, with its unknowns `x` in widths of their priors, and their `values` by name."""

    def __init__(self, board: Board, x: Array, jacobian: Array) -> None:
        self.board, self.x, self.values = board, x, board.values(x)
        widths = np.array([prior.width for prior in board.priors.values()])
        covariance = np.linalg.pinv(jacobian.T @ jacobian, hermitian=True, rcond=1e-14)
        self._covariance = covariance * np.outer(widths, widths)

    def error(self, *names: str) -> float:
        """Return the standard error of a sum of unknowns; of a positive one, as a share."""
        places = [self.board.index(name) for name in names]
        return math.sqrt(max(self._covariance[np.ix_(places, places)].sum(), 0))


class _Errors:
    """The prediction errors in units of each channel's `sigma`, and then the priors'."""

    def __init__(self, board: Board, plain: float) -> None:
        self.board, self.plain, self.y = board, plain, board.signals.y
        self.present = ~np.isnan(self.y)
        self.present[:2] = False  # they follow duties from before the recording
        self.size = board.signals.size
        self.weights, self.sigma = 1.0 * self.present, 0.01 * self.size
        self.plain_sigma = self.sigma

    def simulated(self, x: Array, step: Step | None = None) -> Array:
        """Return the model's errors, perhaps with one more step of the load."""
        try:
            y = self.board.modelled(self.board.values(x), step)
        except ValueError:  # values that make no converter, from which the search steps back
            y = 1e3 * self.size * np.random.default_rng(0).standard_normal(self.y.shape)
        return np.where(self.present, y - self.y, 0.0)

    def whitened(self, errors: Array, of: Array | None = None) -> Array:
        """Pass `of`, or else the errors, through the filter that makes the errors white."""
        white = np.empty_like(errors)
        for k, (e, weights) in enumerate(zip(errors.T, self.weights.T, strict=True)):
            past = _past(e)
            weighted = past * weights**2
            gains = np.linalg.lstsq(weighted @ past.T, weighted @ e, rcond=1e-13)[0]
            white[:, k] = e - gains @ past if of is None else of[:, k] - gains @ _past(of[:, k])
        return white * self.present

    def chi2(self, x: Array, step: Step | None = None) -> float:
        """Return the χ² of the prediction errors, less a constant, for noise of unknown size."""
        plain = self.simulated(x, step)
        squares = np.sum(np.square([self.whitened(plain), plain]), axis=1)
        logs = [1, self.plain] @ np.log(squares + (1e-6 * self.size) ** 2)
        return float(self.present.sum(axis=0) @ logs)

    def reweight(self, x: Array) -> None:
        """Weight each channel by its usual error, and each outlier down."""
        white = self.whitened(plain := self.simulated(x))
        self.plain_sigma = np.sqrt(np.mean(plain**2, axis=0) / self.plain) + 1e-5 * self.size
        usual = [np.abs(e[kept]).mean() for e, kept in zip(white.T, self.present.T, strict=True)]
        self.sigma = np.maximum(math.sqrt(math.pi / 2) * np.array(usual), 1e-5 * self.size)
        self.weights = self.present / np.maximum(np.abs(white / self.sigma) / 3, 1)

    def __call__(self, x: Array) -> Array:
        white = self.whitened(plain := self.simulated(x)) * self.weights / self.sigma
        return np.r_[white.ravel(), (plain / self.plain_sigma).ravel(), _prior(x)]

    def jacobian(self, x: Array) -> Array:
        """Return forward differences, which stay clear of the lower bounds."""
        base = self(x)
        return np.array([self(x + h) - base for h in _DIFFERENCE * np.eye(len(x))]).T / _DIFFERENCE


def identify(make: Callable[[], Board]) -> Estimate:
    """Return the most probable of the boards that a search with each weight finds."""

    def cost(found: Estimate) -> float:
        priors = float(np.sum(_prior(found.x) ** 2)) + _STEP_EVIDENCE * len(found.board.steps)
        return _Errors(found.board, _JUDGED).chi2(found.x) + priors

    return min((_identified(make(), plain) for plain in _PLAIN), key=cost)


def _identified(board: Board, plain: float) -> Estimate:
    """Search, and add to `board` its saturation and each step of the load that shows."""
    errors = _Errors(board, plain)
    x = _search(errors, _start(errors))[0]
    board.add_saturation(board.values(x))
    if added := len(board.priors) - len(x):
        x = _search(errors, np.r_[x, np.zeros(added)], passes=1)[0]
    while "r_load" in board.priors and len(board.steps) < _MOST_STEPS:
        if (step := _load_step(errors, x)) is None:
            break
        board.add_step(step[0])
        x = _search(errors, np.r_[x, board.priors["r_load"].widths_to(step[1])])[0]
        _retime(errors, x)
    return Estimate(board, *_search(errors, _best_timing(errors, _rescaled(board, x))))


def _past(e: Array) -> Array:
    """Return, for each row, means of the errors before it over longer and longer times."""
    from scipy.signal import lfilter

    return np.array([lfilter([0, 1 - pole], [1, -pole], e) for pole in _POLES])


def _prior(x: Array) -> Array:
    """Return the errors whose squares are −2 log of Student's t."""
    return np.sign(x) * np.sqrt((_TAILS + 1) * np.log1p(x**2 / _TAILS))


def _start(errors: _Errors) -> Array:
    """Return the design with the first state that `fit` starts from, and the best capacitance."""
    board, x = errors.board, np.zeros(len(errors.board.priors))
    signals = board.signals.delayed(board.priors["delay"].start)
    unknowns = Unknowns(board.converter, ("dead_time",), [signals], 0.0, {})
    state = unknowns.state(Misfit(signals, unknowns, board.pwm).start())
    for name, value in zip(board.states, state, strict=True):
        x[board.index(f"first {name}")] = board.priors[f"first {name}"].widths_to(value)
    if board.capacitor not in board.priors:
        return x
    along = np.eye(len(x))[board.index(board.capacitor)] / board.priors[board.capacitor].width
    return min((x + math.log(factor) * along for factor in _FACTORS), key=errors.chi2)


def _search(errors: _Errors, x: Array, passes: int = 2) -> tuple[Array, Array]:
    """Return the best unknowns near x, and the Jacobian there."""
    priors = errors.board.priors.values()
    lower = np.array([-np.inf if p.least is None else p.widths_to(p.least) for p in priors])
    ftol = 0.5 / errors.present.sum()  # half a unit of χ²
    for _ in range(passes):  # each finds the errors that weight the next
        errors.reweight(x)
        inside = np.maximum(x, lower + 1e-3)
        found = minimise(errors, errors.jacobian, inside, lower, ftol=ftol, max_nfev=_ITERATIONS)
        x = found.x
    return x, np.asarray(found.jac)


def _rescaled(board: Board, x: Array) -> Array:
    """Of the boards that give the same voltages, return the one that is nearest the design."""
    if not board.voltages_only:
        return x
    scales = np.linspace(-4, 4, 161)
    moved = x + scales[:, None] * board.rescaling()
    best = int((_prior(moved) ** 2).sum(axis=1).argmin())
    for name in (name for name in board.states if name.startswith("i")):
        moved[best, board.index(f"first {name}")] *= math.exp(-scales[best])
    return np.asarray(moved[best])


def _best_timing(errors: _Errors, x: Array) -> Array:
    """Try other delays and lags, since a search may stop at the kink of each whole delay."""
    starts = [x]
    for timing in itertools.product(_DELAYS, _LAGS):
        starts.append(moved := x.copy())
        for name, value in zip(("delay", "lag"), timing, strict=True):
            moved[errors.board.index(name)] = errors.board.priors[name].widths_to(value)
    return min(starts, key=errors.chi2)


def _load_step(errors: _Errors, x: Array) -> Step | None:
    """Return the row and the new load of the step that explains most, if one shows.

    A matched filter finds the row, by sliding the model's response to a step along its errors.
    """
    from scipy.signal import correlate

    board, count = errors.board, len(errors.y)
    values, base = board.values(x), errors.simulated(x)
    loads = {0: values["r_load"]} | board.loads(values)

    def load_at(row: int) -> float:
        return loads[max(k for k in loads if k <= row)]

    middle, output = count // 2, board.signals.measure.index("v_out")
    change = errors.simulated(x, (middle, 0.8 * load_at(middle))) - base
    end = min([k for k in loads if k > middle + _EDGE], default=count)
    response = errors.whitened(base, change)[middle:end, output]
    match = correlate(errors.whitened(base)[:, output], response)[len(response) - 1 :]
    energy = np.cumsum(np.pad(response, (0, count - len(response))) ** 2)[::-1]
    score = match**2 / (energy + 1e-300)
    for row in (*loads, count):
        score[max(row - _EDGE, 0) : row + _EDGE] = 0
    row = int(score.argmax())
    tried = [(row, load_at(row) * 2.0**k) for k in (-5, -3, -2, -1, -0.5, -0.2, 0.2, 0.5, 1, 2, 5)]
    best = min(tried, key=lambda step: errors.chi2(x, step))
    return best if row and errors.chi2(x) - errors.chi2(x, best) > _STEP_EVIDENCE else None


def _retime(errors: _Errors, x: Array) -> None:
    """Move each step of the load to the best row near it."""
    steps = errors.board.steps

    def chi2(k: int, row: int) -> float:
        steps[k] = row
        return errors.chi2(x)

    for k, near in enumerate(steps):
        rows = {*range(max(near - 3, 1), min(near + 4, len(errors.y) - 1))} - {*steps} | {near}
        steps[k] = min((chi2(k, row), row) for row in rows)[1]
