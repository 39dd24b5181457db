"""The run on which observers are compared: a start-up and a reference step, under the PI-PBC."""

from collections.abc import Callable

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs.control.pipbc import PIPBC
from pbcobs.converter.topology import storage_values
from pbcobs.experiments.scenario import Scenario
from pbcobs.observers.base import Observer
from pbcobs.observers.emulator import Emulator
from pbcobs.observers.setting import Measure, Setting
from pbcobs.observers.tuning import require_observable
from pbcobs.simulation.events import Event
from pbcobs.simulation.simulate import simulate

Maker = Callable[..., Observer]

STILL_OFF = 0.05  # the error of the model alone, as a share, at which a run's late part begins


class Samples:
    """One run of a scenario, with `measure`, `noise`, `error` and `seed` as for `compare`.

    Attributes
    ----------
    run : Trajectory
        The truth.
    y : numpy.ndarray, shape (N, p)
        What the observers are given beside its duties, in V and A.
    late : int
        The last row in which the model alone is still 5 % off because of its unknown start.
    """

    def __init__(
        self, scenario: Scenario, measure: Measure, noise: float, error: float, seed: int | None
    ) -> None:
        self.converter, self.dt = converter, dt = scenario.converter, scenario.dt
        self.noise = _checks.non_negative("noise", noise)
        if not abs(error := _checks.real("error", error)) < 1:
            raise ValueError(f"error must be a share below 1, such as 0.1 or 10%, got {error!r}")
        values = storage_values(converter)
        if error and not values:
            raise ValueError("error applies to values named L… and C…, and this converter has none")
        require_observable(setting := Setting.of(converter, dt, measure, None, None))
        self.measure, self.error = setting.measure, abs(error)

        wrong = {name: x * (1 + error * (-1) ** k) for k, (name, x) in enumerate(values.items())}
        self.rest = converter.equilibrium(scenario.references)
        lower = 0.9 * np.atleast_1d(self.rest.duty)
        state = converter.steady_state(lower).state
        second = {x: converter.model().output(x, lower) @ state for x in scenario.references}
        self.run = run = simulate(
            converter.replace(**wrong),
            PIPBC(converter, dt, scenario.references),
            duration=scenario.duration,
            initial=0.5 * self.rest.state,
            events=[Event(scenario.duration / 2, reference=second)],
        )
        series = {**dict(zip(run.states, run.state.T, strict=True)), **run.outputs}
        exact = np.column_stack([series[name] for name in self.measure])
        self.y = exact + self.noise * np.random.default_rng(seed).standard_normal(exact.shape)

        told, untold = (
            self.replay(Emulator(converter, dt, measure=self.measure, initial=start))
            for start in (run.state[0], None)
        )
        self.late = int(np.flatnonzero(self.shares(told - untold) > STILL_OFF).max(initial=0))

    def observer(self, name: str, make: Maker) -> Observer:
        """Make one for these samples. It is told `measure` unless that is ``v_out`` alone."""
        told = {} if self.measure == ("v_out",) else {"measure": self.measure}
        made = make(self.converter, self.dt, **told) if callable(make) else None
        if not isinstance(made, Observer):
            raise TypeError(f"{name!r} must make an Observer from (converter, dt), got {make!r}")
        if (made.dt, made.measure, made.pwm) != (self.dt, self.measure, None):
            raise ValueError(
                f"{name!r} must have dt={self.dt!r}, measure={self.measure!r} and pwm=None, "
                "as all have"
            )
        return made

    def replay(self, observer: Observer) -> Array:
        """Return an observer's estimates, in A and V."""
        return observer.run(self.run.duty, self.y[:, 0] if len(self.measure) == 1 else self.y)

    def shares(self, errors: Array) -> Array:
        """Return each row's worst error, as a share of that state's peak."""
        return (np.abs(errors) / np.abs(self.run.state).max(axis=0)).max(axis=1)
