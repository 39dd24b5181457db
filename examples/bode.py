"""
A Bode plot
===========

The boost's response from duty to output, with its zero in the right half plane.
"""

import control
from matplotlib import pyplot

import pbcobs

plant = pbcobs.as_statespace(pbcobs.example("boost"), reference=24.0)
print(f"right-half-plane zero at {plant.zeros().real.max():.0f} rad/s")
control.bode_plot(plant, title="Boost at 24 V: duty to v_out")
pyplot.show()
