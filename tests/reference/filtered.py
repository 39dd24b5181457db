"""A synchronous buck behind an LC filter: Kirchhoff's laws, and a plugin with the bus as output."""

import dataclasses
from typing import ClassVar

import numpy as np

import pbcobs


def filtered_buck(p, z, on):
    """A law for `circuits.Plant`."""
    i_Lf, v_Cf, i_L, v_C = z
    i_Cf = i_Lf - i_L if on else i_Lf
    v_bus = v_Cf + p.r_Cf * i_Cf
    di_L = ((v_bus if on else 0) - p.r_L * i_L - v_C) / p.L
    return [
        (p.v_in - p.r_Lf * i_Lf - v_bus) / p.Lf,
        i_Cf / p.Cf,
        di_L,
        (i_L - v_C / p.r_load) / p.C,
    ], v_C


@dataclasses.dataclass(frozen=True)
class FilteredBuck(pbcobs.Topology):
    Lf: float = 33e-6
    r_Lf: float = 0.2
    Cf: float = 150e-6
    r_Cf: float = 0.1
    L: float = 120e-6
    r_L: float = 0.1
    C: float = 82e-6
    r_load: float = 6.0
    v_in: float = 24.0

    STAGE: ClassVar = ("L", "r_L", "C", "r_load", "v_in")  # the values of the buck itself

    def model(self):
        esr, J, R = self.r_Cf, np.zeros((2, 4, 4)), np.zeros((2, 4, 4))
        J[0, 1, 0] = J[0, 3, 2] = J[1, 2, 1] = 1
        R[0] = np.diag([self.r_Lf + esr, 0, self.r_L, 1 / self.r_load])
        R[1, 2, 2], R[1, 0, 2], R[1, 2, 0] = esr, -esr, -esr
        return pbcobs.PortHamiltonian(
            J=J - J.swapaxes(1, 2),
            R=R,
            G=[[1, 0, 0, 0], [0, 0, 0, 0]],
            E=[self.v_in],
            Q=np.diag(1 / np.array([self.Lf, self.Cf, self.L, self.C])),
            states=("i_Lf", "v_Cf", "i_L", "v_C"),
            outputs={"v_out": [0, 0, 0, 1], "v_bus": [[esr, 1, 0, 0], [0, 0, -esr, 0]]},
        )
