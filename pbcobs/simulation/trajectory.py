"""The result of a simulation."""

import dataclasses
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pbcobs import _checks, _files, _plotting
from pbcobs._checks import Array, Indices, Mask
from pbcobs._kernel.records import PLACES
from pbcobs.simulation import figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUANTITIES = {"A": "current (A)", "V": "voltage (V)"}


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trajectory:
    """What `simulate` returns: one row for each period, with time on the first axis.

    ``run[name]`` is the true series of an output or a state, or any column of `columns`.

    Attributes
    ----------
    t : numpy.ndarray
        The sampling instants, in s.
    state, estimate : numpy.ndarray
        The plant's state and the observer's estimate, in A and V. Without an observer the
        estimate is None.
    duty : numpy.ndarray
        The duty applied from each instant on.
    measurement : numpy.ndarray
        What the loop was given, noise included, in V or A.
    reference : numpy.ndarray
        The reference, in V.
    outputs : dict of str to numpy.ndarray
        The plant's true outputs.
    mean_output : numpy.ndarray
        The mean of ``v_out`` over each period, in V.
    switched : bool
        Whether the plant was switched. Then it is `mean_output` that is regulated.
    parameters : dict of str to numpy.ndarray
        The estimates of the unknown parameters, in Ω and V.
    identified, reachable : numpy.ndarray or None
        Whether they were identified, and whether the reference could be reached with them.
        None without unknown parameters.
    states, estimated, measure : tuple of str
        The names of the columns of `state`, `estimate` and `measurement`.
    converged_at : float or None
        When the observer converged, in s.
    discontinuous : numpy.ndarray
        Whether a diode blocked in each period; in an averaged run, whether its current was
        negative. None in a trajectory stored by 1.0.
    plants : tuple of (float, dict)
        The plant's true values, each with the time in s from which they held.
    signals : dict of str to numpy.ndarray
        What `record` asked for, at each sample.
    gates : numpy.ndarray or None
        Whether the switches were driven in each period. Where they were not, `duty` had no effect
        and `discontinuous` is False. None without protection, unless an event turned them off.
    power_good, fault : numpy.ndarray or None
        The regulator's, after each sample; a fault is a name, or None. None without protection.
    """

    t: Array
    state: Array
    estimate: Array | None
    duty: Array
    measurement: Array
    reference: Array
    outputs: dict[str, Array]
    mean_output: Array
    switched: bool
    parameters: dict[str, Array]
    identified: NDArray[np.bool_] | None
    reachable: NDArray[np.bool_] | None
    states: tuple[str, ...]
    estimated: tuple[str, ...]
    measure: tuple[str, ...]
    converged_at: float | None
    discontinuous: NDArray[np.bool_] | None = None
    plants: tuple[tuple[float, dict[str, Any]], ...] = ()
    signals: dict[str, Array] = dataclasses.field(default_factory=dict)
    gates: NDArray[np.bool_] | None = None
    power_good: NDArray[np.bool_] | None = None
    fault: NDArray[np.object_] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"signals": {}} | state)  # 1.1 stored none

    def __repr__(self) -> str:
        return f"<Trajectory of {len(self.t)} samples: {', '.join(self.columns)}>"

    def __getitem__(self, name: str) -> Array:
        columns = self.columns
        if name not in columns:
            raise KeyError(_checks.not_among("series", name, columns))
        return columns[name]

    @property
    def columns(self) -> dict[str, Array]:
        """Every series by name, as `to_csv` writes them and ``pandas.DataFrame`` takes them."""
        duties = self.duty.reshape(len(self.t), -1).T
        measured = self.measurement.reshape(len(self.t), -1).T
        estimates = () if self.estimate is None else self.estimate.T
        flags = {"gates": self.gates, "power_good": self.power_good}
        named = [
            ("t", self.t),
            *zip(self.states, self.state.T, strict=True),
            *((name, y) for name, y in self.outputs.items() if name not in self.states),
            *([("v_out_mean", self.mean_output)] if self.switched else []),
            *((f"{name}_estimate", z) for name, z in self.parameters.items()),
            *((f"{name}_estimate", z) for name, z in zip(self.estimated, estimates, strict=True)),
            *((f"{name}_measured", y) for name, y in zip(self.measure, measured, strict=True)),
            *((f"duty_{i}" if len(duties) > 1 else "duty", u) for i, u in enumerate(duties, 1)),
            ("reference", self.reference),
            *((name, flag.astype(float)) for name, flag in flags.items() if flag is not None),
            *((name, series) for name, series in self.signals.items() if series.ndim == 1),
        ]
        columns: dict[str, Array] = {}
        for name, series in named:
            while name in columns:  # a plugin's state may be called "duty"
                name += "_"
            columns[name] = series
        return columns

    def estimation_error(self) -> Array:
        """Return, at each sample, the largest error of a state over that state's peak."""
        if self.estimate is None:
            raise ValueError("this run had no observer, so there is no estimate")
        error = np.zeros(len(self.t))
        for name, estimate in zip(self.estimated, self.estimate.T, strict=True):
            if name in self.states:
                truth = self.state[:, self.states.index(name)]
                np.maximum(error, np.abs(estimate - truth) / (np.abs(truth).max() or 1), out=error)
        return error

    def settling_time(self, tolerance: float = 0.01, after: float = 0.0) -> float | None:
        """Return how long the output takes to stay near the reference; None if it never does.

        Parameters
        ----------
        tolerance : float
            The band around the reference, as a share of it.
        after : float
            The time to count from, in s, such as that of an event.
        """
        band = _checks.positive("tolerance", tolerance) * np.abs(self.reference)
        if _checks.non_negative("after", after) > self.t[-1]:
            raise ValueError(f"after must be within the run, up to {self.t[-1]:g} s, got {after!r}")
        regulated = self.mean_output if self.switched else self.outputs["v_out"]
        settled = settled_at(self.t, np.abs(regulated - self.reference) > band)
        return None if settled is None else max(settled - after, 0.0)

    def to_csv(self, path: _files.PathLike) -> None:
        """Write `columns` as CSV, in SI units."""
        _files.write_csv(path, self.columns)

    def plot(self, path: _files.PathLike | None = None) -> "Figure":
        """Draw the output, the states with their estimates, the error and the duty.

        Times with the gates off are shaded.

        Parameters
        ----------
        path : path-like, optional
            Where to save the figure. Without it the figure is left for ``pyplot.show()``.
        """
        drawn = figure.draw(self.t, _panels(self), self.gates, shown=path is None)
        if path is not None:
            _plotting.save(drawn, path)
        return drawn


