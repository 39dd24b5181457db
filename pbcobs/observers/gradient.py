"""GPEBO with a classical gradient estimator."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._kernel import kernel
from pbcobs._kernel.records import GradientTuning
from pbcobs.converter.topology import Topology
from pbcobs.observers import tuning
from pbcobs.observers.gpebo import Adaptive, paper_signals
from pbcobs.observers.setting import Measure, Setting


class GradientGPEBO(Adaptive):
    """GPEBO with θ̂ from a gradient descent in place of DREM; the estimate is ``ξ + Φθ̂``.

    Parameters
    ----------
    converter, dt, measure, pwm, initial
        As for `GPEBO`.
    regression : {"output", "filtered"}
        Descend on ``y − Cξ = CΦθ``, or on the filtered ``Y = Ωθ``.
    gamma : float, optional
        The paper's gain γ, for a state in A and V; any is stable. By default the most weakly
        seen state adapts in the time in which `GPEBO` would converge.
    lam : float, optional
        The filter pole λ of the filtered regression, in 1/s.
    """

    _RECORD = GradientTuning

    def __init__(
        self,
        converter: Topology,
        dt: float,
        *,
        measure: Measure = "v_out",
        pwm: str | None = None,
        initial: ArrayLike | None = None,
        regression: str = "output",
        gamma: float | None = None,
        lam: float | None = None,
    ) -> None:
        setting = Setting.of(converter, dt, measure, pwm, initial)
        if regression not in ("output", "filtered"):
            raise ValueError(f"regression must be 'output' or 'filtered', got {regression!r}")
        found = tuning.study(setting, None, lam)
        weakest = found.trace / len(found.scale) / found.scale.max() ** 2  # on Ω's diagonal
        filtered = regression == "filtered"
        default = 100 / (found.horizon * weakest**2) if filtered else found.lam / weakest
        gamma = float(default) if gamma is None else _checks.positive("gamma", gamma)
        gamma = min(max(gamma, 1e-100), 1e100)
        self._start(setting, GradientTuning(filtered, gamma, found.lam, faded=1e-30))

    @property
    def gamma(self) -> float:
        """The adaptation gain γ in use, for a state in A and V."""
        return float(self._tuning.gamma)

    @property
    def signals(self) -> dict[str, Any]:
        """The paper's signals, but for ω; Y, Ω and Δ only with the filtered regression."""
        absent = ("omega",) if self._tuning.filtered else ("omega", "Y", "Omega", "Delta")
        signals = paper_signals(kernel.memory(self), np.ones(self._setting.circuit.n))
        return {name: value for name, value in signals.items() if name not in absent}
