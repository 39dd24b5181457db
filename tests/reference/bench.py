"""A protected regulator on the trial's switched plant, stepped by hand so that it can be upset."""

import math
from typing import NamedTuple

import numpy as np

from reference.trial.plant import Plant


class Seen(NamedTuple):
    """The mean output and the mean of the first current in each period, and the faults named."""

    volts: np.ndarray
    amperes: np.ndarray
    gates: np.ndarray
    faults: set


class Bench:
    """The duty acts a period late, and the gates at once. `values` differ from the board's."""

    def __init__(self, board, regulator, precharge=None, **values):
        self.board, self.regulator, self.values = board, regulator, board.values | values
        self.plant = Plant(board.kind, self.values, precharge)
        self.duty, self.current, self._rng = regulator.duty, 0.0, np.random.default_rng(0)

    def connect(self, **values):
        self.values |= values
        self.plant.rebuild(self.values)

    def run(self, radians, reading=None, v_in=None, driver=True):
        """`reading` makes a false sample from the true one, and `v_in` is a false input."""
        board, plant, regulator = self.board, self.plant, self.regulator
        v_in, rows, faults = self.values["v_in"] if v_in is None else v_in, [], set()
        for noise in self._rng.normal(size=math.ceil(radians * board.time_scale / board.dt)):
            y = plant.v_out + board.noise * noise
            y = reading(y) if reading else y
            y = [y, self.current] if len(regulator.observer.measure) > 1 else y
            duty, self.duty = self.duty, regulator.step(y, v_in)
            on = driver and regulator.gates
            volts, self.current, _ = plant.step(duty, board.dt) if on else plant.coast(board.dt)
            rows.append((volts, self.current, on))
            faults.add(regulator.fault)
        return Seen(*np.transpose(rows), faults - {None})

    def settles(self, radians=100, within=0.01):
        """Run on, and tell whether the output ends at the reference, with power good."""
        volts = self.run(radians).volts[-20:].mean()
        return self.regulator.power_good and abs(volts / self.regulator.reference - 1) < within
