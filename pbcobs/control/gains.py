"""The PI-PBC's gains from the model."""

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.model import at_duty


def authority(circuit: Circuit, state: Array) -> Array:
    """Return ``G_Nᵀ Q G_N`` for each duty: how fast it moves its own passive output, in W/s."""
    rows = circuit.duty_jacobian(state)  # those of Q G_N
    return np.asarray((rows * np.linalg.solve(circuit.model.Q, rows.T).T).sum(axis=1))


def checked_gain(name: str, value: object, m: int) -> Array | None:
    """Return a gain for each duty, or the paper's symmetric, positive semidefinite matrix."""
    if value is None:
        return None
    if _checks.numeric(name, value).shape != (m, m) or m == 1:
        return _checks.each(name, value, m)
    K = _checks.array(name, value)
    rounding = 1e-12 * np.abs(K).max()
    if np.abs(K - K.T).max() > rounding or np.linalg.eigvalsh(K)[0] < -rounding:
        raise ValueError(
            f"as a matrix {name} must be symmetric and positive semidefinite, or the law could add "
            f"energy; got {K.tolist()}"
        )
    return K


def default_gains(
    circuit: Circuit, state: Array, duty: Array, kp: Array | None, ki: Array | None
) -> tuple[Array, Array]:
    """Fill in the gains that were left out, for the equilibrium (state, duty).

    K_P alone puts a pole at ``K_P · G_Nᵀ Q G_N``. That pole is placed at twice the converter's
    mean natural frequency, which would damp a lone LC circuit critically.

    K_I is made slight. The integral drives ỹ to zero, not the voltage error, so it cannot
    correct for a wrong load, and at light load it turns each transient into a lasting offset.
    What removes steady errors is an equilibrium that follows the observer's estimates.
    """
    if kp is not None and ki is not None:
        return kp, ki
    rates = np.abs(np.linalg.eigvals(at_duty(circuit.Lambda, duty)))
    omega = np.exp(np.log(np.maximum(rates, 1e-3 * rates.max() + 1e-300)).mean())
    if kp is None:
        if not ((effect := authority(circuit, state)) > 0).all():
            raise ValueError("a duty has no effect at this reference, so kp has no default")
        kp = 2 * omega / effect
    return kp, 1e-6 * omega * kp if ki is None else ki
