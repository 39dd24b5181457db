"""The exact map of one period."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._kernel import kernel, layout
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.load_port import LoadPort
from pbcobs.converter.model import at_duty, checked_duty, ends_of, is_modulated
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.sampling.tables import fitted_tables

SCHEMES = (None, "trailing", "leading", "center")
FIXED, LINE, PORT = range(3)  # the inputs that follow the states in a map's columns

_NONE = np.empty((0, 0))  # the rows of no diodes


@dataclasses.dataclass(frozen=True, eq=False)
class SampledModel:
    """The one-period map of a model, as the kernel evaluates it.

    That is from its `table` if it has one, and otherwise, or for steps other than `dt`, from the
    matrix exponential. With a load `port`, the map has it as an input.
    """

    circuit: Circuit
    dt: float
    pwm: str | None
    port: LoadPort | None
    terms: Array  # the m + 1 terms of the flat map's derivative at zero length
    table: Array
    compiled: "kernel.PeriodMap"

    @property
    def conductance(self) -> float:
        """That of the load at its `port`, in S; zero without one."""
        return 0.0 if self.port is None else self.port.conductance

    def split(self, flat: Array) -> tuple[Array, Array]:
        """View flat maps as ``[A − I | b_fixed | b_line | b_port]`` and the mean row of v_out."""
        return layout.split_map(flat, self.circuit.n)

    def maps(self, duties: Array) -> tuple[Array, Array]:
        """Return the map at each row of `duties`, split."""
        return self.split(self.compiled.exact(duties))

    def transitions(self, duties: Array) -> Array:
        """Return A at each row of `duties`."""
        n = self.circuit.n
        return layout.step_of(self.compiled.exact(duties), n)[..., :n] + np.eye(n)

    def balance(self, duties: Array) -> tuple[Array, Array]:
        """Return, split, what must vanish in a steady state: dz/dt, or its mean over a period."""
        if self.pwm is None:
            return self.split(at_duty(self.terms, duties))
        step, mean = self.maps(duties)
        return step / self.dt, mean


def sample(circuit: Circuit, dt: object, pwm: object, *, port: bool = False) -> SampledModel:
    """Return the sampled model, checking the period and the scheme; `port` adds the load's."""
    key = *_checked(circuit, dt, pwm), port
    return circuit.remember(key, lambda: sampled_models([circuit], *key)[0])


def period_map(
    converter: Topology, dt: float, u: ArrayLike, pwm: str | None = None
) -> tuple[Array, Array]:
    """Return the exact map of one period in continuous conduction, ``z⁺ = A z + b``.

    Parameters
    ----------
    converter : Topology
        The converter, with its own ``v_in`` and load.
    dt : float
        The period, in s.
    u : float or array_like
        The duty during the period, in [0, 1] or the model's `duty_range`.
    pwm : {None, "trailing", "leading", "center"}
        As for `GPEBO`.

    Returns
    -------
    A, b : numpy.ndarray
        Of shapes (n, n) and (n,), for a state in A and V.
    """
    circuit = circuit_of(converter)
    n, duties = circuit.n, checked_duty(circuit.model, u)[None]
    step = sample(circuit, dt, pwm).maps(duties)[0][0]
    return step[:, :n] + np.eye(n), step[:, n + FIXED] + circuit.v_in * step[:, n + LINE]


def sample_together(circuits: Sequence[Circuit], dt: float, pwm: str | None, port: bool) -> None:
    """Work out what `sample` will return for each of some circuits of one size, as arrays."""
    for circuit in circuits:
        _checked(circuit, dt, pwm)
    for sampled in sampled_models(circuits, dt, pwm, port):
        sampled.circuit.keep((dt, pwm, port), sampled)


