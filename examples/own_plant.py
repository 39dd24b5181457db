"""
A loop around your own plant
============================

The regulator is stepped by hand, around a switched boost that SciPy integrates.
"""

import numpy as np
from matplotlib import pyplot
from scipy.integrate import solve_ivp

import pbcobs

L, C, R_L, V_IN, PERIOD = 470e-6, 100e-6, 0.3, 12.0, 20e-6


def circuit(_t, state, switch_on, r_load):
    i, v = state
    di = V_IN - R_L * i - (0 if switch_on else v)
    return di / L, ((0 if switch_on else i) - v / r_load) / C


boost = pbcobs.topology("boost", L=L, C=C, r_L=R_L, r_load=24, v_in=V_IN)
observer = pbcobs.TrackingGPEBO(boost, PERIOD, unknown="r_load", pwm="trailing")
controller = pbcobs.PIPBC(boost, PERIOD, reference=24.0, limits=(0, 0.9))
regulator = pbcobs.Regulator(controller, observer, delay=1)

state, duty, adc = np.array([0.0, V_IN]), regulator.duty, np.random.default_rng(0)
rows = []
for k in range(1500):
    next_duty = regulator.step(state[1] + adc.normal(0, 0.01))  # takes effect a period later
    rows.append((1e3 * k * PERIOD, state[0], regulator.estimate[0]))
    r_load = 24 if k < 750 else 16
    for switch_on, share in ((True, duty), (False, 1 - duty)):
        state = solve_ivp(circuit, (0, share * PERIOD), state, args=(switch_on, r_load)).y[:, -1]
    duty = next_duty

print(f"v_out {state[1]:.2f} V, load {observer.parameters['r_load']:.2f} Ω")
print(f"current {state[0]:.3f} A, estimated {regulator.estimate[0]:.3f} A")

t, true, estimated = np.transpose(rows)
pyplot.plot(t, true, lw=5, alpha=0.3, label="true")
pyplot.plot(t, estimated, "C0", label="estimated from v_out")
pyplot.gca().set(xlabel="time (ms)", ylabel="inductor's current (A)")
pyplot.legend()
pyplot.show()
