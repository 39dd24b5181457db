"""The four-switch buck-boost converter, which does not invert.

::

    v_in ── S1 ──┬── L, r_L ──┬── S4 ──┬────────┬── v_out
                 S2           S3     C, r_C   r_load
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

import pbcobs


@dataclasses.dataclass(frozen=True)
class FourSwitch(pbcobs.Topology):
    """Four-switch buck-boost converter, with the states ``i_L`` and ``v_C``.

    The first duty is that of S1, and the second that of S3. S2 and S4 are their complements. Given
    only ``v_out``, it is a buck with S3 off or a boost with S1 on, so ``i_L`` is the least.

    Parameters
    ----------
    L, C : float
        Inductance in H and capacitance in F.
    r_load, v_in : float
        Load in Ω and input voltage in V.
    r_L, r_C, r_on : float
        Series resistances of the inductor, the capacitor and each switch, in Ω.
    """

    L: float
    C: float
    r_load: float
    v_in: float
    r_L: float = 0.0
    r_C: float = 0.0
    r_on: float = 0.0

    example_design: ClassVar[Mapping[str, float]] = dict(
        L=15e-6, C=220e-6, r_load=4, v_in=14, r_L=0.02, r_C=0.005, r_on=0.01
    )
    example_reference: ClassVar[float] = 12.0
    example_period: ClassVar[float] = 4e-6

    @pbcobs.stackable
    def model(self) -> pbcobs.PortHamiltonian:
        """Return the model: the circuit with S1 and S3 off, and what each adds when it is on."""
        g = 1 / self.r_load
        k = 1 / (1 + self.r_C * g)  # the divider that the ESR forms with the load
        esr, none = k * self.r_C, np.zeros((2, 2))
        return pbcobs.PortHamiltonian(
            J=[[[0, -k], [k, 0]], none, [[0, k], [-k, 0]]],
            R=[np.diag([self.r_L + 2 * self.r_on + esr, k * g]), none, np.diag([-esr, 0])],
            G=[[0, 0], [1, 0], [0, 0]],
            E=[self.v_in],
            Q=np.diag([1 / self.L, 1 / self.C]),
            states=("i_L", "v_C"),
            outputs={"v_out": [[esr, k], [0, 0], [-esr, 0]]},
            duty_range=(0, 1),  # all of it: S1 stays on in a boost
        )

    def equilibrium(self, reference: float) -> pbcobs.Equilibrium:
        """Solve the inductor's volt-second balance as a buck, or else as a boost."""
        i_out, k = reference / self.r_load, 1 / (1 + self.r_C / self.r_load)
        drop = (self.r_L + 2 * self.r_on) * i_out
        if 0 <= reference + drop <= self.v_in:
            duty = np.array([(reference + drop) / self.v_in, 0])
            return pbcobs.Equilibrium(np.array([i_out, reference]), duty)
        a, b = k * reference, self.v_in - k * self.r_C * i_out
        if a > 0 and (discriminant := b * b - 4 * a * drop) >= 0:
            off = (b + math.sqrt(discriminant)) / (2 * a)
            if 0 < off < 1 + 1e-12:  # where the two meet, rounding may put it just above 1
                off = min(off, 1)
                return pbcobs.Equilibrium(
                    np.array([i_out / off, reference]), np.array([1, 1 - off])
                )
        raise pbcobs.UnreachableError(reference, math.nan, math.nan)
