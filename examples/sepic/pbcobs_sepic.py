"""The SEPIC, as a plugin for pbcobs. ``i_L2`` flows up from ground.

::

    v_in ── L1, r_L1 ──┬── C1 ──┬── diode ──┬──────┬── v_out
                     switch  L2, r_L2       C2   r_load
"""

import dataclasses
from typing import ClassVar

import numpy as np

import pbcobs


@dataclasses.dataclass(frozen=True)
class Sepic(pbcobs.Topology):
    L1: float
    L2: float
    C1: float
    C2: float
    r_load: float
    v_in: float
    r_L1: float = 0.0
    r_L2: float = 0.0

    example_design: ClassVar = dict(
        L1=680e-6, L2=470e-6, C1=47e-6, C2=100e-6, r_load=12, v_in=12, r_L1=0.3, r_L2=0.2
    )
    example_reference: ClassVar = 15.0

    @pbcobs.stackable
    def model(self) -> pbcobs.PortHamiltonian:
        off = np.array([[0, -1, 0, -1], [1, 0, 0, 0], [0, 0, 0, -1], [1, 0, 1, 0]])
        on = np.array([[0, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 0]])
        return pbcobs.PortHamiltonian(
            J=[off, on - off],
            R=np.diag([self.r_L1, 0, self.r_L2, 1 / self.r_load]),
            G=[[[1], [0], [0], [0]], np.zeros((4, 1))],
            E=[self.v_in],
            Q=np.diag([1 / self.L1, 1 / self.C1, 1 / self.L2, 1 / self.C2]),
            states=("i_L1", "v_C1", "i_L2", "v_C2"),
            outputs={"v_out": [0, 0, 0, 1]},
            diodes={"D": [1, 0, 1, 0]},
        )
