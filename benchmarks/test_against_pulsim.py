"""A switched buck at a fixed duty, built and simulated by pbcobs and by Pulsim, taking turns.

Both must give the state at the start of every period to within `BOUND`. Pulsim does more than
that: it solves a netlist, and gives every node at each switching event too. pbcobs is handed the
buck's equations, and gives one row a period. Building is most of its time in a short run, so the
ratio grows with the run's length.
"""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pbcobs
from reference.circuits import buck

pulsim = pytest.importorskip("pulsim", minversion="3.1")

DT, DUTY = 10e-6, 0.4
BOUND = 1e-6  # of v_in for the voltage, and of v_in / r_load for the current
SHORT, OPEN = 1e7, 1e-9  # in S: ideal to within the bound, and faster than Pulsim's ideal parts
PARTS = dict(L=100e-6, C=47e-6, v_in=24, r_L=0.2, r_C=0, r_on=0.05)
BUCKS = {  # the values, and the first v_C: from 12 V the diode blocks in every period
    "synchronous": (SimpleNamespace(**PARTS, r_load=6, v_diode=0), 0),
    "the diode blocks": (SimpleNamespace(**PARTS, r_load=100, v_diode=0.5), 12),
}


def with_pbcobs(p, v_C, periods):
    converter = pbcobs.topology("buck", **vars(p))
    held = pbcobs.PI(DT, 12, kp=0, ki=0, limits=(DUTY, DUTY + 1e-9))
    return pbcobs.simulate(converter, held, duration=periods * DT, initial=[0, v_C], pwm="trailing")


def with_pulsim(p, v_C, periods):
    circuit = pulsim.CircuitBuilder()
    circuit.add_voltage_source("v_in", "in", "gnd", p.v_in)
    circuit.add_switch("high", "in", "node", 1 / p.r_on, OPEN)
    if p.v_diode:
        circuit.add_diode("low", "gnd", "node", SHORT, OPEN, V_f=p.v_diode)
        gates = pulsim.make_pwm_switch_fn(1 / DT, DUTY, 0, 2)
    else:
        circuit.add_switch("low", "node", "gnd", SHORT, OPEN)
        gates = pulsim.make_dead_time_pwm_pair_fn(1 / DT, DUTY, 0, 1, 2, dead_time=0)
    circuit.add_inductor("L", "node", "winding", p.L)
    circuit.add_resistor("r_L", "winding", "out", p.r_L)
    circuit.add_capacitor("C", "out", "gnd", p.C, c0=v_C)
    circuit.add_resistor("r_load", "out", "gnd", p.r_load)
    # Its fastest engine, at its coarsest: a step as long as the period goes from event to event,
    # with no samples between. "pwl" and "trbdf2" are slower even at a thousand times the bound.
    unchecked = dict(auto_regularize=False, voltage_sanity_factor=0)
    return pulsim.simulate(circuit, periods * DT, DT, engine="exact", switch_fn=gates, **unchecked)


def with_kirchhoff(p, v_C, periods):
    def current(t, z):
        return z[0]

    def interval(on, span, z, events=None):
        tight = dict(method="DOP853", rtol=1e-11, atol=1e-12)
        return solve_ivp(lambda t, z: buck(p, z, on)[0], span, z, events=events, **tight)

    current.terminal, states = True, [(0, v_C)]
    for _ in range(periods - 1):
        on = interval(True, (0, DUTY * DT), states[-1])
        off = interval(False, (DUTY * DT, DT), on.y[:, -1], current if p.v_diode else None)
        i, v = off.y[:, -1]
        idle = DT - off.t[-1]  # once the diode blocks, the capacitor alone feeds the load
        states.append((i, v * np.exp(-idle / (p.r_load * p.C))))
    return np.array(states)


@pytest.mark.parametrize("periods", [100, 1000, 5000])
@pytest.mark.parametrize("name", BUCKS)
def test_simulate_against_pulsim(race, name, periods):
    p, v_C = BUCKS[name]
    theirs, ours = race(
        f"Pulsim / simulate, {name}, {periods:,} periods",
        (lambda: with_pulsim(p, v_C, periods), periods),
        (lambda: with_pbcobs(p, v_C, periods), periods),
        rounds=30,
    )
    assert (ours.discontinuous == bool(p.v_diode)).all()
    assert len(theirs.times) <= 3 * periods + 1  # it is timed for no rows but its events
    sampled = [np.interp(ours.t, theirs.times, x) for x in (theirs.i("L"), theirs.v("out"))]
    expected = with_kirchhoff(p, v_C, periods)
    scale = [p.v_in / p.r_load, p.v_in]
    for states in (ours.state, np.transpose(sampled)):
        np.testing.assert_allclose(states / scale, expected / scale, rtol=0, atol=BOUND)
