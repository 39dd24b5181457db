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


class Adapting(pbcobs.Controller):
    """Certainty equivalence for a boost, on the load that its observer estimates."""

    def __init__(self, observer, reference):
        super().__init__(observer.dt, reference, limits=(0, 0.9))
        self.hold(observer)

    def hold(self, observer):
        self.observer = observer

    def load(self):
        return self.observer.parameters["r_load"]

    def step(self, state):
        current = self.reference**2 / self.load() / 12
        self.signals = {"load": self.load(), "error": state - [current, self.reference]}
        return np.clip(1 - 12 / self.reference - 0.03 * (state[0] - current), 0, 0.9)


class Nested(Adapting):
    def hold(self, observer):
        self.parts = {"inner": [observer]}

    def load(self):
        return self.parts["inner"][0].parameters["r_load"]


class Tracker(pbcobs.TrackingGPEBO):
    def load(self):
        return self.parameters["r_load"]


class Bound(Adapting):
    def hold(self, observer):
        self.load = observer.load


class Scheduled(pbcobs.PIPBC):
    def __init__(self, observer, reference, **gains):
        super().__init__(observer.converter, observer.dt, reference, **gains)
        self.observer = observer

    def step(self, state):
        self.signals["load"] = load = self.observer.parameters["r_load"]
        return np.clip(super().step(state) + 0.2 / load, 0, 1)


class Watching(Mine):
    """An observer that holds its law, and shares a list with it."""

    def __init__(self, converter, law):
        super().__init__(converter, law.dt)
        self.law, self.integral, law.observer = law, law.integral, self

    def update(self, y):
        self.signals = {"held": self.law.integral[0], "shared": self.integral[0]}
        self.z[0] += self.law.integral[0] + self.integral[0]
        return super().update(y)
