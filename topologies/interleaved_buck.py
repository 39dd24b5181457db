"""The two-phase interleaved buck converter.

::

    v_in ─┬─ switch ──┬── L1, r_L1 ──┬────────┬────────┬── v_out
          │         diode            │      C, r_C   r_load
          └─ switch ──┬── L2, r_L2 ──┘
                    diode
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

import pbcobs


@dataclasses.dataclass(frozen=True)
class InterleavedBuck(pbcobs.Topology):
    """Two buck phases whose carriers are half a period apart: ``i_L1``, ``i_L2`` and ``v_C``.

    Each has its own duty. Given only ``v_out``, they carry equal currents.

    Parameters
    ----------
    L1, L2, C : float
        Inductances in H and capacitance in F.
    r_load, v_in : float
        Load in Ω and input voltage in V.
    r_L1, r_L2, r_C, r_on : float
        Series resistances of the inductors, the capacitor and each switch, in Ω.
    v_diode : float
        The diodes' forward drop, in V. Zero stands for synchronous switches.
    """

    L1: float
    L2: float
    C: float
    r_load: float
    v_in: float
    r_L1: float = 0.0
    r_L2: float = 0.0
    r_C: float = 0.0
    r_on: float = 0.0
    v_diode: float = 0.0

    # Twin phases would hide their difference from v_out, and share by themselves.
    example_design: ClassVar[Mapping[str, float]] = dict(
        L1=22e-6, L2=27e-6, C=220e-6, r_load=0.5, v_in=24, r_L1=0.03, r_L2=0.04, r_C=0.005
    )
    example_reference: ClassVar[float] = 5.0
    example_period: ClassVar[float] = 4e-6
    example_measure: ClassVar[tuple[str, ...]] = ("v_out", "i_L1", "i_L2")

    @pbcobs.stackable
    def model(self) -> pbcobs.PortHamiltonian:
        """Return the model: the circuit with both switches off, and what each adds when on."""
        g = 1 / self.r_load
        k = 1 / (1 + self.r_C * g)  # the divider that the ESR forms with the load
        esr, none = k * self.r_C, [0, 0]
        return pbcobs.PortHamiltonian(
            J=[[[0, 0, -k], [0, 0, -k], [k, k, 0]], np.zeros((3, 3)), np.zeros((3, 3))],
            R=[
                [[self.r_L1 + esr, esr, 0], [esr, self.r_L2 + esr, 0], [0, 0, k * g]],
                np.diag([self.r_on, 0, 0]),
                np.diag([0, self.r_on, 0]),
            ],
            G=[[[0, -1], [0, -1], none], [[1, 1], none, none], [none, [1, 1], none]],
            E=[self.v_in, self.v_diode],
            Q=np.diag([1 / self.L1, 1 / self.L2, 1 / self.C]),
            states=("i_L1", "i_L2", "v_C"),
            outputs={"v_out": [esr, esr, k]},
            diodes={"D1": [1, 0, 0], "D2": [0, 1, 0]} if self.v_diode else {},
            shifts=(0, 0.5),
        )

    def equilibrium(self, reference: float) -> pbcobs.Equilibrium:
        """Give each phase half of the load, and solve its volt-second balance."""
        current = reference / self.r_load / 2
        needed = reference + self.v_diode + np.array([self.r_L1, self.r_L2]) * current
        available = self.v_in + self.v_diode - self.r_on * current
        if needed.min() >= 0 and needed.max() <= available:
            return pbcobs.Equilibrium(np.array([current, current, reference]), needed / available)
        raise pbcobs.UnreachableError(reference, math.nan, math.nan)
