"""The three-phase rectifier, averaged in the frame that turns with the grid.

::

    grid ══ 3 × (L, r_L) ══ bridge ──┬──────┬── v_out
                                     C    r_load

The d axis lies on the grid's voltage. Phase a carries ``i_d cos ωt − i_q sin ωt``, so the power
drawn is ``3/2 v_in i_d``. The bridge's phase voltages are likewise ``(u_d, u_q) v_C / √3``: with
space-vector modulation, it can give any pair within the unit circle.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

import pbcobs


@dataclasses.dataclass(frozen=True)
class Rectifier(pbcobs.Topology):
    """Active three-phase rectifier, with the states ``i_d``, ``i_q`` and ``v_C``.

    Its duties are u_d and u_q, each from −1 to 1. Given only ``v_out``, it holds ``i_q`` at zero.

    Parameters
    ----------
    L, C : float
        The inductance of each phase in H, and the DC link's capacitance in F.
    r_load : float
        The load on the DC link, in Ω.
    v_in : float
        The peak of a phase's voltage against the neutral, in V: 325 for a grid of 230 V.
    r_L : float
        The series resistance of each phase, with its switch, in Ω.
    frequency : float
        The grid's, in Hz.
    """

    L: float
    C: float
    r_load: float
    v_in: float
    r_L: float = 0.0
    frequency: float = 50.0

    example_design: ClassVar[Mapping[str, float]] = dict(
        L=3e-3, C=1e-3, r_load=64, v_in=325, r_L=0.1, frequency=50
    )
    example_reference: ClassVar[float] = 800.0
    example_period: ClassVar[float] = 50e-6
    example_measure: ClassVar[tuple[str, ...]] = ("v_out", "i_d", "i_q")

    @pbcobs.stackable
    def model(self) -> pbcobs.PortHamiltonian:
        """Return the model. Three phases store, lose and carry 3/2 of what the dq pair would."""
        reactance, gain = 2 * math.pi * self.frequency * self.L, 1 / math.sqrt(3)
        J = [
            [[0, reactance, 0], [-reactance, 0, 0], [0, 0, 0]],
            [[0, 0, -gain], [0, 0, 0], [gain, 0, 0]],
            [[0, 0, 0], [0, 0, -gain], [0, gain, 0]],
        ]
        return pbcobs.PortHamiltonian(
            J=1.5 * np.array(J),
            R=np.diag([1.5 * self.r_L, 1.5 * self.r_L, 1 / self.r_load]),
            G=[[1.5, 0, 0], [0, 0, 0], [0, 0, 0]],
            E=[self.v_in],
            Q=np.diag([1 / (1.5 * self.L), 1 / (1.5 * self.L), 1 / self.C]),
            states=("i_d", "i_q", "v_C"),
            outputs={"v_out": [0, 0, 1]},
            duty_range=(-1, 1),
        )

    def equilibrium(self, reference: float) -> pbcobs.Equilibrium:
        """Draw no reactive power, and solve the balance of the active power for ``i_d``."""
        power = reference**2 / self.r_load / 1.5
        if reference > 0 and (discriminant := self.v_in**2 - 4 * self.r_L * power) >= 0:
            i_d = 2 * power / (self.v_in + math.sqrt(discriminant))
            volts = [self.v_in - self.r_L * i_d, -2 * math.pi * self.frequency * self.L * i_d]
            if np.abs(duty := np.multiply(volts, math.sqrt(3) / reference)).max() <= 1:
                return pbcobs.Equilibrium(np.array([i_d, 0, reference]), duty)
        raise pbcobs.UnreachableError(reference, math.nan, math.nan)
