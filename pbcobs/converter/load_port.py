"""How a current injected at the load moves a converter, worked out from its own model.

Changing a resistor's conductance by δ is the same as injecting the current −δ v_out across it.
So the model at one other value of ``r_load`` tells where that current goes, ESR included.
"""

import dataclasses

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.model import PortHamiltonian, at_duty, flow_terms, row_terms


@dataclasses.dataclass(frozen=True, eq=False)
class LoadPort:
    """The load as an input, in m + 1 terms affine in the duty.

    Attributes
    ----------
    conductance : float
        Of the converter's own load, in S.
    drive : numpy.ndarray
        dz/dt for each ampere injected.
    through : dict of str to numpy.ndarray
        What each output gains at once for each ampere injected, in Ω.
    """

    conductance: float
    drive: Array
    through: dict[str, Array]


def load_port(
    model: PortHamiltonian, heavier: PortHamiltonian, conductance: float, extra: float, name: str
) -> LoadPort:
    """Return the port of the converter `name`, from its model with `extra` siemens more load."""
    switches = np.vstack([np.zeros(model.m), np.eye(model.m)])
    names = list(dict.fromkeys(["v_out", *model.outputs]))
    Lambda, drive = flow_terms([model, heavier])
    outputs = np.array([[row_terms(x, name) for name in names] for x in (model, heavier)])
    rows = np.zeros((2, model.m + 1, model.n + len(names), model.n + 1))  # [Λ | b] on the outputs
    rows[:, :, : model.n, :-1], rows[:, :, : model.n, -1] = Lambda, drive
    rows[:, :, model.n :, :-1] = outputs.swapaxes(1, 2)
    change = at_duty(rows[1], switches) - at_duty(rows[0], switches)
    v_out = np.pad(at_duty(row_terms(model, "v_out"), switches), ((0, 0), (0, 1)))
    column = (change @ v_out[..., None])[..., 0] / (v_out**2).sum(axis=1, keepdims=True)
    residual = np.abs(change - column[..., None] * v_out[:, None])
    # An output has no constant term, so the trace of v_in that a leak passes to it is left over.
    leak = 1e-3 * np.abs(column).max() * abs(model.E[0])
    in_states, in_constant = residual[..., :-1].max(), residual[..., -1].max()
    if not (in_states < 1e-6 * np.abs(change).max() and in_constant <= leak):
        raise ValueError(f"in {name}, r_load does not act as a resistor across v_out")
    port = -column / (extra * (1 + column[:, model.n, None]))
    port[1:] -= port[0]
    through = dict(zip(names, port[:, model.n :].T, strict=True))
    return LoadPort(conductance, port[:, : model.n], through)
