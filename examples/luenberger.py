"""A Luenberger observer beside GPEBO
=================================="""

import numpy as np
from matplotlib import pyplot
from scipy.signal import place_poles

import pbcobs


class Luenberger(pbcobs.Observer):
    """The exact sampled model, corrected with a fixed gain that is placed at half duty."""

    def __init__(self, converter, dt, rate=3000.0):
        super().__init__(converter, dt)
        A, _ = pbcobs.period_map(converter, dt, 0.5)
        self.model = converter.model()
        self.C = self.model.output("v_out", 0.5)
        poles = np.exp(-rate * dt * np.linspace(1, 2, len(A)))
        self.gain = place_poles(A.T, (self.C @ A)[:, None], poles).gain_matrix[0]
        self.z = np.zeros(len(A))

    def update(self, y):
        if not np.isnan(y):
            self.z = self.z + self.gain * (y - self.C @ self.z)
        return self.z

    def predict(self, u, dt=None, v_in=None):
        converter = self.converter if v_in is None else self.converter.replace(v_in=v_in)
        A, b = pbcobs.period_map(converter, dt or self.dt, u)
        self.z = A @ self.z + b
        self.C = self.model.output("v_out", u)  # the ESR's drop depends on the duty
        return self.z


if __name__ == "__main__":
    result = pbcobs.compare(pbcobs.example("boost"), {"Luenberger": Luenberger}, duration=0.02)
    print(f"Luenberger: within 1 % after {result.scores['Luenberger'].within_1_percent:.2g} s")
    result.plot()
    pyplot.show()
