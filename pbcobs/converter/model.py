"""The port-Hamiltonian model of a converter: its matrices and their checks."""

import contextlib
import contextvars
import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._checks import Array, Mask
from pbcobs._kernel import kernel

MAX_STATES = 16
MAX_DUTIES = 4
MAX_DIODES = 8
WIDEST_DUTY = 2  # the searches step by shares of one

Terms = ArrayLike | Sequence[Any]  # nested lists and arrays, freely mixed

_UNCHECKED = contextvars.ContextVar("unchecked", default=False)


class PortHamiltonian:
    """A converter as ``ẋ = (J(u) − R(u)) Q x + G(u) E``, every matrix affine in the duties u.

    x holds fluxes and charges. Everywhere else in pbcobs a *state* is ``z = Q x``, in amperes
    and volts. The model is checked on construction and cannot be changed afterwards.

    Parameters
    ----------
    J : array_like, shape (m + 1, n, n)
        ``J(u) = J[0] + Σ u[i] J[i + 1]``, each term skew-symmetric. Up to 16 states and 4 duties.
    G : array_like, shape (m + 1, n, len(E))
        How the sources enter, in terms like those of J.
    R : array_like, shape (n, n) or (m + 1, n, n)
        Dissipation, in Ω on currents and S on voltages. Symmetric, and positive semidefinite
        at every duty.
    Q : array_like, shape (n, n)
        The inverse of the inductances (H) and capacitances (F); symmetric positive definite.
    E : array_like
        The constant sources, in V or A. ``E[0]`` is the input voltage.
    states : sequence of str
        The name of each state: ``i…`` for a current in A, and ``v…`` for a voltage in V.
    outputs : mapping of str to array_like, shape (n,) or (m + 1, n)
        Rows that give named outputs from the state. ``"v_out"`` is the one regulated.
    diodes : mapping of str to array_like, optional
        For each of up to 8 diodes, the row of the current that it carries while it conducts. It
        blocks when that reaches zero. Given m + 1 terms, it conducts where they are not zero;
        given one row, in the position of the switch in which that current falls.
    duty_range : (float, float), optional
        The least and the most of every duty; by default 0 to 1, of which `design` uses up to 0.9.
        Beyond that, as from −1 to 1, a duty is a modulation index, and the model is averaged only.
    shifts : array_like, optional
        How late each duty's carrier is, in periods: ``(0, 0.5)`` for two interleaved phases.

    Attributes
    ----------
    n, m : int
        The numbers of states and of duties.
    J, G, R, Q, E, states, outputs, diodes, duty_range, shifts
        As above, read-only, with R and each output always as m + 1 terms.
    """

    duty_range: tuple[float, float] | None = None  # these two are for pickles that predate them
    shifts: tuple[float, ...] = ()

    def __init__(
        self,
        *,
        J: Terms,
        G: Terms,
        R: Terms,
        Q: ArrayLike,
        E: ArrayLike,
        states: Sequence[str],
        outputs: Mapping[str, Terms],
        diodes: Mapping[str, Terms] | None = None,
        duty_range: tuple[float, float] | None = None,
        shifts: ArrayLike | None = None,
    ) -> None:
        if _UNCHECKED.get():
            vars(self).update(J=J, G=G, R=R, Q=Q, E=E, outputs=outputs, diodes=diodes)
            vars(self).update(duty_range=duty_range, shifts=shifts)
            return
        self.J = kernel.finite_array("J", J)
        if self.J.ndim != 3 or self.J.shape[1] != self.J.shape[2]:
            raise ValueError(f"J must be a list of m + 1 square matrices, got shape {self.J.shape}")
        m, n = len(self.J) - 1, self.J.shape[1]
        if not 1 <= n <= MAX_STATES:
            raise ValueError(f"a model has 1 to {MAX_STATES} states, but J has {n}")
        if not 1 <= m <= MAX_DUTIES:
            raise ValueError(f"a model has 1 to {MAX_DUTIES} duties, but J has terms for {m}")
        self.n, self.m = n, m

        self.E = np.array(kernel.finite_array("E", E), ndmin=1)
        if self.E.ndim != 1 or not self.E.size:
            raise ValueError(f"E must be a vector that starts with v_in, got shape {self.E.shape}")
        self.G = kernel.finite_array("G", G)
        if self.G.shape == (m + 1, n) and self.E.size == 1:
            self.G = self.G[..., np.newaxis]
        _require_shape("G", self.G, (m + 1, n, self.E.size))
        self.Q = kernel.finite_array("Q", Q)
        _require_shape("Q", self.Q, (n, n))
        self.R = _terms("R", R, m, (n, n))

        self.states = _checks.names("states", states)
        if len(self.states) != n:
            raise ValueError(f"states must have {n} names, one for each row of J, got {states!r}")
        self.outputs = self._named_rows("outputs", outputs)
        if "v_out" not in self.outputs and "v_out" not in self.states:
            raise ValueError(f"outputs must include 'v_out', got {list(self.outputs)}")
        for name in self.outputs.keys() & set(self.states):
            if not np.array_equal(self.outputs[name], _state_row(self, name)):
                raise ValueError(f"the output {name!r} has the name of a state but another row")
        self.diodes = self._named_rows("diodes", {} if diodes is None else diodes)
        if len(self.diodes) > MAX_DIODES:
            raise ValueError(f"a model has up to {MAX_DIODES} diodes, got {len(self.diodes)}")

        if duty_range is not None:
            self.duty_range = _range(duty_range)
        if shifts is not None:
            self.shifts = _shifts(shifts, m)
        if is_modulated(self) and (self.diodes or any(self.shifts)):
            raise ValueError("diodes and shifts need switches, whose duty_range is within 0 to 1")

        check_structure(self.J[None], self.R[None], self.Q[None], extremes(self))
        for matrix in (self.J, self.G, self.R, self.Q, self.E, *self.outputs.values()):
            matrix.setflags(write=False)

    @classmethod
    def from_circuits(
        cls,
        *,
        A_on: Terms,
        B_on: Terms,
        A_off: Terms,
        B_off: Terms,
        storage: Terms,
        E: ArrayLike,
        states: Sequence[str],
        outputs: Mapping[str, Terms],
        outputs_on: Mapping[str, Terms] | None = None,
        diodes: Mapping[str, Terms] | None = None,
        shifts: ArrayLike | None = None,
    ) -> "PortHamiltonian":
        """Build the model from the circuits ``ż = A z + B E`` with the switch on and off.

        Parameters
        ----------
        A_on, B_on, A_off, B_off : array_like
            For a state in amperes and volts. With several switches, `A_on` and `B_on` are lists:
            the circuits with each one alone on.
        storage : array_like
            The inductance (H) or capacitance (F) of each state; a matrix if inductors are coupled.
        E, states, diodes, shifts
            As for the constructor.
        outputs, outputs_on : mapping of str to array_like
            The outputs' rows with the switch off, and those that differ with it on.
        """
        M = kernel.finite_array("storage", storage)
        M = np.diag(M) if M.ndim == 1 else M
        n = len(_checks.names("states", states))
        _require_shape("storage", M, (n, n))
        if not np.linalg.eigvalsh(M)[0] > 0:
            raise ValueError(
                f"storage must hold positive inductances and capacitances, got {storage!r}"
            )
        A = M @ _off_and_changes("A", A_off, A_on, (n, n))
        G = M @ _off_and_changes("B", B_off, B_on, (n, np.size(E)))
        R = -(A + A.swapaxes(1, 2)) / 2
        R[np.abs(R) <= 1e-13 * (np.abs(A) + np.abs(A).swapaxes(1, 2))] = 0  # J's entries, rounded
        rows = {**outputs}
        for name, row in (outputs_on or {}).items():
            if name not in outputs:
                raise ValueError(_checks.not_among("output in outputs_on", name, outputs))
            rows[name] = _off_and_changes(name, outputs[name], row, (n,))
        J, Q = (A - A.swapaxes(1, 2)) / 2, np.linalg.inv(M)
        try:
            return cls(
                J=J,
                G=G,
                R=R,
                Q=(Q + Q.T) / 2,
                E=E,
                states=states,
                outputs=rows,
                diodes=diodes,
                shifts=shifts,
            )
        except ValueError as error:
            if "semidefinite" not in str(error):
                raise
            raise ValueError(
                f"these circuits are not passive ({error}). Check the signs in A_on and A_off, and "
                "that storage is in the order of the states"
            ) from None

    def __repr__(self) -> str:
        return f"<PortHamiltonian of {', '.join(self.states)}; m = {self.m}>"

    def dynamics(self, u: ArrayLike) -> tuple[Array, Array]:
        """Return the averaged dynamics ``ż = Λ z + b`` at a duty, in amperes and volts.

        Parameters
        ----------
        u : float or array_like
            The duty, within its range.

        Returns
        -------
        Lambda : numpy.ndarray, shape (n, n)
            ``Q (J(u) − R(u))``, in 1/s.
        b : numpy.ndarray, shape (n,)
            ``Q G(u) E``, in A/s and V/s.
        """
        duty = checked_duty(self, u)
        (Lambda,), (drive,) = flow_terms([self])
        return at_duty(Lambda, duty), at_duty(drive, duty)

    def output(self, name: str, u: ArrayLike) -> Array:
        """Return the row that gives an output, or a state, from the state at duty `u`."""
        return at_duty(row_terms(self, name), checked_duty(self, u))

    def _named_rows(self, name: str, rows: Mapping[str, Terms]) -> dict[str, Array]:
        if not isinstance(rows, Mapping):
            raise TypeError(f"{name} must map names to rows, got {rows!r}")
        return {
            key: _terms(f"{name}[{key!r}]", rows[key], self.m, (self.n,))
            for key in _checks.names(name, rows)
        }


