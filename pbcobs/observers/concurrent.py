"""GPEBO with concurrent learning."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._kernel import kernel, structs
from pbcobs._kernel.records import ConcurrentTuning
from pbcobs.converter.topology import Topology
from pbcobs.observers import tuning
from pbcobs.observers.gpebo import Adaptive, bounded_gain, started_at
from pbcobs.observers.setting import Measure, Setting

_DECAY = 20  # time constants of the weakest direction, in the time that GPEBO takes to converge


class ConcurrentGPEBO(Adaptive):
    """GPEBO with θ̂ from concurrent learning, the third estimator of the paper's Section 3.2.

    It descends on the present sample and on a stack of past ones, with ``φ = (CΦ)ᵀ``:
    ``dθ̂/dt = γ Σⱼ φⱼ (yⱼ − Cξⱼ − φⱼᵀθ̂)``. A sample replaces one in the stack if that raises the
    stack's least singular value σ. Once σ > 0 the error of θ̂ falls at least at the rate γσ², with
    no further excitation. The estimate is ``ξ + Φθ̂``.

    Parameters
    ----------
    converter, dt, measure, pwm, initial, theta0
        As for `GPEBO`.
    gamma : float, optional
        The gain γ, for a state in A and V; any is stable. By default the error has fallen by
        orders of magnitude in the time in which `GPEBO` would converge.
    stack : int, optional
        The samples that are kept, from one for each state to 32; by default two for each.
    """

    _RECORD = ConcurrentTuning

    def __init__(
        self,
        converter: Topology,
        dt: float,
        *,
        measure: Measure = "v_out",
        pwm: str | None = None,
        initial: ArrayLike | None = None,
        gamma: float | None = None,
        stack: int | None = None,
        theta0: ArrayLike | None = None,
    ) -> None:
        setting, theta0 = started_at(Setting.of(converter, dt, measure, pwm, initial), theta0)
        n, most = setting.circuit.n, structs.capacity("PBC_STACK")
        if not n <= (size := 2 * n if stack is None else _checks.count("stack", stack)) <= most:
            raise ValueError(f"stack must be from {n}, the states, to {most}, got {stack!r}")
        found = tuning.study(setting, None, None)
        # Ω is λ times the integral of φφᵀ, and the stack is about as good as so many of its means.
        weakest = size * found.conditioning * found.trace / found.scale.max() ** 2 / found.lam
        self._start(setting, ConcurrentTuning(bounded_gain(gamma, _DECAY / weakest), size, theta0))

    @property
    def signals(self) -> dict[str, Any]:
        """The paper's signals but for ω, with Y and Ω as sums over the stack.

        ``stack`` has a row for each φ, and ``sigma`` is its least singular value.
        """
        signals, stack = super().signals, kernel.memory(self)["stack.phi"][: self._tuning.size]
        del signals["omega"]
        return signals | {"stack": stack, "sigma": float(np.linalg.norm(stack, -2))}
