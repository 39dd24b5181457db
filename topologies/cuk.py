"""The Ćuk converter. Its output, and the current ``i_L2`` towards it, are negative.

::

    v_in ── L1, r_L1 ──┬── C1 ──┬── L2, r_L2 ──┬─────────┬── v_out
                     switch   diode        C2, r_C2   r_load
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

import pbcobs


@dataclasses.dataclass(frozen=True)
class Cuk(pbcobs.Topology):
    """Ćuk converter, with the states ``i_L1``, ``v_C1``, ``i_L2`` and ``v_C2``.

    Parameters
    ----------
    L1, L2, C1, C2 : float
        Inductances in H and capacitances in F.
    r_load, v_in : float
        Load in Ω and input voltage in V.
    r_L1, r_L2, r_C2, r_on : float
        Series resistances of the inductors, the output capacitor and the switch, in Ω.
    v_diode : float
        The diode's forward drop, in V. Zero stands for a synchronous switch.
    """

    L1: float
    L2: float
    C1: float
    C2: float
    r_load: float
    v_in: float
    r_L1: float = 0.0
    r_L2: float = 0.0
    r_C2: float = 0.0
    r_on: float = 0.0
    v_diode: float = 0.0

    example_design: ClassVar[Mapping[str, float]] = dict(
        L1=10e-3, L2=10e-3, C1=22e-6, C2=22.9e-6, r_load=20, v_in=12, r_L1=1.7, r_L2=1.7
    )
    example_reference: ClassVar[float] = -15.0

    @pbcobs.stackable
    def model(self) -> pbcobs.PortHamiltonian:
        """Return the model: the circuit with the switch off, and what changes when it is on."""
        g = 1 / self.r_load
        k = 1 / (1 + self.r_C2 * g)  # the divider that the ESR forms with the load
        esr = k * self.r_C2
        cell = np.array([1, 0, -1, 0])  # i_L1 − i_L2 flows in the switch, or else in the diode
        return pbcobs.PortHamiltonian(
            J=[
                [[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 0, -k], [0, 0, k, 0]],
                [[0, 1, 0, 0], [-1, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 0]],
            ],
            R=[np.diag([self.r_L1, 0, self.r_L2 + esr, k * g]), self.r_on * np.outer(cell, cell)],
            G=[[[1, -1], [0, 0], [0, 1], [0, 0]], [[0, 1], [0, 0], [0, -1], [0, 0]]],
            E=[self.v_in, self.v_diode],
            Q=np.diag([1 / self.L1, 1 / self.C1, 1 / self.L2, 1 / self.C2]),
            states=("i_L1", "v_C1", "i_L2", "v_C2"),
            outputs={"v_out": [0, 0, esr, k]},
            diodes={"D": cell} if self.v_diode else {},
        )

    def equilibrium(self, reference: float) -> pbcobs.Equilibrium:
        """Solve the inductors' volt-second balance, a quadratic in the gain u / (1 − u)."""
        i_L2 = reference / self.r_load
        a = (self.r_L1 + self.r_on) * i_L2
        b = self.v_in + self.r_on * i_L2
        c = reference + self.r_L2 * i_L2 - self.v_diode
        if b > 0 >= c and (discriminant := b * b - 4 * a * c) >= 0:
            gain = -2 * c / (b + math.sqrt(discriminant))  # the smaller root, even if a = 0
            return self.steady_state(gain / (1 + gain))
        return super().equilibrium(reference)  # which says what can be reached
