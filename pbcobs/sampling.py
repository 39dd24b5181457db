"""From a model, a period and a PWM scheme to the exact map of one period.

The kernel's period.pxd describes the flat layout in which a map is stored.
"""

import functools
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.polynomial import chebyshev

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs.load_port import LoadPort, load_port
from pbcobs.model import PortHamiltonian, at_duty
from pbcobs.topology import Topology

T = TypeVar("T")

SCHEMES = (None, "trailing", "leading", "center")
FIXED, LINE, PORT = range(3)  # the inputs that follow the states in a map's columns

_TOLERANCE = 2e-13  # of the polynomial, against the largest entry of A − I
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
        model: PortHamiltonian,
        dt: float,
        pwm: str | None,
        *,
        port: LoadPort | None = None,
        noise: Array | None = None,
    ) -> None:
        self.model, self.dt, self.pwm, self.port, self._noise = model, dt, pwm, port, noise
        self._terms = self._derivatives()
        self.table = np.empty((0, self._terms.shape[1]))
        self.compiled = self._compile()
        if model.m == 1:
            self.table = self._fit()
            self.compiled = self._compile()

    def split(self, flat: Array) -> tuple[Array, Array]:
        """View flat maps as ``[A − I | b_fixed | b_line | b_port]`` and the mean row of v_out."""
        n, pad = self.model.n, padded(self.model.n)
        columns = flat[:, : (n + 4) * pad + 4]
        mean = np.concatenate([columns[:, -4 - pad :][:, :n], columns[:, -4:-1]], axis=1)
        return columns[:, : (n + 3) * pad].reshape(-1, n + 3, pad)[..., :n].swapaxes(1, 2), mean

    def transitions(self, duties: Array) -> Array:
        """Return A at each row of `duties`."""
        n = self.model.n
        return self.split(self.compiled.exact(duties))[0][..., :n] + np.eye(n)

    def balance(self, duties: Array) -> tuple[Array, Array]:
        """Return, split, what must vanish in a steady state: dz/dt, or its mean over a period."""
        if self.pwm is None:
            return self.split(at_duty(self._terms, duties))
        step, mean = self.split(self.compiled.exact(duties))
        return step / self.dt, mean

    def _derivatives(self) -> Array:
        model = self.model
        n, pad = model.n, padded(model.n)
        terms = np.zeros((model.m + 1, kernel.map_width(n)))
        columns = terms[:, : (n + 4) * pad].reshape(-1, n + 4, pad)[..., :n]
        columns[:, :n] = model._Lambda.swapaxes(1, 2)
        columns[:, n + FIXED] = (model.G[..., 1:] @ model.E[1:]) @ model.Q
        columns[:, n + LINE] = model.G[..., 0] @ model.Q
        columns[:, n + 3] = model._row("v_out")
        if self.port is not None:
            columns[:, n + PORT] = self.port.drive
            terms[:, (n + 4) * pad + PORT] = self.port.through["v_out"]
        if self._noise is not None:
            terms[0, self._spread] = columns_of(self._noise).ravel()
        return terms

    @property
    def _spread(self) -> slice:
        n, pad = self.model.n, padded(self.model.n)
        return slice((n + 4) * pad + 4, (2 * n + 4) * pad + 4)

    def _compile(self) -> "kernel.PeriodMap":
        model, scheme = self.model, SCHEMES.index(self.pwm)
        return kernel.PeriodMap(
            model.n, self._terms, self.table, self.dt, model._rate, scheme, self._noise is not None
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
        n, unit = self.model.n, self.model._unit
        step, mean = self.split(series)
        step = np.abs(step / unit[:, None])
        spread = series[:, self._spread].reshape(len(series), n, -1)[..., :n]
        return last_term(
            (step[..., :n] * unit).max(axis=(1, 2)),
            step[..., n:].max(axis=1),
            np.abs(mean[:, :n] * unit).max(axis=1),
            np.abs(spread / unit / unit[:, None]).max(axis=(1, 2)),
        )


def last_term(*parts: Array, tolerance: float = _TOLERANCE) -> int:
    """Return the last row of a series that matters in any column, against that column's size."""
    sizes = np.column_stack(parts)
    matters = (sizes > tolerance * sizes.max(axis=0)).any(axis=1)
    return int(np.flatnonzero(matters).max(initial=2))  # the kernel needs no less


def sample(model: PortHamiltonian, dt: object, pwm: object) -> SampledModel:
    """Return the sampled model, checking the period and the scheme."""
    period = _checks.step("dt", dt, model._rate)
    if not (pwm is None or (isinstance(pwm, str) and pwm in SCHEMES)):
        raise ValueError(f"pwm must be None, 'trailing', 'leading' or 'center', got {pwm!r}")
    return remember(model, (period, pwm), lambda: SampledModel(model, period, pwm))


def with_load_port(converter: Topology, dt: float, pwm: str | None) -> SampledModel:
    """Return the sampled model that has the load port as an input."""
    model = converter._model
    return remember(
        model, ("port", dt, pwm), lambda: SampledModel(model, dt, pwm, port=load_port(converter))
    )


def sensor(
    model: PortHamiltonian, names: Sequence[str], port: LoadPort | None = None
) -> "kernel.SensorRows":
    """Return the compiled rows that give the named outputs or states."""

    def compile_rows() -> "kernel.SensorRows":
        rows = np.zeros((len(names), model.m + 1, padded(model.n) + 4))
        for channel, name in enumerate(names):
            rows[channel, :, : model.n] = model._row(name)
            if port is not None:
                rows[channel, :, -4] = port.through.get(name, 0)
        return kernel.SensorRows(model.n, rows)

    return remember(model, ("sensor", port is None, *names), compile_rows)


def remember(model: PortHamiltonian, key: object, derive: Callable[[], T]) -> T:
    """Keep a few results with their model, so that copies and repeated runs share them."""
    cache = model._cache
    value: T | None = cache.get(key)
    if value is None:
        if len(cache) >= 32:
            cache.clear()
        value = cache[key] = derive()
    return value


def padded(n: int) -> int:
    """Return the length at which the kernel stores a vector of n entries."""
    return (n + 3) // 4 * 4


def columns_of(matrices: Array) -> Array:
    """Lay matrices out as the kernel does: padded columns, one after the other."""
    rows = matrices.shape[-2]
    stored = np.zeros((*matrices.shape[:-2], matrices.shape[-1], padded(rows)))
    stored[..., :rows] = matrices.swapaxes(-1, -2)
    return stored


def slots(values: Array, size: int) -> list[float]:
    """Fill one of the kernel's fixed-size arrays."""
    return [*values.tolist(), *[0.0] * (size - len(values))]


@functools.cache
def chebyshev_basis(count: int) -> tuple[Array, Array, Array]:
    """Return duties to sample at, and the matrices from samples to a series to powers of 2u − 1."""
    x = chebyshev.chebpts1(count)
    to_powers = np.zeros((count, count))
    for k in range(count):
        to_powers[: k + 1, k] = chebyshev.cheb2poly(np.eye(k + 1)[k])
    to_series = np.linalg.inv(chebyshev.chebvander(x, count - 1)).astype(float)
    return (x[:, None] + 1) / 2, to_series, to_powers