@contextlib.contextmanager
def arguments_only() -> Iterator[None]:
    """Let a model that is made here hold its arguments as they are, for a stack to check."""
    token = _UNCHECKED.set(True)
    try:
        yield
    finally:
        _UNCHECKED.reset(token)


def check_structure(J: Array, R: Array, Q: Array, duties: Array) -> None:
    """Refuse a stack of models if one of them could generate energy at any of the `duties`."""
    diagonal = Q.diagonal(0, 1, 2)
    if not diagonal.min() > 0:
        raise ValueError(f"Q must be positive definite, got the diagonal {diagonal.min(axis=0)}")
    coupled = np.count_nonzero(Q) > diagonal.size
    mixed = np.count_nonzero(R) > np.count_nonzero(R.diagonal(0, 2, 3) > 0)
    if not (coupled or mixed or np.count_nonzero(J + J.swapaxes(2, 3))):
        return  # positive entries on the diagonal alone can only store and dissipate
    unit = np.sqrt(diagonal)[:, None, None]
    weight = unit * unit.swapaxes(2, 3)  # makes entries in Ω and in S comparable
    _require_symmetry("J[{}] must be skew-symmetric", J, weight, -1)
    _require_symmetry("R must be symmetric (term {})", R, weight, 1)
    _require_symmetry("Q must be symmetric", Q[:, None], 1 / weight, 1)
    if coupled and np.linalg.eigvalsh(Q[:, None] / weight).min() <= 1e-14:
        raise ValueError("Q must be positive definite; is a coupling factor 1 or more?")
    spectra = np.linalg.eigvalsh(at_duty(R.swapaxes(0, 1), duties) * weight[:, 0])
    margins = spectra[..., 0] + 1e-12 * np.abs(spectra).max(axis=(0, 2))
    if margins.min() < 0:
        raise ValueError(
            "R must be positive semidefinite at every duty, but at u = "
            f"{duties[margins.min(axis=1).argmin()].tolist()} it would generate energy; check the "
            "signs of its entries"
        )