def sampled_models(
    circuits: Sequence[Circuit], dt: float, pwm: str | None, port: bool, noise: Array | None = None
) -> list[SampledModel]:
    """Sample circuits of one size. Given a process noise's density, maps hold what it adds."""
    terms = _derivatives(circuits, port, noise)
    maps = [
        _compile(circuit, own, dt, pwm, noise is not None)
        for circuit, own in zip(circuits, terms, strict=True)
    ]
    units = np.array([circuit.unit for circuit in circuits])
    if is_modulated(circuits[0].model):  # the tables are for duties from 0 to 1
        tables = [layout.blank_maps((0,), circuits[0].n)] * len(maps)
    else:
        tables = fitted_tables(maps, units, circuits[0].m, averaged=pwm is None)
    for compiled, table in zip(maps, tables, strict=True):
        compiled.tabulate(table)
    return [
        SampledModel(circuit, dt, pwm, circuit.port if port else None, own, table, compiled)
        for circuit, own, table, compiled in zip(circuits, terms, tables, maps, strict=True)
    ]


def exact_maps(
    circuit: Circuit,
    dt: float,
    pwm: str | None,
    duties: Array,
    *,
    port: bool = True,
    periods: int = 1,
) -> Array:
    """Return ``[A − I | b]`` over the mean row, for so many periods, at a few duties only."""
    flat = _compile(circuit, _derivatives([circuit], port, None)[0], dt, pwm, False).exact(duties)
    step, mean = layout.split_map(flat, circuit.n)
    one, n = np.concatenate([step, mean[:, None]], axis=1), circuit.n
    rows = one.copy()
    for _ in range(periods - 1):
        rows += one + one[..., :n] @ rows[..., :n, :]
    rows[..., n, :] /= periods
    return rows


def derivatives(circuit: Circuit, port: bool) -> tuple[Array, Array]:
    """Return the m + 1 terms of ``[Λ | b_fixed | b_line | b_port]``, and of the row of v_out."""
    return layout.split_map(_derivatives([circuit], port, None)[0], circuit.n)


def _checked(circuit: Circuit, dt: object, pwm: object) -> tuple[float, str | None]:
    period = _checks.step("dt", dt, circuit.rate)
    if not (pwm is None or (isinstance(pwm, str) and pwm in SCHEMES)):
        raise ValueError(f"pwm must be None, 'trailing', 'leading' or 'center', got {pwm!r}")
    if pwm is not None and is_modulated(circuit.model):
        raise ValueError(
            f"the duties of {circuit.name} are modulation indices, which no pwm={pwm!r} can "
            "switch; leave pwm out for the averaged model"
        )
    return period, pwm


def _derivatives(circuits: Sequence[Circuit], port: bool, noise: Array | None) -> Array:
    """Return, for each circuit, the m + 1 terms of the flat map's derivative at zero length."""
    n = circuits[0].n
    terms = layout.blank_maps((len(circuits), circuits[0].m + 1), n)
    step, (mean, mean_inputs) = layout.step_of(terms, n), layout.mean_of(terms, n)
    step[..., :n] = [circuit.Lambda for circuit in circuits]
    step[..., n : n + PORT] = [circuit.sources for circuit in circuits]
    mean[...] = [circuit.row("v_out") for circuit in circuits]
    if port:
        step[..., n + PORT] = [circuit.port.drive for circuit in circuits]
        mean_inputs[..., PORT] = [circuit.port.through["v_out"] for circuit in circuits]
    if noise is not None:
        layout.spread_of(terms, n)[:, 0] = noise
    return terms


def _compile(
    circuit: Circuit, terms: Array, dt: float, pwm: str | None, noisy: bool
) -> "kernel.PeriodMap":
    diodes = (
        layout.with_directions(circuit.diodes, circuit.model.Q) if circuit.model.diodes else _NONE
    )
    return kernel.PeriodMap(
        circuit.n,
        terms,
        diodes,
        dt,
        circuit.rate,
        SCHEMES.index(pwm),
        noisy,
        circuit.model.shifts or (0,) * circuit.m,
        ends_of(circuit.model),
    )
