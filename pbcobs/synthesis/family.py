"""Several converters' maps of a step, as polynomials in the duty that NumPy evaluates at once."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from pbcobs._checks import Array, Indices
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.equilibrium import steady_states
from pbcobs.sampling.chebyshev import basis_of
from pbcobs.sampling.maps import FIXED, LINE, PORT, exact_maps
from pbcobs.sampling.sensor import sensor_terms

DUTY = FIXED  # in a Jacobian the duty's column takes the place of the constant's
MEAN, SAMPLES = 0, 1  # the rows that follow the states'

_NODES = 12


@dataclasses.dataclass(frozen=True, eq=False)
class Family:
    """Chebyshev series in 2u − 1, of shape (converters, terms, rows, n + 3).

    The rows give each state's change in a step, the mean of v_out, and then the samples. They act
    on the state, 1, v_in and a current injected at the load.
    """

    series: Array

    @classmethod
    def of(
        cls,
        circuits: Sequence[Circuit],
        dt: float,
        pwm: str | None,
        periods: int,
        measure: Sequence[str],
    ) -> "Family":
        """Sample circuits over `periods` switching periods of `dt`."""
        basis, n = basis_of(1, _NODES), circuits[0].n
        duties, to_series = basis.nodes, basis.to_series
        rows = np.array([exact_maps(x, dt, pwm, duties, periods=periods) for x in circuits])

        terms = np.array([sensor_terms(circuit, measure, port=True) for circuit in circuits])
        closing = duties[:, None] if pwm is None else np.full((_NODES, 1, 1), pwm == "leading")
        sensed = terms[:, None, :, 0] + closing * terms[:, None, :, 1]
        samples = np.zeros((*sensed.shape[:-1], n + 3))
        samples[..., :n], samples[..., n + PORT] = sensed[..., :n], sensed[..., n]
        return cls(np.einsum("tk,ckij->ctij", to_series, np.concatenate([rows, samples], axis=2)))

    @property
    def n(self) -> int:
        """The number of states."""
        return int(self.series.shape[-1] - 3)

    def __getitem__(self, which: Indices) -> "Family":
        return Family(self.series[which])

    def at(self, u: Array, derivative: int = 0) -> Array:
        """Return the rows, or their derivative, at duties of shape (converters, ...)."""
        series = chebyshev.chebder(self.series, derivative, scl=2, axis=1)
        basis = chebyshev.chebvander(2 * u.reshape(len(u), -1) - 1, series.shape[1] - 1)
        rows = basis @ series.reshape(*series.shape[:2], -1)
        return rows.reshape(*u.shape, *series.shape[2:])

    def steady(self, u: Array) -> tuple[Array, Array]:
        """Return the steady state, and the rows after the states', for each of the three inputs."""
        rows, n = self.at(u), self.n
        state = steady_states(rows[..., :n, :n], rows[..., :n, n:], leak=1e-14)
        return state, rows[..., n:, :n] @ state + rows[..., n:, n:]

    def linearised(self, u: Array, inputs: Array) -> tuple[Array, Array, Array]:
        """Return the steady state, the values of the rows after its own, and the rows' Jacobian."""
        n = self.n
        state, values = ((x @ inputs[..., None])[..., 0] for x in self.steady(u))
        jacobian = self.at(u)
        point = np.concatenate([state, inputs], axis=-1)
        jacobian[..., n + DUTY] = (self.at(u, 1) @ point[..., None])[..., 0]
        return state, values, jacobian


def duty_columns(jacobian: Array, n: int) -> list[int]:
    """Return those of a Jacobian. Any duties after the first come last."""
    return [n + DUTY, *range(n + 3, jacobian.shape[-1])]


def inputs_of(v_in: Array, port: Array | float = 0.0) -> Array:
    """Return the three inputs for each v_in and injected current."""
    inputs = np.zeros((*v_in.shape, 3))
    inputs[..., FIXED], inputs[..., LINE], inputs[..., PORT] = 1, v_in, port
    return inputs
