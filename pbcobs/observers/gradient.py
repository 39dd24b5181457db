"""GPEBO with a classical gradient estimator."""

from typing import Any

from numpy.typing import ArrayLike

from pbcobs._kernel.records import GradientTuning
from pbcobs.converter.topology import Topology
from pbcobs.observers import tuning
from pbcobs.observers.gpebo import Filtered, bounded_gain, started_at
from pbcobs.observers.setting import Measure, Setting


class GradientGPEBO(Filtered):
    """GPEBO with θ̂ from a gradient descent in place of DREM; the estimate is ``ξ + Φθ̂``.

    Parameters
    ----------
    converter, dt, measure, pwm, initial, theta0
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
        theta0: ArrayLike | None = None,
    ) -> None:
        setting, theta0 = started_at(Setting.of(converter, dt, measure, pwm, initial), theta0)
        if regression not in ("output", "filtered"):
            raise ValueError(f"regression must be 'output' or 'filtered', got {regression!r}")
        found = tuning.study(setting, None, lam)
        weakest = found.trace / len(found.scale) / found.scale.max() ** 2  # on Ω's diagonal
        filtered = regression == "filtered"
        default = 100 / (found.horizon * weakest**2) if filtered else found.lam / weakest
        gamma = bounded_gain(gamma, float(default))
        self._start(setting, GradientTuning(filtered, gamma, found.lam, 1e-30, theta0))

    @property
    def signals(self) -> dict[str, Any]:
        """The paper's signals, but for ω; Y, Ω and Δ only with the filtered regression."""
        absent = ("omega",) if self._tuning.filtered else ("omega", "Y", "Omega", "Delta")
        return {name: value for name, value in super().signals.items() if name not in absent}
