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
from pbcobs.synthesis.family import DUTY, MEAN, SAMPLES
from pbcobs.synthesis.loops import Loops, closed, plants_of
from pbcobs.synthesis.passivity.plan import Poles
from pbcobs.synthesis.riccati import kalman_gain, transposed
from pbcobs.synthesis.specification import Specification

_FORGET = 1e-5  # in a radian: one sample cannot tell two constants apart, so they must not last


class SmallSignal:
    """Some corners, each beside the nominal model at its input and its load.

    The filter's x is the state, then what it adds to the duty, the input and the load's current.
    """

    def __init__(self, spec: Specification, corners: Corners, agility: Agility) -> None:
        self.spec, self.corners, self.agility = spec, corners, agility
        self._model, self._plant = _models(spec, corners), plants_of(spec, corners)

    @functools.cached_property
    def _filter(self) -> tuple[Array, Array]:
        """The transition of x, and the steady Kalman gain."""
        spec, agility, n = self.spec, self.agility, self.spec.circuit.n
        A = np.tile(
            np.diag(
                np.r_[np.ones(n), 1 / (1 + spec.turn * np.array([agility.leak, _FORGET, _FORGET]))]
            ),
            (len(self._model), 1, 1),
        )
        A[:, :n] += self._model[:, :n]
        row = at_duty(spec.circuit.row("v_out"), spec.point[1])
        noise = max(spec.relative_noise, 1e-5)
        alike = (
            spec.circuit.unit
            / np.abs(row * spec.circuit.unit).max()
            * abs(spec.reference)
            / spec.scale
        )
        line = 0 if spec.measure_v_in else agility.line
        drift = np.r_[agility.state * noise * alike, agility.offset, line, agility.load]
        sensor = self._model[:, n + SAMPLES :][:, :1]
        return A, kalman_gain(A, sensor / noise, np.diag(spec.turn * drift**2)) / noise

    def _law(self, poles: Poles) -> tuple[Array, Array, Array]:
        """Return the duty's gain on the state, and on what the target is for.

        The third is the estimated mean output's error, likewise. The aim comes last.
        """
        spec, n, model = self.spec, self.spec.circuit.n, self._model
        circuit, volts = spec.circuit, abs(spec.reference)
        balance = model[:, : n + MEAN + 1]
        aim = np.broadcast_to(-np.eye(n + 1)[:, n:], (len(model), n + 1, 1))
        moves = -np.linalg.solve(
            balance[..., : n + 1], np.concatenate([balance[..., n:], aim], axis=2)
        )  # of z* and u*
        B, A = model[:, :n, n + DUTY, None], np.eye(n) + model[:, :n, :n]
        storage = np.linalg.inv(circuit.model.Q)
        capacitor = at_duty(circuit.row("v_out"), spec.point[1]) * ~is_current(circuit.model)
        row = capacitor * spec.scale / volts

        slope = (
            balance[:, n, n] - (balance[:, n:, :n] @ np.linalg.solve(model[:, :n, :n], B))[:, 0, 0]
        )
        pole = poles.voltage * spec.turn
        wrong_way = np.maximum(-(row @ B)[:, 0] / slope, 0)
        lowered = pole / (1 + 2 * pole * wrong_way / spec.turn**2)
        # A low output is met as a load would be: by a current that the port draws.
        drawn = (lowered * (capacitor @ storage @ capacitor) * volts / spec.step / spec.full_load)[
            :, None, None
        ] * row

        G = transposed(storage * spec.scale * spec.scale[:, None] @ B)
        damping = poles.damping * spec.turn
        gain = damping / (1 + damping) * G @ A / (G @ B)
        on_state = (moves[:, n:, [PORT]] + gain @ moves[:, :n, [PORT]]) @ drawn - gain
        mean = model[:, n : n + MEAN + 1, :n]
        error = np.concatenate([mean, np.eye(4)[3] - mean @ moves[:, :n]], axis=2)
        return on_state, moves[:, n:] - on_state @ moves[:, :n], error

    def loops(self, poles: Poles, lag: float = 0.0) -> Loops:
        """Close them, with the sample behind a filter whose pole is `lag`."""
        spec, model, n = self.spec, self._model, self.spec.circuit.n
        (A, kalman), (on_state, on_target, error) = self._filter, self._law(poles)
        follow = -math.expm1(-poles.follow * spec.turn)

        def step(memory: Array, y: Array, v_in: Array, duty: Array, told: Array) -> list[Array]:
            def predicted(u: Array) -> Array:
                known = model[:, :n, [n + DUTY, n + LINE]] @ np.concatenate([u, v_in], axis=1)
                return A @ x + np.pad(known, ((0, 0), (0, 3), (0, 0)))

            x, target, trim, last = np.split(memory, [n + 3, n + 6, n + 7], axis=1)
            y = y + lag * (last - y)
            sensor = model[:, n + SAMPLES :][:, :1]
            innovation = y - sensor @ x - sensor[..., [n + DUTY]] * told
            x = x + kalman @ innovation
            seen = predicted(duty) if spec.delay else x
            target = target + follow * (seen[:, n:] - target)
            aimed = np.concatenate([target + np.eye(3)[:, [LINE]] * v_in, trim], axis=1)
            following = on_state @ seen[:, :n] + on_target @ aimed
            mean = error @ np.concatenate([seen[:, :n], aimed], axis=1)
            trim = trim - poles.trim * spec.turn * (mean + innovation)
            return [following, seen if spec.delay else predicted(following), target, trim, y]

        return closed(spec, self._plant, n + 8, step)


@functools.lru_cache(maxsize=2)
def _models(spec: Specification, corners: Corners) -> Array:
    nominal = [dataclasses.replace(corner, factors={}, p_load=0.0) for corner in corners.each]
    return per_unit(spec, Corners.of(spec, nominal).jacobian)
