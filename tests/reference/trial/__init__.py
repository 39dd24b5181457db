"""A regulator on a switched converter with tolerances, beside a PID tuned for the same board.

boards       eight converters, and the corners of their tolerances
plant        the switched circuit, which shares no code with pbcobs; it needs Numba
rough        the same, with effects that no regulator's model has
regulators   the PID and pbcobs's regulators, each as ``(step(v_out, v_in), first_duty)``
protected    a step that also has gates, and keeps a list of its trips
tuning       the search that gave the PID its gains
stages       what happens to a board, and the closed loop that goes through it
figures      what is measured, and the bounds on it
faults       broken wires, a short and a battery, and the bounds on what they may do
chip         the exported C on an emulated Cortex-M4F, where computing takes time
bench        pulsed loads, added capacitors, more noise than was stated, and a slow fit
compiled     how Numba is used

The scripts trial.py, faults.py, chip.py and bench.py in benchmarks/ run all of it.
"""
