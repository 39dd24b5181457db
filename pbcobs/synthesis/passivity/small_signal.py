"""The step of the kernel's passivity/ in small signals, per unit and in continuous conduction."""

import dataclasses
import functools
import math

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.model import at_duty, is_current
from pbcobs.observers.learning import Agility
from pbcobs.sampling.maps import LINE, PORT
from pbcobs.synthesis.compensator import per_unit
from pbcobs.synthesis.corners import Corners
from pbcobs.synthesis.family import MEAN, SAMPLES, duty_columns
from pbcobs.synthesis.loops import Loops, closed, plants_of
from pbcobs.synthesis.passivity.boards import linearised
from pbcobs.synthesis.passivity.plan import Poles
from pbcobs.synthesis.passivity.shares import sharing_of
from pbcobs.synthesis.riccati import kalman_gain, transposed
from pbcobs.synthesis.specification import Specification

_FORGET = 1e-5  # in a radian: one sample cannot tell two constants apart, so they must not last
_STATIC = 0.01  # radians: slower than this the filter only trades them, whatever the gains are


class SmallSignal:
    """Some corners, each beside the nominal model at its input and its load.

    The filter's x has the columns of a Jacobian: the state, and then what it adds to the duty, the
    input, the load's current and any other duties.
    """

    def __init__(self, spec: Specification, corners: Corners, agility: Agility) -> None:
        self.spec, self.corners, self.agility = spec, corners, agility
        self._model, self._plant = _models(spec, corners), plants_of(spec, corners)
        self._duties = duty_columns(self._model, spec.circuit.n)

    @functools.cached_property
    def _filter(self) -> tuple[Array, Array]:
        """The transition of x, and the steady Kalman gain."""
        spec, agility, n = self.spec, self.agility, self.spec.circuit.n
        others = np.ones(spec.circuit.m - 1)
        leaks = np.r_[np.zeros(n), agility.leak, _FORGET, _FORGET, agility.leak * others]
        A = np.tile(np.diag(1 / (1 + spec.turn * leaks)), (len(self._model), 1, 1))
        A[:, :n] += self._model[:, :n]

        names, noises = [spec.measure[k] for k in spec.channels], spec.least_noise[spec.channels]
        state = agility.of_states(spec.circuit, names, noises) / spec.scale
        line = 0 if spec.measure_v_in else agility.line
        drift = np.r_[state, agility.offset, line, agility.load, agility.offset * others]
        sensor, noise = self._model[:, n + SAMPLES :], noises[0] / abs(spec.reference)
        return A, kalman_gain(A, sensor / noise, np.diag(spec.turn * drift**2)) / noise

    @functools.cached_property
    def _moves(self) -> Array:
        """How z* and u* move with what the target is for, and lastly with the aim."""
        spec, n, m, model = self.spec, self.spec.circuit.n, self.spec.circuit.m, self._model
        rule = sharing_of(spec).gradients(*spec.point)[1:] * np.r_[spec.scale, np.ones(m)]
        balance, given = np.zeros((len(model), n + m, n + m)), np.zeros((len(model), n + m, m + 3))
        balance[:, : n + 1] = model[:, : n + MEAN + 1][..., [*range(n), *self._duties]]
        balance[:, n + 1 :] = rule
        given[:, : n + 1, :-1], given[:, n, -1] = -model[:, : n + MEAN + 1, n:], 1
        return np.asarray(np.linalg.solve(balance, given))

    def _law(self, poles: Poles) -> tuple[Array, Array, Array]:
        """Return the duties' gain on the state, and on what the target is for.

        The third is the estimated mean output's error, likewise. The aim comes last.
        """
        spec, n, model, moves = self.spec, self.spec.circuit.n, self._model, self._moves
        circuit, volts = spec.circuit, abs(spec.reference)
        B, A = model[:, :n, self._duties], np.eye(n) + model[:, :n, :n]
        storage = np.linalg.inv(circuit.model.Q)
        capacitor = at_duty(circuit.row("v_out"), spec.point[1]) * ~is_current(circuit.model)
        row = capacitor * spec.scale / volts

        pole = poles.voltage * spec.turn
        wrong_way = np.maximum(-(row @ B * moves[:, n:, -1]).sum(axis=1), 0)
        lowered = pole / (1 + 2 * pole * wrong_way / spec.turn**2)
        # A low output is met as a load would be: by a current that the port draws.
        per_volt = (capacitor @ storage @ capacitor) * volts / spec.step / spec.full_load
        drawn = (lowered * per_volt)[:, None, None] * row

        G = transposed(storage * spec.scale * spec.scale[:, None] @ B)
        damping = poles.damping * spec.turn
        gain = damping / (1 + damping) * G @ A / np.abs(G @ B).sum(axis=2, keepdims=True)
        on_state = (moves[:, n:, [PORT]] + gain @ moves[:, :n, [PORT]]) @ drawn - gain
        mean, aim = model[:, n : n + MEAN + 1, :n], np.eye(moves.shape[2])[-1]
        error = np.concatenate([mean, aim - mean @ moves[:, :n]], axis=2)
        return on_state, moves[:, n:] - on_state @ moves[:, :n], error

    def loops(self, poles: Poles, lag: float = 0.0) -> Loops:
        """Close them, with the samples behind a filter whose pole is `lag`."""
        spec, model, n = self.spec, self._model, self.spec.circuit.n
        (A, kalman), (on_state, on_target, error) = self._filter, self._law(poles)
        follow, rest = -math.expm1(-poles.follow * spec.turn), spec.circuit.m + 2
        ends = np.cumsum([n + rest, rest, 1, len(spec.channels)])

        def step(memory: Array, y: Array, v_in: Array, duty: Array, told: Array) -> list[Array]:
            def predicted(u: Array) -> Array:
                known = model[:, :n, [*self._duties, n + LINE]] @ np.concatenate([u, v_in], axis=1)
                return A @ x + np.pad(known, ((0, 0), (0, rest), (0, 0)))

            x, target, trim, last = np.split(memory, ends[:-1], axis=1)
            y = y + lag * (last - y)
            sensor = model[:, n + SAMPLES :]
            innovation = y - sensor @ x - sensor[..., self._duties] @ told
            x = x + kalman @ innovation
            seen = predicted(duty) if spec.delay else x
            target = target + follow * (seen[:, n:] - target)
            aimed = np.concatenate([target + np.eye(rest)[:, [LINE]] * v_in, trim], axis=1)
            following = on_state @ seen[:, :n] + on_target @ aimed
            mean = error @ np.concatenate([seen[:, :n], aimed], axis=1)
            trim = trim - poles.trim * spec.turn * (mean + innovation[:, :1])
            return [following, seen if spec.delay else predicted(following), target, trim, y]

        loops = closed(spec, self._plant, int(ends[-1]), step)
        return dataclasses.replace(loops, slowest=_STATIC * spec.turn)


@functools.lru_cache(maxsize=2)
def _models(spec: Specification, corners: Corners) -> Array:
    nominal = [dataclasses.replace(corner, factors={}, p_load=0.0) for corner in corners.each]
    return per_unit(spec, linearised(spec, nominal).jacobian)
