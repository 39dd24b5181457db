"""Switched converters from Kirchhoff's laws, with diodes that block and loads of three kinds.

The state is z = (i_L1, v_C1, i_L2, v_C2). A buck or a boost has only the first and the last.
"""

from typing import NamedTuple

import numpy as np

from reference.trial.compiled import Partial, inline, jit

KINDS = ("buck", "boost", "cuk", "quadratic")
BUCK, BOOST, CUK, QUADRATIC = range(4)
SUBSTEPS = 24  # of the midpoint rule, between two edges of the switch
COASTING_SUBSTEPS = 200  # in a period; more, since no edge marks where a diode blocks
V_BODY = 0.7  # V, across a silicon switch's body diode
_SYNONYMS = {"L": "L1", "C": "C2", "r_L": "r_L1", "r_C": "r_C2"}


class Circuit(NamedTuple):
    """Values in SI units. The load is `r_load`, `i_load` and `p_load` in parallel.

    A `v_diode` of zero stands for a synchronous switch, which conducts both ways.
    """

    L1: float
    C2: float
    v_in: float
    L2: float = np.inf
    C1: float = np.inf
    r_L1: float = 0.0
    r_L2: float = 0.0
    r_C2: float = 0.0
    r_on: float = 0.0
    v_diode: float = 0.0
    i_load: float = 0.0
    p_load: float = 0.0
    r_load: float = np.inf


class Plant:
    """A converter under centre-aligned PWM, sampled in the middle of the off time.

    It starts as if its input had long been applied with the switch open, and with the output
    capacitor at `precharge` volts if that is given. `v_out` is its latest sample.
    """

    def __init__(self, kind, values, precharge=None):
        self._kind = KINDS.index(kind)
        self.rebuild(values)
        v_in = self.circuit.v_in
        v_C1 = v_in if kind in ("cuk", "quadratic") else 0.0
        v_C2 = v_in if kind in ("boost", "quadratic") else 0.0
        self.v_out = float(v_C2 if precharge is None else precharge)
        self._state = np.array([0.0, v_C1, 0.0, self.v_out])

    @property
    def z(self):
        return tuple(self._state[:4].tolist())

    @z.setter
    def z(self, values):
        self._state[:4] = values

    def rebuild(self, values):
        """Replace all the values, and keep the state."""
        self.circuit = Circuit(**{_SYNONYMS.get(k, k): float(x) for k, x in values.items()})
        self._fixed = self.circuit[:-1]  # all but r_load; Numba is slow to take a named tuple

    def period(self):
        """Return `step` as a function of (duty, dt, r_load), which gives the sample first."""
        return Partial(_period, (self._kind, self._fixed, self._state))

    def step(self, duty, dt):
        """Advance a period; return its mean v_out, and the mean and the peak size of i_L1."""
        self.v_out, *seen = self.period()(float(duty), dt, self.circuit.r_load)
        return seen

    def coast(self, dt, v_body=V_BODY):
        """As `step`, with the gates off: only diodes conduct, the switches' dropping `v_body`."""
        diodes = self.circuit._replace(r_on=0.0, v_diode=self.circuit.v_diode or float(v_body))
        self.v_out, *seen = _coast(dt, float(v_body), self._kind, tuple(diodes), self._state)
        return seen


@inline
def _output_node(p, current, v_C):
    """Return v_out and dv_C/dt, from KCL at the output."""
    if p.i_load or p.p_load:
        # An electronic load lets go near 0 V, where constant power would take an endless current.
        current -= (p.i_load + p.p_load / max(abs(v_C), 0.5)) * min(max(v_C / 0.2, -1.0), 1.0)
    v_out = (v_C + p.r_C2 * current) / (1 + p.r_C2 / p.r_load)
    return v_out, (current - v_out / p.r_load) / p.C2


@inline
def _buck(p, z, on):
    i, _, _, v = z
    v_out, dv = _output_node(p, i, v)
    node = p.v_in - p.r_on * i if on else -p.v_diode
    return ((node - p.r_L1 * i - v_out) / p.L1, 0.0, 0.0, dv), v_out


@inline
def _boost(p, z, on):
    i, _, _, v = z
    v_out, dv = _output_node(p, 0.0 if on else i, v)
    node = p.r_on * i if on else v_out + p.v_diode
    return ((p.v_in - p.r_L1 * i - node) / p.L1, 0.0, 0.0, dv), v_out


@inline
def _cuk(p, z, on):
    i1, v1, i2, v2 = z
    v_out, dv2 = _output_node(p, i2, v2)
    drain = p.r_on * (i1 - i2) if on else v1 + p.v_diode
    di1 = (p.v_in - p.r_L1 * i1 - drain) / p.L1
    di2 = (drain - v1 - p.r_L2 * i2 - v_out) / p.L2
    return (di1, (i2 if on else i1) / p.C1, di2, dv2), v_out


