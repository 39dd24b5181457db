"""The switched converters again, with five effects that no regulator's model has.

The inductors saturate, a synchronous converter has a dead time, the output capacitor is two unlike
ones, the ADC sits behind an RC filter, and the PWM timer counts in steps.

The state is that of `Plant`, with the output node's voltage as v_C2, and two more entries: the
voltage across the bulk capacitor's ESR, and the voltage at the ADC.
"""

import math

import numpy as np

from reference.trial.compiled import Partial, inline, jit
from reference.trial.plant import CUK, SUBSTEPS, V_BODY, Circuit, Plant, intervals, law, moved

SATURATION = 0.15  # an inductance is L / (1 + SATURATION (i / rated)²), with i as a period starts
DEEPEST = 2.0  # rated currents, beyond which an inductance falls no further
DEAD_TIME = 0.01  # of a period
SOFT_EDGE = 0.15  # of L1's rated current; below this the switch node is too slow to swing fully
CERAMIC = 0.15  # of the output capacitance; it has no ESR, and the rest is the bulk capacitor
ADC_FILTER = 0.2  # the RC's time constant, in periods
TIMER_COUNTS = 4096  # in a period: 12 bits


class RoughPlant(Plant):
    """A `Plant` with those effects. `rated` has the full-load currents of L1 and L2, in A."""

    def __init__(self, kind, values, rated, precharge=None):
        super().__init__(kind, values, precharge)
        self._rated = tuple(map(float, rated))
        self._state = np.append(self._state, [0.0, self.v_out])

    def period(self):
        return Partial(_period, (self._kind, self._fixed, self._rated, self._state))

    def coast(self, dt, v_body=V_BODY):
        """With the gates off nothing is fast, so the capacitors act as one and the ADC keeps up."""
        state = self._state
        state[3] -= (1 - CERAMIC) * state[4]  # to the voltage of their whole charge
        seen = super().coast(dt, v_body)
        state[4] = (self.v_out - state[3]) / (1 - CERAMIC)
        state[3] = state[5] = self.v_out
        return seen


@inline
def _saturated(L, current, rated):
    return L / (1 + SATURATION * min(abs(current) / rated, DEEPEST) ** 2)


@inline
def _power_stage(p, z, rated):
    """Return the circuit that the switches see in a period. The ceramic holds its output node."""
    return Circuit(
        L1=_saturated(p.L1, z[0], rated[0]),
        L2=_saturated(p.L2, z[2], rated[1]),
        r_C2=0.0,
        C1=p.C1,
        C2=p.C2,
        v_in=p.v_in,
        r_L1=p.r_L1,
        r_L2=p.r_L2,
        r_on=p.r_on,
        v_diode=p.v_diode,
        i_load=p.i_load,
        p_load=p.p_load,
        r_load=p.r_load,
    )


@inline
def _effective_duty(kind, p, z, rated, duty):
    """Round to the timer's counts. The dead time then goes to the switch whose diode conducts."""
    duty = round(duty * TIMER_COUNTS) / TIMER_COUNTS
    if p.v_diode != 0 or not 0 < duty < 1:
        return duty
    commutated = z[0] - z[2] if kind == CUK else z[0]
    return min(max(duty - DEAD_TIME * math.tanh(commutated / (SOFT_EDGE * rated[0])), 0.0), 1.0)


@inline
def _settled_share(h, time_constant):
    """Return how much of a step a first-order lag has followed after the time h."""
    return 1 - math.exp(-h / time_constant) if time_constant > 0 else 1.0


@jit
def _period(duty, dt, r_load, kind, fixed, rated, state):
    """The midpoint rule moves the capacitors as one, and the ESR's fast mode is solved exactly."""
    nominal, z = Circuit(*fixed, r_load), (state[0], state[1], state[2], state[3])
    p, v_esr, v_adc = _power_stage(nominal, z, rated), state[4], state[5]
    bulk_lag = nominal.r_C2 * (1 - CERAMIC) * p.C2  # s
    v_mean = i_mean = i_peak = 0.0
    for on, share in intervals(_effective_duty(kind, p, z, rated, duty)):
        weight = share / SUBSTEPS
        h = weight * dt
        esr_share = _settled_share(h, CERAMIC * bulk_lag)  # the two capacitors are in series
        adc_share = _settled_share(h, ADC_FILTER * dt)
        for _ in range(SUBSTEPS):
            middle = moved(kind, p, z, on, law(kind, p, z, on)[0], h / 2)
            dz = law(kind, p, middle, on)[0]
            esr_rise = (bulk_lag * dz[3] - v_esr) * esr_share
            i1, v1, i2, v_node = moved(kind, p, z, on, dz, h)
            v_node += (1 - CERAMIC) * esr_rise  # which leaves the total charge as it is
            v_middle = (z[3] + v_node) / 2
            z, v_esr = (i1, v1, i2, v_node), v_esr + esr_rise
            v_adc += (v_middle - v_adc) * adc_share
            v_mean += weight * v_middle
            i_mean += weight * middle[0]
            i_peak = max(i_peak, abs(i1))
    state[0], state[1], state[2], state[3] = z
    state[4], state[5] = v_esr, v_adc
    return v_adc, v_mean, i_mean, i_peak
