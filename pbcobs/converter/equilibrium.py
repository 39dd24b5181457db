"""Steady states of the averaged model, and the general solver for one duty."""

import dataclasses
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.model import PortHamiltonian, at_duty, flow_terms, is_current, row_terms

_OHM_DIGITS = 9  # output resistances within a nanoohm differ only by rounding


@dataclasses.dataclass(frozen=True, eq=False)
class Equilibrium:
    """A steady state of the averaged converter.

    Attributes
    ----------
    state : numpy.ndarray
        Currents and voltages, in A and V.
    duty : float or numpy.ndarray
        The duty that holds it; a vector if the converter has several.
    """

    state: Array
    duty: Any


class UnreachableError(ValueError):
    """No duty gives the output voltage that was asked for.

    Attributes
    ----------
    reference, lowest, highest : float
        The voltage asked for, and the ends of the reachable range, in V. Those are NaN if they are
        not known, as for references by name.
    """

    def __init__(self, reference: float, lowest: float, highest: float, asked: str = "") -> None:
        super().__init__(reference, lowest, highest, *filter(None, [asked]))
        self.reference, self.lowest, self.highest = reference, lowest, highest

    def __str__(self) -> str:
        if np.isnan(self.lowest):
            asked = self.args[3] if self.args[3:] else f"{self.reference:g} V"
            return f"the reference {asked} is unreachable: no duties within their range give it"
        return (
            f"the reference {self.reference:g} V is unreachable: the reachable range of v_out is "
            f"{self.lowest + 0:.3f} V to {self.highest + 0:.3f} V"
        )


def steady_states(A: Array, B: Array, leak: float = 0.0) -> Array:
    """Solve ``A z + B = 0`` for each column of B, and for stacks; NaN where A is singular.

    A is Λ for the averaged model, or the map of a period less the identity. A small `leak` damps
    every state, so that a lossless converter has a solution at every duty.
    """
    try:
        return np.asarray(np.linalg.solve(A - leak * np.eye(A.shape[-1]) if leak else A, -B), float)
    except np.linalg.LinAlgError:
        if A.ndim == 2:
            return np.full(B.shape, np.nan)
        if len(A) == 1:
            return steady_states(A[0], B[0], leak)[None]
        halves = zip(np.array_split(A, 2), np.array_split(B, 2), strict=True)
        return np.concatenate([steady_states(*half, leak) for half in halves])


def averaged_states(Lambda: Array, drive: Array, duties: Array) -> Array:
    """Return the steady state at each row of `duties`, from the m + 1 terms of Λ and b."""
    return steady_states(at_duty(Lambda, duties), at_duty(drive, duties)[..., None])[..., 0]


def output_resistance(model: PortHamiltonian, duties: Array) -> Array:
    """Return the DC resistance between the output's terminals at each row of `duties`, in Ω.

    It includes the load, and omits a constant: the resistance with every state held at zero, such
    as an ESR. By reciprocity, a current injected at the output enters the model through v_out's
    own row, with the sign reversed on the currents.
    """
    row = row_terms(model, "v_out")
    states = averaged_states(model.J - model.R, np.where(is_current(model), -row, row), duties)
    return (at_duty(row, duties) * states).sum(axis=1)


class Branch:
    """The duties over which v_out moves one way with the least loss; several are kept equal.

    Losses make the output of a step-up converter peak and fall again, so most voltages have a
    second duty that draws far more current. That one is used only if a topology's own solver
    picks it; the branch `through` that duty is then the one that counts.

    The peak is the point of maximum power transfer. Past it the series resistances, as the output
    sees them, exceed the load, so the efficient side is the one of less output resistance. That is
    the same for a source in Thévenin's form or in Norton's. The loss zᵀRz is not: with a capacitor
    behind a source resistance, it counts v²/r for a resistor that has v_in − v across it.
    """

    def __init__(self, model: PortHamiltonian, through: float | None = None) -> None:
        (Lambda,), (drive,) = flow_terms([model])
        self._Lambda, self._drive, self._row = (
            np.array([terms[0], terms[1:].sum(axis=0)])  # in one duty that stands for all
            for terms in (Lambda, drive, row_terms(model, "v_out"))
        )
        grid = (1 - np.cos(np.linspace(0, np.pi, 257))) / 2  # fine near 0 and 1, where peaks are
        low, high = model.duty_range or (0, 1)
        grid = low + (high - low) * grid
        v = self._sweep(grid)
        grid, v = grid[np.isfinite(v)], v[np.isfinite(v)]
        if len(grid) < 2 or np.ptp(v) <= 1e-9 * np.abs(v).max():
            raise ValueError("v_out has no steady value that depends on the duty; check J, G and R")
        rising = np.diff(v) > 0
        turns = np.r_[0, np.flatnonzero(rising[1:] != rising[:-1]) + 1, len(grid) - 1]
        middles = (turns[:-1] + turns[1:]) // 2
        ohms = output_resistance(model, grid[middles, None].repeat(model.m, axis=1))
        ohms[np.diff(turns) <= 2] = np.inf  # so short a run is a jump across a pole, or rounding
        best = _most_efficient(ohms, v[middles])
        if through is not None:
            best = int(np.searchsorted(grid[turns[1:-1]], through))
        sign = 1 if rising[turns[best]] else -1
        self.duties = (self._end(grid, turns[best], -sign), self._end(grid, turns[best + 1], sign))

    def reach(self, low: float = -np.inf, high: float = np.inf) -> tuple[float, float]:
        """Return the lowest and highest v_out for duties within the given limits."""
        ends = [self.output(u) for u in np.clip(self.duties, low, high)]
        return min(ends), max(ends)

    def output(self, u: float) -> float:
        """Return the steady v_out at a duty."""
        return float(self._sweep(np.array([u]))[0])

    def duty(self, reference: float) -> float:
        """Return the duty that gives `reference`."""
        from scipy.optimize import brentq

        lowest, highest = self.reach()
        if not lowest <= reference <= highest:
            raise UnreachableError(reference, lowest, highest)
        return float(brentq(lambda u: self.output(u) - reference, *self.duties, xtol=1e-16))

    def _sweep(self, grid: Array) -> Array:
        states = averaged_states(self._Lambda, self._drive, grid[:, None])
        return (at_duty(self._row, grid[:, None]) * states).sum(axis=1)

    def _end(self, grid: Array, index: int, sign: int) -> float:
        """Refine a turning point of the grid to the maximum of ``sign · v_out``."""
        from scipy.optimize import minimize_scalar

        if index in (0, len(grid) - 1):
            return float(grid[index])
        peak = minimize_scalar(
            lambda u: -sign * self.output(u),
            bounds=(grid[index - 1], grid[index + 1]),
            method="bounded",
            options={"xatol": 1e-10},
        )
        return float(peak.x)


def _most_efficient(ohms: Array, v_out: Array) -> int:
    """Pick one of the consecutive branches, given each one's output resistance and voltage.

    A branch is wasteful if its neighbour across a peak has less resistance. A gain with a pole,
    such as a Z-source's, leaves an efficient branch on each side; the lower voltage is taken.
    """
    padded = np.r_[np.inf, ohms.round(_OHM_DIGITS), np.inf]
    efficient = (padded[1:-1] <= np.minimum(padded[:-2], padded[2:])) & np.isfinite(ohms)
    return int(np.argmin(np.where(efficient, np.abs(v_out), np.inf)))
