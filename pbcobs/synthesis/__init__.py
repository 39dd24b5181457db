"""From a converter, its ranges and its tolerances to a tuned regulator and its report.

Begin with design.py. These terms are used throughout:

board   the converter with particular values, within its tolerances
corner  a board at one input, load and output
step    one run of the regulator, which lasts `periods` switching periods
√(LC)   the unit of time: 1/ω₀, where ω₀ is the unloaded converter's slowest resonance. It is
        `Specification.radian` in seconds, and a step lasts `Specification.turn` of it
angle   a frequency, in radians a step
S       the sensitivity 1 / (1 + L), for the loop gain L broken at the duty
"""
