"""What a running board's output really does when a wire breaks, or its load is shorted.

open_wire   the output's reading decays to zero
stuck       it freezes, a little low
v_in_wire   the input reads zero
restart     the regulator is disabled for a while, and enabled again
short       the mean of the inductor's peak current in a lasting short
battery     its highest peak when the input reads zero, with a battery as the load
back        the output's error once it should be regulating: after a start, a restart or a short

The first four are the true output's peak over the reference, and the currents are over their
value at full load. Times are in radians of the board's slowest mode.
"""

import math
from typing import NamedTuple

import numpy as np

from reference.trial.boards import CORNERS
from reference.trial.plant import Plant
from reference.trial.protected import Protected
from reference.trial.stages import stages_at

BOUNDS = {
    "open_wire": 1.2,
    "stuck": 1.25,
    "v_in_wire": 1.1,
    "restart": 1.05,
    "short": 1.0,
    "battery": 1.5,
    "back": 0.02,
}
FAULT_CORNERS = CORNERS[1:3]  # the fastest board and the slowest
LIGHT = 10  # times the full load's resistance
DECAYS = (1e-9, 0.3, 1.0)  # of an open wire's reading: without and with a capacitor at the ADC
FROZEN = 0.995  # of the reference: low enough to wind the integrator up, and quite plausible
SHORT = 1 / 50  # of the full load's resistance
BATTERY_R, BATTERY_V = 1 / 20, 0.975  # of that, and of the reference: it takes half the full load
SETTLING = 100
TAIL = 20  # periods, over which a settled value is averaged


class Record(NamedTuple):
    """An entry for each period."""

    output: np.ndarray  # its mean, over the reference
    current: np.ndarray  # the largest |i_L1|, in A

    @property
    def final_error(self):
        return abs(self.output[-TAIL:].mean() - 1)


class Rig:
    """A board at a corner under a ``(step, first_duty)``, whose readings can be falsified.

    `load` has the values in which the board differs from its full load.
    """

    def __init__(self, board, regulator, corner, precharge=None, **load):
        self.board, self.corner, (self.step, self.duty) = board, corner, regulator
        self.plant = Plant(board.kind, corner.apply(board.values | load), precharge)
        self._rng = np.random.default_rng(0)

    def connect(self, **load):
        self.plant.rebuild(self.corner.apply(self.board.values | load))

    def run(self, radians, reading=None, v_in=None):
        """Go on for a time. ``reading(radians, noise)`` and `v_in` replace the true readings."""
        board, plant, step = self.board, self.plant, self.step
        turn, has_gates = board.dt / board.time_scale, isinstance(step, Protected)
        v_in = float(board.values["v_in"] if v_in is None else v_in)
        noises, rows = board.noise * self._rng.normal(size=round(radians / turn)), []
        for k, noise in enumerate(noises.tolist()):
            volts = reading(k * turn, noise) if reading else plant.v_out + noise
            duty, self.duty = self.duty, step(board.lsb * round(volts / board.lsb), v_in)
            off = has_gates and not step.gates
            rows.append(plant.coast(board.dt) if off else plant.step(duty, board.dt))
        v_out, _, peak = np.transpose(rows)
        return Record(v_out / board.reference, peak)


def _broken_wires(board, make, corner, r_load):
    def after(radians, **false):
        rig = Rig(board, make(), corner, r_load=r_load)
        rig.run(SETTLING)
        return rig.run(radians, **false).output.max()

    def decaying(decay):
        return lambda time, noise: board.reference * math.exp(-time / decay) + noise

    for decay in DECAYS:
        yield "open_wire", after(150, reading=decaying(decay))
    yield "stuck", after(150, reading=lambda time, noise: FROZEN * board.reference)
    yield "v_in_wire", after(60, v_in=0)


def _restart(board, make, corner, r_load):
    rig = Rig(board, make(), corner, r_load=r_load)
    yield "back", rig.run(SETTLING).final_error
    if isinstance(rig.step, Protected):
        rig.step.enable(False)
        rig.run(10)  # it is still stepped, as from an interrupt that goes on
        rig.step.enable(True)
        record = rig.run(SETTLING)
        yield "restart", record.output.max()
        yield "back", record.final_error


def _stiff_loads(board, make, corner):
    r_load, rig = board.values["r_load"], Rig(board, make(), corner)
    full = rig.run(SETTLING).current[-TAIL:].mean()
    rig.connect(r_load=SHORT * r_load)
    yield "short", rig.run(400).current.mean() / full
    rig.connect()
    yield "back", rig.run(600).final_error
    if board.kind == "buck":
        volts, ohms = BATTERY_V * board.reference, BATTERY_R * r_load
        rig = Rig(board, make(), corner, volts, r_load=ohms, i_load=-volts / ohms)
        rig.run(SETTLING)
        yield "battery", rig.run(60, v_in=0).current.max() / full


def worst_faults(board, make, corners=FAULT_CORNERS, **options):
    """Return each figure that applies at its worst, with ``make(board, **options)`` anew each time.

    A corner that cannot reach the reference at full load is left out.
    """

    def fresh():
        return make(board, **options)

    found = []
    for corner in (corner for corner in corners if "start" in stages_at(board, corner)):
        for r_load in (board.values["r_load"], LIGHT * board.values["r_load"]):
            found += _broken_wires(board, fresh, corner, r_load)
            found += _restart(board, fresh, corner, r_load)
        if board.kind in ("buck", "cuk"):  # no switch of a boost is in the way of a short
            found += _stiff_loads(board, fresh, corner)
    values = {name: [x for figure, x in found if figure == name] for name in BOUNDS}
    return {name: float(np.max(each)) for name, each in values.items() if each}


def missed(figures):
    """Return the figures that exceed their bounds."""
    return {name: value for name, value in figures.items() if not value <= BOUNDS[name]}
