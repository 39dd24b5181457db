"""Boards to design regulators for, and the corners of their tolerances."""

import copy
import functools
import itertools
import math
import runpy
import warnings
from pathlib import Path

import numpy as np

import pbcobs
from reference import circuits

Sepic = runpy.run_path(str(Path(__file__).parents[2] / "examples/sepic/pbcobs_sepic.py"))["Sepic"]

# The kind, the values, the period, the reference, the range of the input and the noise.
BOARDS = {
    "ti_buck": (
        "buck",
        dict(L=4.8e-6, C=396e-6, r_load=1.6, v_in=9, r_L=0.0134, r_C=0.1, r_on=0.0051),
        *(5e-6, 2.0, (8.1, 9.9), 0.00164),
    ),
    "st_buck": (
        "buck",
        dict(L=51e-6, C=100e-6, r_load=16, v_in=5, r_L=0.38, r_C=0.17),
        *(5e-6, 3.3, (4.5, 5.5), 0.00424),
    ),
    "twist_buck": (
        "buck",
        dict(L=33e-6, C=61.1e-6, r_load=4.8, v_in=48, r_L=0.04, r_C=0.02),
        *(5e-6, 24.0, (40, 60), 0.085),
    ),
    "hv_boost": (
        "boost",
        dict(L=1.5e-3, C=470e-6, r_L=0.2, r_C=0.1, r_load=160, v_in=200),
        *(25e-6, 400.0, (170, 240), 0.146),
    ),
    "fast_cuk": (
        "cuk",
        dict(L1=330e-6, L2=470e-6, C1=10e-6, C2=68e-6, r_L1=0.12, r_L2=0.15, r_load=8, v_in=24),
        *(5e-6, -12.0, (20, 28), 0.00439),
    ),
}
BUCKS = ("ti_buck", "st_buck", "twist_buck")
SHARES = {"L": 0.15, "C": 0.2, "r": 0.3}  # the default tolerances, by a value's first letter


class Board:
    """A converter with what `design` is asked for."""

    def __init__(self, kind, values, dt, reference, v_in=None, noise=None):
        self.kind, self.values, self.dt, self.reference = kind, values, dt, reference
        self.v_in = v_in or (0.9 * values["v_in"], 1.1 * values["v_in"])
        self.noise, self.r_load = noise, values["r_load"]
        self.converter = Sepic(**values) if kind == "sepic" else pbcobs.topology(kind, **values)
        self.full_load = abs(reference) / self.r_load
        self._designs = {}

    @functools.cached_property
    def radian(self):
        """Seconds for a radian of the slowest mode, without the load."""
        duty = self.converter.equilibrium(self.reference).duty
        A = self.converter.replace(r_load=math.inf).model().dynamics(duty)[0]
        return 1 / np.abs(np.linalg.eigvals(A)).min()

    def design(self, **options):
        options = {"v_in": self.v_in, "noise": self.noise} | options
        return pbcobs.design(self.converter, self.dt, self.reference, **options)

    def regulator(self, **options):
        """Return a fresh copy of a design that is made once."""
        if (key := repr(options)) not in self._designs:
            self._designs[key] = self.design(**options)
        return copy.copy(self._designs[key])

    def corner(self, L=0, C=0, r=0, **changes):
        """Return the converter with each kind of value at an end, ±1, of its tolerance."""
        signs = {"L": L, "C": C, "r": r}
        values = {
            name: x * (1 + signs[name[0]] * SHARES[name[0]])
            for name, x in self.values.items()
            if name[0] in signs and name != "r_load"
        }
        return self.converter.replace(**values | changes)

    def corners(self):
        """Yield each converter, and its true input over the measured one."""
        for L, C, r, line, v_in in itertools.product(*[(-1, 1)] * 4, self.v_in):
            gain = 1 + 0.02 * line
            yield self.corner(L, C, r, v_in=gain * v_in), gain

    def run(self, regulator, radians, plant=None, **options):
        """Simulate, switched unless told otherwise. The plant's diodes are synchronous switches."""
        options = {"pwm": "center", "duration": radians * self.radian} | options
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*conduction")
            return pbcobs.simulate(
                plant or self.converter, regulator.controller, regulator.observer, **options
            )


@functools.cache
def board(name):
    return Board(*BOARDS[name])


def random_board(kind, seed):
    """A SEPIC has the stresses of a Ćuk, and is sized as one."""
    rng = np.random.default_rng(seed)
    values, dt, u = circuits.random_design("cuk" if kind == "sepic" else kind, rng)
    if kind == "sepic":
        del values["r_on"], values["r_C2"]
    gain = {"buck": u, "boost": 1 / (1 - u), "cuk": -u / (1 - u), "sepic": u / (1 - u)}
    return Board(kind, values, dt, 0.95 * gain.get(kind, (1 - u) ** -2) * values["v_in"])


def random_buck(seed, sensor):
    """The noise is one count of a 12-bit ADC, which spans the reference or twice the limit."""
    b = random_board("buck", seed)
    volts, amperes = b.reference / 4096, 4 * b.full_load / 4096
    b.noise = (volts, amperes) if sensor else volts
    return b


def peak_current(run, buck, dt):
    """A buck's current peaks as the switch opens, half the off-time before the next sample."""
    i, v, u = run["i_L"][1:], run["v_out"][1:], run.duty[:-1]
    return (i + (v + buck.r_L * i) / buck.L * (1 - u) * dt / 2).max()


def short_circuit(b, regulator, plant, share, after=None, gain=1.0):
    """Return the peak over its bound's base, the held error, the overshoot and the last error."""
    limit, stage = 2 * b.full_load, 100 * b.radian
    events = [
        pbcobs.Event(stage, r_load=share * b.r_load),
        pbcobs.Event(2 * stage, r_load=after or b.r_load),
    ]
    run = b.run(regulator, 300, plant, events=events, noise=b.noise, seed=0, v_in_gain=1 / gain)
    ripple = b.reference * (1 - b.reference / plant.v_in) * b.dt / plant.L
    held = run["i_L"][(run.t > 1.5 * stage) & (run.t < 2 * stage)]
    output = run.mean_output[run.t >= 2 * stage] / b.reference
    left = abs(output[-len(output) // 10 :].mean() - 1)
    peak = peak_current(run, plant, b.dt) / (limit + ripple / 2)
    return peak, abs(held.mean() / limit - 1), output.max() - 1, left
