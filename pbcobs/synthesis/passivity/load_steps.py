"""The fast gains in large signals: the filter opens up at a jump, and the duty saturates."""

import contextlib
import dataclasses
import math

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter import conduction
from pbcobs.observers.adaptive import with_tuning
from pbcobs.sampling.periodic import boundary_load
from pbcobs.simulation.events import Event
from pbcobs.simulation.simulate import simulate
from pbcobs.synthesis.corners import Corner
from pbcobs.synthesis.passivity.boards import everywhere, learned_boards
from pbcobs.synthesis.passivity.controller import LearningPIPBC
from pbcobs.synthesis.passivity.plan import Plan, learning_for
from pbcobs.synthesis.passivity.shares import shared_currents, sharing_of
from pbcobs.synthesis.passivity.weights import Tuning
from pbcobs.synthesis.specification import Specification

_STAGE = 20  # radians, after which a good loop has long settled
_FINEST = 100  # steps in a radian; finer ones change nothing but the time that this takes
_LIGHT = 10  # times the heaviest load's resistance, if the range goes so far
_POWER = 0.25  # of the full load, as constant power beside half of it, unless more was asked for
_DEAD_TIME = 0.005  # of a period, on the boards that are not nominal
_MOST_BOARDS = 5
_NEVER = 10**9  # periods in a row of a window, so that nothing is learned


class LoadSteps:
    """Boards that the regulator takes for nominal, each through steps of its load."""

    span = _STAGE  # of each, in √(LC)

    def __init__(self, spec: Specification) -> None:
        if spec.knows_load:  # the gains are chosen as if it could step
            spec = dataclasses.replace(spec, r_load=(spec.r_load[0], 2 * spec.r_load[0]))
        coarser = max(spec.radian / spec.step / _FINEST, 1)
        self._synchronous = not spec.circuit.model.diodes
        if coarser > 1 or spec.periods > 1 or self._synchronous:  # averaged, which is far quicker
            noise = spec.noise / math.sqrt(coarser)
            spec = dataclasses.replace(
                spec, dt=spec.step * coarser, periods=1, pwm=None, noise=noise
            )
        self.spec = spec = dataclasses.replace(
            spec, soft_start=_STAGE / 4 * spec.radian, converter=spec.nominal
        )
        learned = everywhere(spec, learned_boards(spec)).each
        loaded = [c for c in learned if c.r_load == spec.r_load[0]]
        # Each board takes the next operating point, so that a few runs meet them all.
        boards = list({str(c.factors): None for c in loaded})
        own = [[c for c in loaded if str(c.factors) == board] for board in boards]
        self.corners = [each[k % len(each)] for k, each in enumerate(own)] + own[0][1:]
        del self.corners[_MOST_BOARDS:]
        self._plants = [corner.converter(spec.nominal) for corner in self.corners]
        self._events = [self._steps(corner) for corner in self.corners]
        self._sums = shared_currents(spec, sharing_of(spec))
        self._observer = with_tuning(dataclasses.replace(learning_for(spec), block=_NEVER))
        self._stage = round(_STAGE / spec.turn)

    @property
    def loads(self) -> tuple[float, float]:
        """Those that the nominal board steps between, in Ω."""
        return self.spec.r_load[0], self._events[0][0].changes["r_load"]

    def _steps(self, corner: Corner) -> list[Event]:
        """Down to a light load that keeps the diodes conducting, back, and to a constant power."""
        spec, heaviest = self.spec, self.spec.r_load[0]
        boundary = math.inf
        with contextlib.suppress(
            ValueError
        ):  # with several duties it needs the topology's own rule
            if spec.pwm:
                boundary = boundary_load(corner.converter(spec.nominal), spec.dt, corner.reference)
        light = max(min(_LIGHT * heaviest, spec.r_load[1], boundary / 2), 2 * heaviest)
        power = {"r_load": 2 * heaviest, "p_load": _POWER * corner.reference**2 / heaviest}
        if spec.p_load:
            power = {"r_load": spec.r_load[1], "p_load": spec.p_load}
        steps = {"r_load": light}, {"r_load": heaviest}, power
        return [
            Event(k * round(_STAGE / spec.turn) * spec.step, **step)
            for k, step in enumerate(steps, 1)
        ]

    def errors(self, tuning: Tuning) -> tuple[Array, Array]:
        """Return the output's errors as shares, by board, step and time; and the sharing's."""
        spec, errors, shares = self.spec, [], []
        controller, observer = LearningPIPBC(Plan(spec, tuning, tuning, 0.0)), self._observer
        for corner, plant, events in zip(self.corners, self._plants, self._events, strict=True):
            controller.reference = corner.reference
            with conduction.recorded():
                run = simulate(
                    plant,
                    controller,
                    observer,
                    duration=4 * self._stage * spec.step,
                    initial=plant.equilibrium(spec.references_at(corner.reference)).state,
                    events=events,
                    pwm=spec.pwm,
                    noise=spec.noise,
                    seed=0,
                    dead_time=_DEAD_TIME * spec.step * (self._synchronous and bool(corner.factors)),
                    measure_v_in=bool(spec.measure_v_in),
                )
            errors.append((run.mean_output / corner.reference - 1).reshape(4, -1)[1:])
            sums = (run.state @ self._sums.T).reshape(4, self._stage, -1)[1:]
            shares.append(sums - sums[:, -1:])
        return np.nan_to_num(errors, nan=1e6), np.nan_to_num(shares, nan=1e6)
