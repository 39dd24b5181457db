"""Observers and laws as users write them, in a module that a new process can import."""

import numpy as np

import pbcobs

GAIN, OFFSET = np.array([0.05, 0.2]), np.array([0.1, 0.0])


class Mine(pbcobs.Observer):
    def __init__(self, converter, dt):
        super().__init__(converter, dt)
        self.z = np.array([0.5, 2.0])

    def update(self, y):
        self.z += GAIN * (y - self.z[1])
        return self.z

    def predict(self, u, dt=None, v_in=None):
        A, b = pbcobs.period_map(self.converter, dt or self.dt, u)
        self.z = A @ self.z + b


class MyLaw(pbcobs.Controller):
    def __init__(self, dt, reference):
        super().__init__(dt, reference)
        self.integral = [0.0]

    def step(self, state):
        self.integral[0] += 5 * self.dt * (self.reference - state[1])
        return np.clip(0.5 + self.integral[0] - 0.02 * state[0], 0, 1)


class OtherUpdate(pbcobs.GPEBO):
    def update(self, y):
        return super().update(y) + OFFSET


class OtherPredict(pbcobs.GPEBO):
    def predict(self, u, dt=None, v_in=None):
        return super().predict(0.9 * u, dt, v_in)


class OtherStep(pbcobs.GPEBO):
    def step(self, u, y):
        return super().step(u, y) + OFFSET


class OtherLaw(pbcobs.PIPBC):
    def step(self, state):
        return 0.95 * super().step(state)
