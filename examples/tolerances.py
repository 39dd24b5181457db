"""
A tolerance study
=================

How component tolerances and noise spread the Ćuk's start-up.
"""

import pandas as pd
from matplotlib import pyplot

import pbcobs

cuk, dt = pbcobs.example("cuk"), 10e-6
table = pbcobs.sweep(
    cuk,
    pbcobs.PIPBC(cuk, dt, reference=-15.0),
    pbcobs.TrackingGPEBO(cuk, dt, unknown="r_load"),
    duration=0.05,
    grid={"noise": [0.0, 0.02, 0.1]},
    tolerances={"L1": 0.1, "L2": 0.1, "C1": 0.2, "C2": 0.2, "r_load": 0.2},
    runs=100,
    seed=1,
)
print(pd.DataFrame(table).groupby("noise")[["settling_time", "overshoot", "steady_error"]].max())

points = pyplot.scatter(table["r_load"], 100 * table["overshoot"], c=1e3 * table["settling_time"])
pyplot.colorbar(points, label="settling time (ms)")
pyplot.gca().set(xlabel="load (Ω)", ylabel="overshoot (%)")
pyplot.show()