def flow_terms(models: Sequence[PortHamiltonian]) -> tuple[Array, Array]:
    """Return the m + 1 terms of Λ and of b in ``ż = Λ z + b``, for each of models of one size."""
    Q = np.array([model.Q for model in models])
    Lambda = Q[:, None] @ np.array([model.J - model.R for model in models])
    G, E = np.array([model.G for model in models]), np.array([model.E for model in models])
    return Lambda, (G @ E[:, None, :, None])[..., 0] @ Q


def flows_of(models: Sequence[PortHamiltonian]) -> list[tuple[Array, Array, Array, Array, float]]:
    """Return a `Circuit`'s Lambda, drive, sources, unit and rate for each of models of one size."""
    Lambda, drive = flow_terms(models)
    Q, G, E = (np.array([getattr(model, name) for model in models]) for name in "QGE")
    sources = Q[:, None] @ np.concatenate([G[..., 1:] @ E[:, None, 1:, None], G[..., :1]], axis=-1)
    unit = np.sqrt(Q.diagonal(0, 1, 2))
    ends = at_duty(Lambda.swapaxes(0, 1), extremes(models[0])).swapaxes(0, 1)
    sizes = np.abs(ends * unit[:, None, None] / unit[:, None, :, None])
    rate = np.maximum(sizes.sum(axis=2), sizes.sum(axis=3)).max(axis=(1, 2), initial=1e-300)
    return list(zip(Lambda, drive, sources, unit, rate.tolist(), strict=True))


def row_terms(model: PortHamiltonian, name: str) -> Array:
    """Return the m + 1 terms of the row that gives an output or a state."""
    if name in model.outputs:
        return model.outputs[name]
    if name in model.states:
        return _state_row(model, name)
    raise ValueError(_checks.not_among("output or state", name, [*model.outputs, *model.states]))


def is_current(model: PortHamiltonian) -> Mask:
    """Tell for each state whether it is a current, as its name says; the others are voltages."""
    return np.array([name.lower().startswith("i") for name in model.states])


