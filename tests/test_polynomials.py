"""The fit of polynomials in the duties, and the tables of the map that come from it."""

import numpy as np
import pytest

from pbcobs.converter.topology import circuit_of
from pbcobs.sampling.chebyshev import basis_of, powers_of
from pbcobs.sampling.maps import sample
from reference.several import TwoPhaseBoost


@pytest.mark.parametrize("ends", [None, (0, 1), (-1, 1)])
@pytest.mark.parametrize("m", [1, 2, 3])
def test_a_polynomial_is_recovered(m, ends):
    basis, rng = basis_of(m, 5, ends), np.random.default_rng(0)
    terms = [factors for factors in basis.factors if len(factors) <= 3]
    x, coefficients = 2 * basis.nodes - 1, rng.normal(size=(len(terms), 2))
    values = np.column_stack([x[:, [*factors]].prod(axis=1) for factors in terms]) @ coefficients
    assert basis.truncated(basis.to_series @ values, 3) == pytest.approx(coefficients, abs=1e-11)
    assert ends is None or (basis.nodes.min(), basis.nodes.max()) == ends


def test_a_series_becomes_powers_of_the_duty():
    assert powers_of(4, 2, -1)[:, 3].tolist() == [-1, 18, -48, 32]  # T₃(2u − 1)


@pytest.mark.parametrize("dt", [1e-6, 1e-5, 1e-4])
def test_a_table_in_two_duties_is_the_map_to_rounding(dt):
    sampled = sample(circuit_of(TwoPhaseBoost()), dt, None, port=True)
    duties = np.r_[np.random.default_rng(0).uniform(size=(50, 2)), np.eye(2), 1 - np.tri(2)]
    exact = sampled.compiled.exact(duties)
    tabled = basis_of(2, 14).monomials(duties)[:, : len(sampled.table)] @ sampled.table
    assert np.abs(tabled - exact).max() < 1e-13 * np.abs(exact).max()
