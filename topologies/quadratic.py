"""The quadratic boost converter with one switch; its ideal gain is 1 / (1 − u)².

::

                       ┌─────────── D2 ────────────┐
    v_in ── L1, r_L1 ──┴── D1 ──┬──── L2, r_L2 ────┼── D3 ──┬─────────┬── v_out
                                C1               switch  C2, r_C2   r_load

D2 conducts with the switch, which then carries both currents; D1 and D3 conduct without it.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

import pbcobs


@dataclasses.dataclass(frozen=True)
class Quadratic(pbcobs.Topology):
    """Quadratic boost converter, with the states ``i_L1``, ``v_C1``, ``i_L2`` and ``v_C2``.

    Parameters
    ----------
    L1, L2, C1, C2 : float
        Inductances in H and capacitances in F.
    r_load, v_in : float
        Load in Ω and input voltage in V.
    r_L1, r_L2, r_C2, r_on : float
        Series resistances of the inductors, the output capacitor and the switch, in Ω.
    v_diode : float
        The forward drop of each of the three diodes, in V.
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
        L1=470e-6, L2=1.5e-3, C1=47e-6, C2=22e-6, r_load=100, v_in=12,
        r_L1=0.2, r_L2=0.5, r_C2=0.05, r_on=0.05, v_diode=0.5,
    )  # fmt: skip
    example_reference: ClassVar[float] = 48.0

    @pbcobs.stackable
    def model(self) -> pbcobs.PortHamiltonian:
        """Return the model: the circuit with the switch off, and what changes when it is on."""
        g = 1 / self.r_load
        k = 1 / (1 + self.r_C2 * g)  # the divider that the ESR forms with the load
        esr = k * self.r_C2
        switch = np.array([1, 0, 1, 0])
        return pbcobs.PortHamiltonian(
            J=[
                [[0, -1, 0, 0], [1, 0, -1, 0], [0, 1, 0, -k], [0, 0, k, 0]],
                [[0, 1, 0, 0], [-1, 0, 0, 0], [0, 0, 0, k], [0, 0, -k, 0]],
            ],
            R=[
                np.diag([self.r_L1, 0, self.r_L2 + esr, k * g]),
                self.r_on * np.outer(switch, switch) - np.diag([0, 0, esr, 0]),
            ],
            G=[[[1, -1], [0, 0], [0, -1], [0, 0]], [[0, 0], [0, 0], [0, 1], [0, 0]]],
            E=[self.v_in, self.v_diode],
            Q=np.diag([1 / self.L1, 1 / self.C1, 1 / self.L2, 1 / self.C2]),
            states=("i_L1", "v_C1", "i_L2", "v_C2"),
            outputs={"v_out": [[0, 0, esr, k], [0, 0, -esr, 0]]},
            diodes={"D1": [1, 0, 0, 0], "D3": [0, 0, 1, 0]},
        )

    def equilibrium(self, reference: float) -> pbcobs.Equilibrium:
        """Solve the inductors' volt-second balance, a quartic in 1 − u."""
        if 0 < reference < math.inf:
            k = 1 / (1 + self.r_C2 / self.r_load)
            i_out = reference / self.r_load
            roots = np.roots(
                [
                    self.v_diode + k * reference,
                    (k * self.r_C2 - self.r_on) * i_out,
                    (self.r_L2 - self.r_on) * i_out + self.v_diode - self.v_in,
                    self.r_on * i_out,
                    (self.r_L1 + self.r_on) * i_out,
                ]
            )
            off = roots[roots.imag == 0].real.max(initial=0)
            if 0 < off <= 1:
                return self.steady_state(1 - off)
        return super().equilibrium(reference)  # which says what can be reached
