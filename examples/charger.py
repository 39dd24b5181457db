"""Charge a lead-acid battery at a constant 8 A, and then at a constant 14.4 V."""

from pathlib import Path

import numpy as np

import pbcobs

charger = pbcobs.from_netlist(Path(__file__).with_name("charger.cir"))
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
