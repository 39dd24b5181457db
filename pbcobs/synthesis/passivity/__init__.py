"""The design of the regulator that learns. Begin with tuning.py.

It starts on *cautious* gains, which hold any board within the tolerances. It then adds a *probe*,
a pseudo-random binary sequence, to the duty, fits the board to a *window* of samples, and changes
to *fast* gains for that board. Each set of gains is a table over *nodes* of the conversion ratio
and the load. A *jump* is a change of load or input that the Kalman filter detects; the filter then
goes through a sequence of gains, its *rungs*, back to the steady one.
"""
