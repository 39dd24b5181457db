"""The fast gains in large signals: the filter's gain rises at a jump, and the duty saturates."""

import contextlib
import copy
import dataclasses
import math

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel import kernel, records
from pbcobs.control.regulator import Regulator
from pbcobs.converter.topology import circuit_of
from pbcobs.observers.adaptive import with_tuning
from pbcobs.sampling.periodic import boundary_load
from pbcobs.sampling.plant import Conditions, knee_for, plant_of
from pbcobs.simulation.sensing import errors_of, streams_of
from pbcobs.synthesis.corners import Corner
from pbcobs.synthesis.passivity.boards import everywhere, learned_boards
from pbcobs.synthesis.passivity.controller import LearningPIPBC
from pbcobs.synthesis.passivity.plan import Plan, learning_for
from pbcobs.synthesis.passivity.shares import shared_currents, sharing_of
from pbcobs.synthesis.passivity.weights import Tuning
from pbcobs.synthesis.specification import Specification

_STAGE = 20  # √(LC) between two steps of the load, in which a good loop has long settled
_FINEST = 100  # steps in √(LC); finer ones change nothing but the time that this takes
_LIGHT = 10  # times the heaviest load's resistance, if the range goes so far
_POWER = 0.25  # of the full load, as constant power beside half of it, unless more was asked for
_DEAD_TIME = 0.005  # of a period, on the boards that are not nominal
_MOST_BOARDS = 5
_NEVER = 10**9  # periods in a row of a window, so that nothing is learned


class LoadSteps:
    """Boards that the regulator takes for nominal, each through steps of its load.

    The kernel is run directly, so that all candidates share the plants.
    """

    span = _STAGE  # of each stage, in √(LC)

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
        boards = dict.fromkeys(str(c.factors) for c in loaded)
        own = [[c for c in loaded if str(c.factors) == board] for board in boards]
        self.corners = [each[k % len(each)] for k, each in enumerate(own)] + own[0][1:]
        del self.corners[_MOST_BOARDS:]
        self.loads = spec.r_load[0], self._light(self.corners[0])  # of the nominal board, in Ω
        self._boards = [self._board(corner) for corner in self.corners]
        self._sums = shared_currents(spec, sharing_of(spec))
        idle = dataclasses.replace(learning_for(spec), block=_NEVER, tolerances={})
        self._observer = with_tuning(idle)
        self._stage = round(_STAGE / spec.turn)

    def _light(self, corner: Corner) -> float:
        """Return a light load that keeps the diodes conducting, in Ω."""
        spec, heaviest, boundary = self.spec, self.spec.r_load[0], math.inf
        with contextlib.suppress(ValueError):  # several duties need the topology's own rule
            if spec.pwm:
                boundary = boundary_load(corner.converter(spec.nominal), spec.dt, corner.reference)
        return max(min(_LIGHT * heaviest, spec.r_load[1], boundary / 2), 2 * heaviest)

    def _board(self, corner: Corner) -> tuple[Array, list[records.Plant]]:
        """Return its first state, and the plant of each stage."""
        spec, heaviest, board = self.spec, self.spec.r_load[0], corner.converter(self.spec.nominal)
        dead_time = _DEAD_TIME * spec.step * (self._synchronous and bool(corner.factors))
        power = 2 * heaviest, _POWER * corner.reference**2 / heaviest
        if spec.p_load:
            power = spec.r_load[1], spec.p_load
        loaded, light, powered = (
            plant_of(
                circuit_of(board.replace(r_load=r_load)),
                spec.dt,
                spec.pwm,
                spec.measure,
                conditions=Conditions(p_load=p_load, dead_time=dead_time),
                knee=knee_for(corner.reference),
            )
            for r_load, p_load in ((heaviest, 0), (self._light(corner), 0), power)
        )
        state = board.equilibrium(spec.references_at(corner.reference)).state
        return state, [loaded, light, loaded, powered]

    def regulator(self, tuning: Tuning) -> Regulator:
        """Return a regulator that has those weights from the start."""
        controller = LearningPIPBC(Plan(self.spec, tuning, tuning, 0.0))
        return Regulator(controller, copy.copy(self._observer))

    def errors(self, regulator: Regulator, board: int) -> tuple[Array, Array]:
        """Return a board's relative errors of output and of current sharing, by stage and time."""
        spec, corner, (initial, plants) = self.spec, self.corners[board], self._boards[board]
        controller = copy.copy(regulator.controller)  # the kernel copies only the observer
        if controller.reference != corner.reference:  # checking it takes a solve
            controller.reference = corner.reference
        setup = records.Setup(
            regulator=regulator,
            predictor=None,
            initial=initial,
            errors=errors_of(spec.noise, 0, 0, 1, len(spec.measure)),
            resolution=np.zeros(len(spec.measure)),
            steps=4 * self._stage,
            every=1,
            repeats=1,
            delay=spec.delay,
            measuring=bool(spec.measure_v_in),
        )
        streams = streams_of(setup.errors, 0)
        run = kernel.Simulation(controller, setup, streams, plants[0], None, None)
        for plant in plants:
            run.connect(plant)
            run.run(self._stage)
        errors = (run.series["mean"][:, 0] / corner.reference - 1).reshape(4, -1)[1:]
        sums = (run.series["state"] @ self._sums.T).reshape(4, self._stage, -1)[1:]
        return np.nan_to_num(errors, nan=1e6), np.nan_to_num(sums - sums[:, -1:], nan=1e6)
