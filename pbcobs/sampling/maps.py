"""The exact map of one period."""

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._kernel import kernel, layout
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.load_port import LoadPort
from pbcobs.converter.model import at_duty
from pbcobs.sampling.chebyshev import chebyshev_basis, last_term

SCHEMES = (None, "trailing", "leading", "center")
FIXED, LINE, PORT = range(3)  # the inputs that follow the states in a map's columns

_NODES = (10, 20)


class SampledModel:
    """The one-period map of a model, as the kernel evaluates it.

    With one duty the map is an entire function of it, and is replaced by the shortest
    polynomial that matches it to rounding. The kernel falls back on the matrix exponential
    if there is none, for several duties, and for steps other than `dt`. Given the load
    `port`, the map has it as an input; given the spectral density of a process `noise`, it holds
    the covariance that this adds.
    """

    def __init__(
        self,
        circuit: Circuit,
        dt: float,
        pwm: str | None,
        *,
        port: LoadPort | None = None,
        noise: Array | None = None,
    ) -> None:
        self.circuit, self.dt, self.pwm, self.port, self._noise = circuit, dt, pwm, port, noise
        self._terms = self._derivatives()
        self.table = np.empty((0, self._terms.shape[1]))
        self.compiled = self._compile()
        if circuit.m == 1:
            self.table = self._fit()
            self.compiled = self._compile()

    def split(self, flat: Array) -> tuple[Array, Array]:
        """View flat maps as ``[A − I | b_fixed | b_line | b_port]`` and the mean row of v_out."""
        return layout.split_map(flat, self.circuit.n)

    def maps(self, duties: Array) -> tuple[Array, Array]:
        """Return the map at each row of `duties`, split."""
        return self.split(self.compiled.exact(duties))

    def transitions(self, duties: Array) -> Array:
        """Return A at each row of `duties`."""
        n = self.circuit.n
        return self.maps(duties)[0][..., :n] + np.eye(n)

    def balance(self, duties: Array) -> tuple[Array, Array]:
        """Return, split, what must vanish in a steady state: dz/dt, or its mean over a period."""
        if self.pwm is None:
            return self.split(at_duty(self._terms, duties))
        step, mean = self.maps(duties)
        return step / self.dt, mean

    def _derivatives(self) -> Array:
        circuit, model, n = self.circuit, self.circuit.model, self.circuit.n
        step, mean = np.zeros((circuit.m + 1, n, n + 3)), np.zeros((circuit.m + 1, n + 3))
        step[..., :n], mean[:, :n] = circuit.Lambda, circuit.row("v_out")
        step[..., n + FIXED] = (model.G[..., 1:] @ model.E[1:]) @ model.Q
        step[..., n + LINE] = model.G[..., 0] @ model.Q
        if self.port is not None:
            step[..., n + PORT], mean[:, n + PORT] = self.port.drive, self.port.through["v_out"]
        terms = layout.flat_map(step, mean)
        if self._noise is not None:
            layout.spread(terms, n)[0] = self._noise
        return terms

    def _compile(self) -> "kernel.PeriodMap":
        circuit, scheme, noisy = self.circuit, SCHEMES.index(self.pwm), self._noise is not None
        return kernel.PeriodMap(
            circuit.n, self._terms, self.table, self.dt, circuit.rate, scheme, noisy
        )

    def _fit(self) -> Array:
        for count in _NODES:
            nodes, to_series, to_powers = chebyshev_basis(count)
            series = to_series @ self.compiled.exact(nodes)
            degree = self._degree(series)
            if degree < count - 2:  # at least two negligible terms show that the series has ended
                return (to_powers[: degree + 1, : degree + 1] @ series[: degree + 1])[::-1]
        return self.table

    def _degree(self, series: Array) -> int:
        """Return the last Chebyshev term that matters in any part of the map."""
        n, unit = self.circuit.n, self.circuit.unit
        step, mean = self.split(series)
        step = np.abs(step / unit[:, None])
        spread = layout.spread(series, n)
        return last_term(
            (step[..., :n] * unit).max(axis=(1, 2)),
            step[..., n:].max(axis=1),
            np.abs(mean[:, :n] * unit).max(axis=1),
            np.abs(spread / unit / unit[:, None]).max(axis=(1, 2)),
        )


def sample(circuit: Circuit, dt: object, pwm: object, *, port: bool = False) -> SampledModel:
    """Return the sampled model, checking the period and the scheme; `port` adds the load's."""
    period = _checks.step("dt", dt, circuit.rate)
    if not (pwm is None or (isinstance(pwm, str) and pwm in SCHEMES)):
        raise ValueError(f"pwm must be None, 'trailing', 'leading' or 'center', got {pwm!r}")
    return circuit.remember(
        (period, pwm, port),
        lambda: SampledModel(circuit, period, pwm, port=circuit.port if port else None),
    )
