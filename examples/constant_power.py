"""
An adaptive PI-PBC for a constant power
=======================================

A law of your own reads the power from its observer. SciPy integrates the switched boost.
"""

import numpy as np
from matplotlib import pyplot
from scipy.integrate import solve_ivp

import pbcobs

L, C, R_L, R, V_IN, DT, KP, KI = 470e-6, 100e-6, 0.3, 100.0, 12.0, 20e-6, 0.004, 0.05


class AdaptivePIPBC(pbcobs.Controller):
    def __init__(self, observer, reference):
        super().__init__(DT, reference, limits=(0, 0.9))
        self.observer, self.integral, self.signals = observer, 0.0, {"storage": 0.0}

    def step(self, state):
        (i, v), v_star = state, self.reference
        power = v_star * (v_star / R + self.observer.parameters["p_load"] / max(v, v_star / 2))
        i_star = (V_IN - np.sqrt(max(V_IN**2 - 4 * R_L * power, 0))) / (2 * R_L)
        passive_output = v_star * i - i_star * v
        self.integral += DT * passive_output
        energy = L * (i - i_star) ** 2 + C * (v - v_star) ** 2 + KI * self.integral**2
        self.signals = {"storage": energy / 2}
        return 1 - (V_IN - R_L * i_star) / v_star - KP * passive_output - KI * self.integral


def circuit(_t, z, off, power):
    return (V_IN - R_L * z[0] - off * z[1]) / L, (off * z[0] - z[1] / R - power / z[1]) / C


boost = pbcobs.topology("boost", L=L, C=C, r_L=R_L, r_load=R, v_in=V_IN)
observer = pbcobs.TrackingGPEBO(boost, DT, unknown="p_load", pwm="center")
regulator = pbcobs.Regulator(law := AdaptivePIPBC(observer, 24.0), observer)
z, adc, rows = np.array([1.0, 24.0]), np.random.default_rng(0), []
for k in range(1500):
    u, power = regulator.step(z[1] + adc.normal(0, 0.005)), 10 if k < 750 else 25
    found = observer.parameters["p_load"], regulator.estimate[0]
    rows.append((1e3 * k * DT, power, z[0], *found, law.signals["storage"]))
    for off, share in ((1, (1 - u) / 2), (0, u), (1, (1 - u) / 2)):
        z = solve_ivp(circuit, (0, share * DT), z, args=(off, power)).y[:, -1]

t, *series, storage = np.transpose(rows)
print("power {1:.1f} W, estimated {3:.1f}; current {2:.2f} A, estimated {4:.2f}".format(*rows[-1]))
_, axes = pyplot.subplots(3, sharex=True)
for k, label in enumerate(("power (W)", "current (A)")):
    axes[k].plot(t, series[k], "0.7", t, series[k + 2], "C0--")
    axes[k].set_ylabel(label)
axes[0].legend(["true", "estimated from v_out"], loc="upper left")
axes[2].semilogy(t, storage)
axes[2].set(xlabel="time (ms)", ylabel="storage function (J)")
pyplot.show()