def settled_at(t: Array, outside: Mask) -> float | None:
    """Return the time from which no row is `outside` a band; None if the last one is."""
    if outside[-1]:
        return None
    return float(t[len(outside) - outside[::-1].argmax() if outside.any() else 0])


def _true(run: Trajectory, name: str) -> Array | None:
    """Return the series of one of the plant's values, if it is known."""
    if not run.plants or name not in run.plants[0][1]:
        return None
    starts, values = zip(*((start, plant[name]) for start, plant in run.plants), strict=True)
    return np.array(values)[np.searchsorted(starts, run.t * (1 + 1e-12), side="right") - 1]


def trips_of(run: Trajectory) -> dict[str, Indices]:
    """Return the rows at which each fault began."""
    if run.fault is None:
        return {}
    changes = np.flatnonzero(run.fault != np.array([None, *run.fault[:-1]]))
    names = run.fault[changes]
    return {name: changes[names == name] for name in dict.fromkeys(names) if name}


def _panels(run: Trajectory) -> list[figure.Panel]:
    """Say what the figure shows, from top to bottom. States of one unit share a panel."""
    series = () if run.estimate is None else run.estimate.T
    estimates = dict(zip(run.estimated, series, strict=True))
    groups: dict[str, dict[str, Array]] = {}
    for name in run.states:
        label = _QUANTITIES.get(_plotting.unit_of(name), "state (A or V)")
        groups.setdefault(label, {})[name] = run[name]
    values = {name: (x, _true(run, name)) for name, x in run.parameters.items()}
    mean = run.mean_output if run.switched else None

    panels = [partial(figure.output, run["v_out"], mean, run.reference)]
    panels += [partial(figure.states, label, true, estimates) for label, true in groups.items()]
    panels += [partial(figure.parameter, name, *x) for name, x in values.items() if name in PLACES]
    if learned := {name: x for name, x in values.items() if name not in PLACES}:
        panels.append(partial(figure.values, learned))
    if estimates:
        panels.append(partial(figure.error, run.estimation_error(), run.converged_at))
    return [*panels, partial(figure.duty, run.duty, trips_of(run))]
