import mpmath
import numpy as np
import pytest

from pbcobs._kernel import kernel


def exact(Omega):
    """The determinant and adjugate by Faddeev–LeVerrier, which never divides by a pivot."""
    n = len(Omega)
    with mpmath.workdps(120):
        A, M, c = mpmath.matrix(Omega.tolist()), mpmath.zeros(n), 1
        for k in range(1, n + 1):
            M = A * M + c * mpmath.eye(n)
            c = -mpmath.fsum(A[i, j] * M[j, i] for i in range(n) for j in range(n)) / k
        return float((-1) ** n * c), (-1) ** (n + 1) * np.array(M.tolist(), float)


@pytest.mark.parametrize("mended", [False, True], ids=["DREM", "windows"])
@pytest.mark.parametrize("lost", [0, 1, 2])
@pytest.mark.parametrize("n", range(1, 17))
def test_determinant_and_adjugate_agree_with_mpmath(n, lost, mended):
    rng = np.random.default_rng(n)
    root = rng.integers(-9, 10, (n, max(n - lost, 0) if lost else 3 * n)).astype(float)
    if lost == 1 and n % 2:
        root[n // 2] = 0  # a state that nothing has excited
    units = 2.0 ** rng.integers(-10, 10, n)
    Omega = root @ root.T * np.outer(units, units)  # exact, so the rank is what it should be
    determinant, adjugate = exact(Omega)

    found = [kernel.mix(Omega, column, mended) for column in np.eye(n)]
    sizes = np.where(Omega.diagonal() > 0, Omega.diagonal(), 1)
    spectrum = np.linalg.eigvalsh(Omega / np.sqrt(np.outer(sizes, sizes)))
    # What a change of 1e-13 in the entries of Ω can do to each, and no more.
    assert abs(found[0][0] - determinant) <= 1e-13 * n * sizes.prod() * abs(spectrum[1:].prod()) + (
        1e-26 * sizes.prod()
    )
    error = (np.column_stack([mixed for _, mixed in found]) - adjugate) / sizes.prod()
    error *= np.sqrt(np.outer(sizes, sizes))
    assert np.abs(error).max() <= 1e-13 * n * max(abs(spectrum[2:].prod()), 1e-12)
    assert lost != 1 or np.abs(adjugate).max() > 0