def at_duty(terms: Array, u: Array) -> Array:
    """Evaluate ``terms[0] + Σ u[i] terms[i + 1]`` for one duty vector or a stack of them."""
    flat = terms.reshape(len(terms), -1)
    value: Array = flat[0] + u @ flat[1:]
    return value.reshape(u.shape[:-1] + terms.shape[1:])


@functools.cache
def corners(m: int) -> Array:
    """Return every combination of m switches being off or on."""
    return np.array(list(itertools.product((0.0, 1.0), repeat=m)))


def is_modulated(model: PortHamiltonian) -> bool:
    """Tell whether the duties go beyond a switch's, so that it is averaged only."""
    return model.duty_range is not None and (model.duty_range[0] < 0 or model.duty_range[1] > 1)


def ends_of(model: PortHamiltonian) -> tuple[float, float]:
    """Return the duties between which the model holds."""
    return model.duty_range if model.duty_range and is_modulated(model) else (0, 1)


def extremes(model: PortHamiltonian) -> Array:
    """Return every combination of the duties being at those ends."""
    low, high = ends_of(model)
    return low + (high - low) * corners(model.m) if is_modulated(model) else corners(model.m)


def checked_duty(model: PortHamiltonian, u: object) -> Array:
    """Return the m duties, each within those ends."""
    duty = _checks.vector("u", u, model.m)
    _checks.duties("u", duty, ends_of(model))
    return duty


def _range(value: object) -> tuple[float, float]:
    low, high = _checks.vector("duty_range", value, 2).tolist()
    if not -WIDEST_DUTY <= low < high <= WIDEST_DUTY:
        raise ValueError(f"duty_range must be (least, most), within ±{WIDEST_DUTY}, got {value!r}")
    return low, high


def _shifts(value: object, m: int) -> tuple[float, ...]:
    shifts = _checks.vector("shifts", value, m)
    if not (shifts[0] == 0 and ((shifts >= 0) & (shifts < 1)).all()):
        raise ValueError(
            f"shifts must be shares of a period, from 0 to under 1, and 0 for the first duty; got "
            f"{value!r}"
        )
    return tuple(shifts.tolist())


def _state_row(model: PortHamiltonian, name: str) -> Array:
    row = np.zeros((model.m + 1, model.n))
    row[0, model.states.index(name)] = 1
    return row


def _require_shape(name: str, value: Array, shape: tuple[int, ...]) -> None:
    if value.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got shape {value.shape}")


def _terms(name: str, value: Terms, m: int, shape: tuple[int, ...]) -> Array:
    """Return m + 1 terms, from as many or from the constant one alone."""
    given = kernel.finite_array(name, value)
    if given.shape == (m + 1, *shape):
        return given
    if given.shape != shape:
        raise ValueError(
            f"{name} must have shape {shape}, or be a list of {m + 1} such terms, "
            f"got shape {given.shape}"
        )
    terms = np.zeros((m + 1, *shape))
    terms[0] = given
    return terms


def _off_and_changes(name: str, off: Terms, on: Terms, shape: tuple[int, ...]) -> Array:
    """Return the terms of a matrix that is given with all switches off and with each one on."""
    first, others = kernel.finite_array(f"{name}_off", off), kernel.finite_array(f"{name}_on", on)
    if shape[1:] == (1,) and first.shape == shape[:1]:  # a lone source
        first, others = first[..., None], others[..., None]
    _require_shape(f"{name}_off", first, shape)
    others = others if others.ndim > len(shape) else others[None]
    _require_shape(f"{name}_on", others[0], shape)
    return np.concatenate([first[None], others - first])


def _require_symmetry(rule: str, stack: Array, weight: Array, sign: int) -> None:
    if not np.count_nonzero(stack - sign * stack.swapaxes(2, 3)):
        return
    weighted = stack * weight
    gap = np.abs(weighted - sign * weighted.swapaxes(2, 3))
    gap -= 1e-12 * np.abs(weighted).max(axis=(1, 2, 3), keepdims=True)
    if gap.max() > 0:
        case, k, i, j = np.unravel_index(gap.argmax(), gap.shape)
        terms = stack[case]
        raise ValueError(
            f"{rule.format(k)}, but entry [{i}, {j}] is {terms[k, i, j]:g} and "
            f"entry [{j}, {i}] is {terms[k, j, i]:g}"
        )


def duty_names(m: int) -> list[str]:
    """Return the names of the duties' signals."""
    return ["duty"] if m == 1 else [f"duty_{i + 1}" for i in range(m)]
