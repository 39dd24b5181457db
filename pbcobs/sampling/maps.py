"""The exact map of one period."""

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._kernel import kernel, layout
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.load_port import LoadPort
from pbcobs.converter.model import at_duty
from pbcobs.sampling.chebyshev import chebyshev_basis, last_term, monomial_basis

SCHEMES = (None, "trailing", "leading", "center")
FIXED, LINE, PORT = range(3)  # the inputs that follow the states in a map's columns

_NODES = (10, 20)
_DEGREES = {2: (2, 4, 5, 6, 8, 11), 3: (2, 4, 6)}  # to try, by the number of duties


class SampledModel:
    """The one-period map of a model, as the kernel evaluates it.

    The map is an entire function of the duty, and is replaced by the shortest polynomial that
    matches it to rounding; so is an averaged one of two or three duties. The kernel falls back on
    the matrix exponential otherwise, and for steps other than `dt`. Given the load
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
        self.circuit, self.dt, self.pwm, self.port = circuit, dt, pwm, port
        self._terms = _derivatives(circuit, port, noise)
        self.table = np.empty((0, self._terms.shape[1]))
        self.compiled = _compile(circuit, self._terms, self.table, dt, pwm, noise is not None)
        if circuit.m == 1 or pwm is None:
            self.table = self._fit() if circuit.m == 1 else self._fit_several()
            self.compiled = _compile(circuit, self._terms, self.table, dt, pwm, noise is not None)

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

    def _fit(self) -> Array:
        for count in _NODES:
            nodes, to_series, to_powers = chebyshev_basis(count)
            series = to_series @ self.compiled.exact(nodes)
            degree = self._degree(series)
            if degree < count - 2:  # at least two negligible terms show that the series has ended
                return (to_powers[: degree + 1, : degree + 1] @ series[: degree + 1])[::-1]
        return self.table

    def _fit_several(self) -> Array:
        for degree in _DEGREES.get(self.circuit.m, ()):
            nodes, monomials, inverse = monomial_basis(self.circuit.m, degree)
            exact = self.compiled.exact(nodes)
            table = inverse @ exact
            misses, sizes = (np.abs(x).max(axis=0) for x in (monomials @ table - exact, exact))
            # Judge what it misses as one more term of a series, which must not matter.
            if self._degree(np.array([sizes, sizes, sizes, 10 * misses])) == 2:
                return table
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
    if pwm is not None and circuit.staggered:
        raise ValueError(
            f"the phases of {circuit.name} have shifted carriers, and pwm={pwm!r} would switch "
            "them together; leave pwm out for the averaged model"
        )
    return circuit.remember(
        (period, pwm, port),
        lambda: SampledModel(circuit, period, pwm, port=circuit.port if port else None),
    )


def exact_maps(circuit: Circuit, dt: float, pwm: str | None, duties: Array) -> Array:
    """Return ``[A − I | b]`` over the mean row, with the load port, at a few duties only."""
    terms = _derivatives(circuit, circuit.port, None)
    flat = _compile(circuit, terms, terms[:0], dt, pwm, False).exact(duties)
    step, mean = layout.split_map(flat, circuit.n)
    return np.concatenate([step, mean[:, None]], axis=1)


def _derivatives(circuit: Circuit, port: LoadPort | None, noise: Array | None) -> Array:
    """Return the m + 1 terms of the flat map's derivative at zero length."""
    model, n = circuit.model, circuit.n
    step, mean = np.zeros((circuit.m + 1, n, n + 3)), np.zeros((circuit.m + 1, n + 3))
    step[..., :n], mean[:, :n] = circuit.Lambda, circuit.row("v_out")
    step[..., n + FIXED] = (model.G[..., 1:] @ model.E[1:]) @ model.Q
    step[..., n + LINE] = model.G[..., 0] @ model.Q
    if port is not None:
        step[..., n + PORT], mean[:, n + PORT] = port.drive, port.through["v_out"]
    terms = layout.flat_map(step, mean)
    if noise is not None:
        layout.spread(terms, n)[0] = noise
    return terms


def _compile(
    circuit: Circuit, terms: Array, table: Array, dt: float, pwm: str | None, noisy: bool
) -> "kernel.PeriodMap":
    diodes, scheme = layout.with_kicks(circuit.diodes, circuit.model.Q), SCHEMES.index(pwm)
    return kernel.PeriodMap(circuit.n, terms, table, diodes, dt, circuit.rate, scheme, noisy)
