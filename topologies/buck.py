"""The buck converter.

::

    v_in ── switch ──┬── L, r_L ──┬────────┬── v_out
                   diode       C, r_C   r_load
"""

import dataclasses
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

import pbcobs


@dataclasses.dataclass(frozen=True)
class Buck(pbcobs.Topology):
    """Buck converter, with the states ``i_L`` and ``v_C``.

    Parameters
    ----------
    L, C : float
        Inductance in H and capacitance in F.
    r_load, v_in : float
        Load in Ω and input voltage in V.
    r_L, r_C, r_on : float
        Series resistances of the inductor, the capacitor and the switch, in Ω.
    v_diode : float
        The diode's forward drop, in V. Zero stands for a synchronous switch.
    """

    L: float
    C: float
    r_load: float
    v_in: float
    r_L: float = 0.0
    r_C: float = 0.0
    r_on: float = 0.0
    v_diode: float = 0.0

    example_design: ClassVar[Mapping[str, float]] = dict(
        L=330e-6, C=220e-6, r_load=6, v_in=24, r_L=0.2, r_C=0.03, r_on=0.05, v_diode=0.5
    )
    example_reference: ClassVar[float] = 12.0

    @pbcobs.stackable
    def model(self) -> pbcobs.PortHamiltonian:
        """Return the model: the circuit with the switch off, and what changes when it is on."""
        g = 1 / self.r_load
        k = 1 / (1 + self.r_C * g)  # the divider that the ESR forms with the load
        esr = k * self.r_C
        return pbcobs.PortHamiltonian(
            J=[[[0, -k], [k, 0]], np.zeros((2, 2))],
            R=[np.diag([self.r_L + esr, k * g]), np.diag([self.r_on, 0])],
            G=[[[0, -1], [0, 0]], [[1, 1], [0, 0]]],
            E=[self.v_in, self.v_diode],
            Q=np.diag([1 / self.L, 1 / self.C]),
            states=("i_L", "v_C"),
            outputs={"v_out": [esr, k]},
            diodes={"D": [1, 0]} if self.v_diode else {},
        )

    def equilibrium(self, reference: float) -> pbcobs.Equilibrium:
        """Solve the inductor's volt-second balance, which is linear in u."""
        i_L = reference / self.r_load
        needed = reference + self.v_diode + self.r_L * i_L
        available = self.v_in + self.v_diode - self.r_on * i_L
        if 0 <= needed <= available:
            return pbcobs.Equilibrium(np.array([i_L, reference]), needed / available)
        return super().equilibrium(reference)  # which says what can be reached
