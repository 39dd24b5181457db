"""The converters on trial, and how far a built one may be from its schematic."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

import pbcobs

MAX_DUTY = 0.9


class Gains(NamedTuple):
    """A PID's gains, in duty per volt and per sample, and the pole in z of its filter."""

    ki: float
    kp: float
    kd: float
    pole: float


@dataclass(frozen=True)
class Board:
    """A converter at full load, with its input range, its ADC and its PID. Units are SI."""

    kind: str
    values: dict
    dt: float
    reference: float
    v_in: tuple[float, float]
    lsb: float
    noise: float
    gains: Gains | None = None

    @property
    def converter(self):
        return pbcobs.topology(self.kind, **self.values)

    @cached_property
    def time_scale(self):
        """The time, in s, of one radian of the unloaded converter's slowest mode."""
        duty = self.converter.equilibrium(self.reference).duty
        A = self.converter.replace(r_load=np.inf).model().dynamics(duty)[0]
        return float(1 / np.abs(np.linalg.eigvals(A)).min())

    @cached_property
    def rated_currents(self):
        """The currents of L1 and L2 at full load, in A; a lone inductor's is given twice."""
        return np.abs(self.converter.equilibrium(self.reference).state[[0, -2]])

    @property
    def soft_start(self):
        """The time, in s, that every regulator's ramp is given."""
        return 15 * self.time_scale


class Corner(NamedTuple):
    """True over nominal: each inductance, capacitance and series resistance, and the input."""

    L: float = 1.0
    C: float = 1.0
    r: float = 1.0
    v_in: float = 1.0

    def apply(self, values):
        factors = {
            **dict.fromkeys(("L", "L1", "L2"), self.L),
            **dict.fromkeys(("C", "C1", "C2"), self.C),
            **dict.fromkeys(("r_L", "r_L1", "r_L2", "r_C", "r_C2", "r_on"), self.r),
            "v_in": self.v_in,
        }
        return {name: value * factors.get(name, 1) for name, value in values.items()}


NOMINAL = Corner()
CORNERS = (
    NOMINAL,
    Corner(L=0.85, C=0.8, r=1.3, v_in=1.02),
    Corner(L=1.15, C=1.2, r=0.7, v_in=0.98),
    Corner(L=0.85, C=1.2, r=1.3, v_in=0.98),
    Corner(L=1.15, C=0.8, r=0.7, v_in=1.02),
)

BOARDS = {
    # TI's BOOSTXL-BUCKCONV, with the settings of TIDM_DC_DC_BUCK and its two capacitors as one.
    # The period, the input range and the noise are assumed.
    "ti_buck": Board(
        "buck",
        dict(L=4.8e-6, C=396e-6, r_load=1.6, v_in=9, r_L=0.0134, r_C=0.1, r_on=0.0051),
        dt=5e-6,
        reference=2.0,
        v_in=(8.1, 9.9),
        lsb=0.00164,
        noise=0.00164,
        gains=Gains(ki=0.0048545, kp=0.31627, kd=0.048801, pole=-0.29955),
    ),
    # ST's B-G474E-DPOW1. The resistances, the input range and the noise are assumed.
    "st_buck": Board(
        "buck",
        dict(L=51e-6, C=100e-6, r_load=16, v_in=5, r_L=0.38, r_C=0.17),
        dt=5e-6,
        reference=3.3,
        v_in=(4.5, 5.5),
        lsb=0.00424,
        noise=0.00424,
        gains=Gains(ki=0.039327, kp=0.83057, kd=9.3586, pole=0.79655),
    ),
    # One leg of owntech-foundation/TWIST at 8134c138. The resistances and the operating point
    # are assumed.
    "twist_buck": Board(
        "buck",
        dict(L=33e-6, C=61.1e-6, r_load=4.8, v_in=48, r_L=0.04, r_C=0.02),
        dt=5e-6,
        reference=24.0,
        v_in=(40, 60),
        lsb=0.045,
        noise=0.085,
        gains=Gains(ki=0.00017899, kp=0.014466, kd=0.23611, pole=0.58454),
    ),
    # Microchip's DPSK3, with the voltages, period and ADC of its firmware. L, C and the
    # resistances are assumed.
    "dpsk_boost": Board(
        "boost",
        dict(L=100e-6, C=27e-6, r_load=75, v_in=9, r_L=0.25, r_C=0.03, r_on=0.02, v_diode=0.4),
        dt=2e-6,
        reference=15.0,
        v_in=(6.5, 13.8),
        lsb=0.00643,
        noise=0.00643,
        gains=Gains(ki=0.0011124, kp=0.20029, kd=5.3711, pole=0.73884),
    ),
    # Invented.
    "hv_boost": Board(
        "boost",
        dict(L=1.5e-3, C=470e-6, r_L=0.2, r_C=0.1, r_load=160, v_in=200),
        dt=25e-6,
        reference=400.0,
        v_in=(170, 240),
        lsb=0.14648,
        noise=0.14648,
        gains=Gains(ki=5.8026e-05, kp=0.016738, kd=0.44923, pole=0.86053),
    ),
    # The paper's converter.
    "paper_cuk": Board(
        "cuk",
        dict(L1=10e-3, L2=10e-3, C1=22e-6, C2=22.9e-6, r_load=20, v_in=12, r_L1=1.7, r_L2=1.7),
        dt=10e-6,
        reference=-15.0,
        v_in=(12, 14),
        lsb=0.00549,
        noise=0.00549,
        gains=Gains(ki=-3.2291e-05, kp=-0.0053045, kd=-0.77606, pole=-0.20878),
    ),
    # Invented.
    "fast_cuk": Board(
        "cuk",
        dict(L1=330e-6, L2=470e-6, C1=10e-6, C2=68e-6, r_L1=0.12, r_L2=0.15, r_load=8.0, v_in=24.0),
        dt=5e-6,
        reference=-12.0,
        v_in=(20, 28),
        lsb=0.00439,
        noise=0.00439,
        gains=Gains(ki=-2.0512e-05, kp=-0.00053867, kd=-0.46774, pole=0.97991),
    ),
    # The built-in example.
    "quadratic": Board(
        "quadratic",
        dict(
            L1=470e-6,
            L2=1.5e-3,
            C1=47e-6,
            C2=22e-6,
            r_load=100,
            v_in=12,
            r_L1=0.2,
            r_L2=0.5,
            r_C2=0.05,
            r_on=0.05,
            v_diode=0.5,
        ),
        dt=10e-6,
        reference=48.0,
        v_in=(10.5, 14),
        lsb=0.01758,
        noise=0.01758,
        gains=Gains(ki=5.2639e-05, kp=0.006902, kd=0.41283, pole=0.034824),
    ),
}
