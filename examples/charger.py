"""
A battery charger
=================

Charge a lead-acid battery at a constant 8 A, and then at a constant 14.4 V.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import pbcobs

charger = pbcobs.from_netlist(Path(sys.argv[0]).with_name("charger.cir"))
regulator = pbcobs.design(
    charger, 5e-6, 14.4, measure=("v_out", "i_L"), current_limit={"i_L": 8.0}, protection=True
)

# Hours of charging are squeezed into 100 ms: the battery's own voltage rises in small steps.
times, cells = np.linspace(0.01, 0.1, 91), np.linspace(12.4, 14.3, 91)
run = pbcobs.simulate(
    charger,
    regulator.controller,
    regulator.observer,
    duration=0.11,
    events=[pbcobs.Event(time, Vbat=volts) for time, volts in zip(times, cells, strict=True)],
    pwm="center",
)
for k in range(1900, len(run.t), 2000):
    print(f"{1e3 * run.t[k]:5.1f} ms  {run.mean_output[k]:5.2f} V  {run.state[k, 0]:4.1f} A")

_, (voltage, current) = pyplot.subplots(2, sharex=True, layout="constrained")
voltage.plot(1e3 * run.t, run.mean_output)
voltage.set(ylabel="output (V)")
current.plot(1e3 * run.t, run.state[:, 0])
current.set(xlabel="time (ms)", ylabel="charging current (A)")
pyplot.show()