@inline
def _quadratic(p, z, on):
    i1, v1, i2, v2 = z
    v_out, dv2 = _output_node(p, 0.0 if on else i2, v2)
    drain = p.r_on * (i1 + i2) if on else v_out + p.v_diode
    anodes = p.v_diode + (drain if on else v1)
    di1 = (p.v_in - p.r_L1 * i1 - anodes) / p.L1
    di2 = (v1 - p.r_L2 * i2 - drain) / p.L2
    return (di1, ((0.0 if on else i1) - i2) / p.C1, di2, dv2), v_out


@inline
def law(kind, p, z, on):
    """Return dz/dt and v_out."""
    if kind == BUCK:
        return _buck(p, z, on)
    if kind == BOOST:
        return _boost(p, z, on)
    if kind == CUK:
        return _cuk(p, z, on)
    return _quadratic(p, z, on)


@inline
def moved(kind, p, z, on, dz, h):
    """Return z + h dz, less any current that a diode would have to carry backwards."""
    i1, v1, i2, v2 = z[0] + h * dz[0], z[1] + h * dz[1], z[2] + h * dz[2], z[3] + h * dz[3]
    if p.v_diode != 0 and not on:
        if kind != CUK:
            i1, i2 = max(i1, 0.0), max(i2, 0.0)
        elif i1 < i2:  # the diode carries i1 − i2; blocked, it leaves the inductors in series
            i1 = i2 = (p.L1 * i1 + p.L2 * i2) / (p.L1 + p.L2)
    return i1, v1, i2, v2


@inline
def intervals(duty):
    """Return the switch's positions in a period, each with its share of that."""
    return (False, (1 - duty) / 2), (True, duty), (False, (1 - duty) / 2)


@jit
def _period(duty, dt, r_load, kind, fixed, state):
    p, z = Circuit(*fixed, r_load), (state[0], state[1], state[2], state[3])
    v_mean = i_mean = i_peak = 0.0
    for on, share in intervals(duty):
        weight = share / SUBSTEPS
        for _ in range(SUBSTEPS):
            middle = moved(kind, p, z, on, law(kind, p, z, on)[0], weight * dt / 2)
            dz, v_out = law(kind, p, middle, on)
            z = moved(kind, p, z, on, dz, weight * dt)
            v_mean += weight * v_out
            i_mean += weight * middle[0]
            i_peak = max(i_peak, abs(z[0]))
    state[0], state[1], state[2], state[3] = z
    return law(kind, p, z, False)[1], v_mean, i_mean, i_peak


@inline
def _commutated(kind, z):
    """Return the current that passes between the switch and its diode."""
    return z[0] - z[2] if kind == CUK else z[2] if kind == QUADRATIC else z[0]


@inline
def _backward_law(kind, p, z, v_body):
    """Return dz/dt and v_out while the switch's body diode conducts."""
    (di1, dv1, di2, dv2), v_out = law(kind, p, z, True)
    if kind == QUADRATIC:
        return (di1 + v_body / p.L1, dv1, di2 + v_body / p.L2, dv2), v_out
    return (di1 + v_body / p.L1, dv1, di2 - v_body / p.L2, dv2), v_out


@inline
def _coasted(kind, p, z, at, v_body, h):
    """Return z after h seconds at the slope of the state `at`, and v_out there."""
    dz, v_out = _backward_law(kind, p, at, v_body)
    backward = moved(kind, p, z, True, dz, h)
    if _commutated(kind, backward) < 0:
        return backward, v_out
    dz, v_out = law(kind, p, at, False)
    return moved(kind, p, z, False, dz, h), v_out


@jit
def _coast(dt, v_body, kind, values, state):
    p, z = Circuit(*values), (state[0], state[1], state[2], state[3])
    h, v_mean, i_mean, i_peak = dt / COASTING_SUBSTEPS, 0.0, 0.0, 0.0
    for _ in range(COASTING_SUBSTEPS):
        middle = _coasted(kind, p, z, z, v_body, h / 2)[0]
        z, v_out = _coasted(kind, p, z, middle, v_body, h)
        v_mean += v_out / COASTING_SUBSTEPS
        i_mean += middle[0] / COASTING_SUBSTEPS
        i_peak = max(i_peak, abs(z[0]))
    state[0], state[1], state[2], state[3] = z
    return _coasted(kind, p, z, z, v_body, h)[1], v_mean, i_mean, i_peak
