"""The constants of an AdaptiveGPEBO, as learning/constants.h declares them."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pbcobs._checks import Array
from pbcobs._kernel import layout, structs
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.model import ends_of, is_current
from pbcobs.converter.topology import kind_of
from pbcobs.observers import sensitivity
from pbcobs.observers.setting import Setting
from pbcobs.observers.tuning import UnknownLoad, typical_state
from pbcobs.sampling.chebyshev import basis_of
from pbcobs.sampling.maps import SCHEMES, exact_maps

_SIGMA = 0.7  # the prior's standard deviation over the tolerance: between even and at its ends
_TAIL = 3  # standard deviations, beyond which the output's values have a flatter prior
_FURTHEST = 6, 1.5  # of a logarithm: in standard deviations, and outright
_FURTHEST_AT_OUTPUT = 3.0  # twenty times: ten, and what the tolerances and the scale add
_ROUNDING = 1e-12  # of an equation: a smaller slope is none
_CHORD = 0.1  # of a duty: about as far as the input's range moves it
_ACCURACY = 1e-5  # of the polynomial map, against a period's change
_DEGREES = 7, 4, 3, 3  # the highest, for one to four duties
_FASTER = 4  # than the nominal converter, any that has plausible values
_OFFSET, _MOST_OFFSET = 0.005, 0.06  # of a duty: the usual dead time, and more than any
_LOADS = -1, 100  # in their unit: a wrong v_in can look like a source, and a short is a load too
_KNOWN = 0.005  # how far a load that is said to be known may be off
_LINE_STEP = 0.1  # of v_in: a loop that took every jump for a larger one would swing wildly
_IMPEDANCE = {"inductance": 1.0, "capacitance": -1.0}
_NOISE_RATE = 1 / 128  # a noise that was not given is averaged over so many samples


@dataclasses.dataclass(frozen=True)
class Agility:
    """The filter's process noise, as the RMS drift of x in a time 1/ω₀, and an offset's leak."""

    state: float = 0.09  # of the output's noise, at equal energy
    load: float = 0.03  # of its unit
    line: float = 0.003  # of v_in
    offset: float = 1e-3
    leak: float = 0.1
    current: float = 0.0  # A, beside `state`, for each current that is measured

    def of_states(self, circuit: Circuit, measure: Sequence[str], noise: Array) -> Array:
        """Return that of each state, in A and V."""
        rows = np.array([circuit.row(name)[0] for name in measure])
        quietest = (noise / np.abs(rows * circuit.unit).max(axis=1).clip(1e-300)).min()
        measured = rows[[name != "v_out" for name in measure]].any(axis=0)
        drift = self.state * quietest * circuit.unit
        return np.asarray(drift + self.current * (measured & is_current(circuit.model)))


@dataclasses.dataclass(frozen=True, eq=False)
class Learning:
    """What an AdaptiveGPEBO was asked for, checked."""

    setting: Setting
    unknown: tuple[str, ...]
    tolerances: dict[str, float]
    noise: Array
    noise_given: bool
    radian: float  # 1/ω₀ in s, where ω₀ is the slowest resonance
    rows: int
    block: int
    heaviest: bool = False  # whether the converter's own load is the heaviest that is expected
    knows_load: bool = False  # whether it is the only one, too
    periods: int = 1  # of the switches, in a step
    agility: Agility = dataclasses.field(default_factory=Agility)
    duty: tuple[float, ...] = ()  # the usual ones, if known; the fit then needs less of everything
    models: int = 2  # in the pool; one is enough if the interrupt reads none
    moments: bool = False  # whether a row also notes how early in it each duty acted
    back: float = 0.0  # the most that the load pushes back, in the converter's own loads

    @property
    def sigma(self) -> Array:
        """The prior's standard deviation of each value's logarithm."""
        return _SIGMA * np.array([*self.tolerances.values()])

    @functools.cached_property
    def at_output(self) -> NDArray[np.int_]:
        """1 for the output's capacitance, which a load may add to; −1 for its ESR; else 0."""
        circuit = self.setting.circuit
        volts = circuit.row("v_out").any(axis=0) & ~is_current(circuit.model)
        kinds = np.array([kind_of(self.setting.converter, x) for x in self.tolerances], str)
        stores = (kinds == "capacitance") & np.array(self._moves(lambda x: x.Q * volts), bool)
        drops = (kinds == "resistance") & np.array(self._moves(lambda x: x.sensor[-1]), bool)
        return stores.astype(int) - drops

    @property
    def furthest(self) -> Array:
        """The size of each value's logarithm that is still plausible."""
        usual = np.minimum(_FURTHEST[0] * self.sigma, _FURTHEST[1])
        return np.where(self.at_output, _FURTHEST_AT_OUTPUT, usual)

    def prior_information(self, theta: Array) -> Array:
        """Return the tolerances' information on each logarithm, as in learning/fit.h."""
        beyond = np.maximum(np.abs(theta * self.at_output) / (_TAIL * self.sigma), 1)
        return np.asarray(self.sigma**-2.0 / beyond**4)

    @functools.cached_property
    def load(self) -> UnknownLoad:
        """What is unknown of it, in units of the converter's own unless that is as good as open."""
        load = UnknownLoad.of(self.setting.circuit, self.unknown)
        return load._replace(unit=load.nominal) if load.nominal > load.unit / 30 else load

    @functools.cached_property
    def compiled(self) -> structs.Constants:
        """The constants in the kernel."""
        return structs.Constants("adaptive", self.members(layout.padded))

    @functools.cached_property
    def _equations(self) -> tuple[list[sensitivity.Equations], list[tuple[int, int]]]:
        converter, given = self.setting.converter, (self.setting.measure, bool(self.load.name))
        slopes, powers = sensitivity.slopes(converter, self.tolerances, *given)
        return [sensitivity.equations(converter, *given), *slopes], powers

    def members(self, padded: Callable[[int], int], accuracy: float = _ACCURACY) -> dict[str, Any]:
        """Return those of the struct, for vectors that are padded so."""
        setting, (circuits, powers) = self.setting, self._equations
        circuit, sampled = setting.circuit, setting.sampled
        n, m = circuit.n, circuit.m
        place = {name: n + k for k, name in enumerate(self.unknown)}
        currents, gates = diodes_of(circuit) if sampled.pwm else (np.empty((0, n)), [])
        of_map, factors = _polynomial(setting, accuracy)
        of_slopes = _tangent(self.duty, ends_of(circuit.model)) if self.duty else of_map
        monomials = of_map["monomials"], of_slopes["monomials"]
        at, sensor_slope = self._layout(padded, monomials, len(gates))
        return {
            "sizes": {"n": n, "m": m, "tracked": n + len(place) + m},
            "at": at,
            "measurements": len(setting.measure),
            "values": len(self.tolerances),
            "slopes": len(powers),
            "shift": circuit.shifts,
            "value": [value for value, _ in powers],
            "diodes": len(gates),
            "pwm": SCHEMES.index(sampled.pwm),
            "switched": int(any(each.sensor[:, 1:].any() for each in circuits)),
            "load": n if self.load.name else 0,
            "knee": self.load.knee,
            "line": place.get("v_in", 0),
            "rows": self.rows,
            "block": self.block,
            "periods": self.periods,
            "gate": gates,
            "current": layout.flat_rows(currents, padded),
            "dt": sampled.dt,
            "rate": _FASTER * circuit.rate,
            "power": np.array([power for _, power in powers], float),
            "sigma": self.sigma,
            "impedance": [
                _IMPEDANCE.get(kind_of(setting.converter, x), 0.0) for x in self.tolerances
            ],
            "furthest": self.furthest,
            "at_output": self.at_output,
            "sensor_slope": sensor_slope,
            "circuit": np.array([_flat(each, padded) for each in circuits]),
            "of_map": of_map,
            "of_slopes": of_slopes,
            "parent": [factors.index(term[:-1]) for term in factors],
            "factor": [(0, *term)[-1] for term in factors],
            **self._filter(),
        }

    def _layout(
        self, padded: Callable[[int], int], monomials: Sequence[int], diodes: int
    ) -> tuple[dict[str, int], list[int]]:
        """Return it, for the two bases, and where each value has its slope of the sensor."""
        n, m, p = self.setting.circuit.n, self.setting.circuit.m, len(self.setting.measure)
        pad, q, tracked = padded(n), len(self.tolerances), n + len(self.unknown) + m
        width, vectors = (n + 4) * pad + padded(3), diodes * (4 * pad + padded(3))
        sensor, theta = (p + 1) * (m + 1) * (pad + padded(1)), padded(tracked + q)
        circuit = {"storage": n * pad, "derivative": (m + 1) * width, "sensor": sensor}
        scratch = max(width, (tracked + n) * pad)  # or for the F and S of learning/replay.h
        at = _starts(monomials[0] * width, diodes=vectors, **circuit, scratch=scratch, second=0)
        row = m + 1 + p + (padded(1) > 1)  # only the kernel takes steps of other lengths
        row += m * (self.moments and self.block > 1)
        slope, sensed = monomials[1] * width + vectors, self._moves(lambda each: each.sensor)
        # On a board, a replay reads no more of a lone model's circuit, so Phi can lie on that.
        Phi, spent = (tracked + q) * pad, at["sensor"] - at["storage"]
        overlaid = self.models == 1 and padded(1) == 1 and Phi <= spent
        at |= _starts(
            self.models * at["second"],
            rows=padded(self.rows * row),
            slopes=q * slope + sum(sensed) * sensor,
            regressions=p * (theta + sum(padded(j + 1) for j in range(tracked + q))),
            sensitivities=0 if overlaid else Phi,
            regressors=p * theta,
            course=3 * padded(tracked) + 2 * padded(m) + 2 * pad,
            prior=padded(q + q * q),
            guess=theta,
            end=padded(tracked),
            best=theta * (not self.load.name),
            pool=0,
        )
        places = itertools.count(at["slopes"] + q * slope, sensor)
        at |= {"circuit": sum(circuit.values()), "row": row, "slope": slope}
        at["sensitivities"] = at["storage" if overlaid else "sensitivities"]
        at["second"] *= self.models - 1
        return at, [next(places) if moves else 0 for moves in sensed]

    def _moves(self, part: Callable[[sensitivity.Equations], Array]) -> list[bool]:
        """Tell for each value whether a part of the equations depends on it."""
        (own, *slopes), powers = self._equations
        least = _ROUNDING * np.abs(part(own)).max()
        pairs = zip(slopes, powers, strict=True)
        moving = {value for slope, (value, _) in pairs if np.abs(part(slope)).max() > least}
        return [value in moving for value in range(len(self.tolerances))]

    def _filter(self) -> dict[str, Any]:
        """Return the ranges and the noises of x."""
        setting, agility = self.setting, self.agility
        circuit, typical = setting.circuit, typical_state(setting.circuit)
        drifts = agility.of_states(circuit, setting.measure, self.noise)
        # Each has its unit, the error at the start, the drift in a time 1/ω₀, and its range.
        entries: list[tuple[float, ...]] = [
            (size, size, drift, 0, 0) for size, drift in zip(typical, drifts, strict=True)
        ]
        if self.load.name:
            unit, own = self.load.unit, self.load.nominal
            ends = unit * np.array(_LOADS) - [(1 + self.back) * own, own]
            ends = _KNOWN * np.array([-own, own]) if self.knows_load else ends
            share = _KNOWN if self.knows_load else 1
            entries.append((unit, share * unit / 2, share * agility.load * unit, *ends))
        if "v_in" in self.unknown:
            volts = abs(circuit.v_in)
            step = volts * (_LINE_STEP if self.heaviest else 1)
            entries.append((step, volts / 10, agility.line * volts, -volts, 8 * volts))
        entries += [(_OFFSET, _OFFSET, agility.offset, -_MOST_OFFSET, _MOST_OFFSET)] * circuit.m
        unit, error, drift, lowest, highest = np.array(entries).T
        turn, lightest = setting.sampled.dt / self.radian, -(1 + self.back) * self.load.nominal
        return {
            "unit": unit,
            "initial": setting.initial,
            "initial_variance": error**2,
            "lowest": lowest,
            "highest": highest,
            "usual_load": np.array([lightest, 0] if self.heaviest else [-1e6, 1e6]),
            "ambiguous": int(self.knows_load or len(self.unknown) > len(setting.measure)),
            "drift": turn * drift**2,
            "leak": turn * agility.leak,
            "noise": self.noise**2,
            "noise_rate": 0.0 if self.noise_given else _NOISE_RATE,
        }

    def views(self, block: NDArray[np.uint8]) -> dict[str, NDArray[Any]]:
        """Return what the kernel's learner has in its memory, in the model's own shapes."""
        a, own = self.compiled.record, structs.struct("pbc_learner").itemsize
        every = structs.flattened(structs.record_in(block[:own], "pbc_learner"))
        (n, m, size), p, q = a["sizes"].item(), int(a["measurements"]), int(a["values"])
        lengths = dict(x=size, first=size, last=size, closing=m, offset=m, theta=q, score=q)
        lengths |= dict.fromkeys(["unknown", "unknown_variance"], len(self.unknown))
        views = {
            name: x[: lengths.get(name.split(".")[1], p)] if x.ndim else x
            for name, x in every.items()
            if name not in ("live", "phase")
        }
        for name, columns, rows, pad in (
            ("filter.P", size, size, layout.padded(size)),
            ("filter.F", size, n, layout.padded(n)),
            ("known.information", q, q, q),
        ):
            views[name] = every[name][: columns * pad].reshape(columns, pad)[:, :rows].T
        pool = block[own + -own % 64 :].view(float)  # which starts on a cache line
        rows = pool[a["at"]["rows"] :][: self.rows * a["at"]["row"]]
        return views | {"window.samples": rows.reshape(self.rows, -1)}


def _starts(first: int, **lengths: int) -> dict[str, int]:
    """Return where each of several parts starts, one after the other."""
    return dict(zip(lengths, itertools.accumulate(lengths.values(), initial=first), strict=False))


def _flat(equations: sensitivity.Equations, padded: Callable[[int], int]) -> Array:
    Q, F, sensor = equations
    n = len(Q)
    parts = [Q, *layout.parts_of_maps(F)]
    for row in sensor.reshape(-1, n + 1):
        parts += [row[:n], row[n:]]
    return np.concatenate([layout.flat_rows(part, padded) for part in parts])


def diodes_of(circuit: Circuit) -> tuple[Array, list[int]]:
    """Return the current of each diode that takes over from a switch, and that switch."""
    rows = circuit.diodes[0][circuit.diodes[0].any(axis=1)]
    rises = rows @ circuit.duty_jacobian(np.nan_to_num(circuit.steady_states(circuit.probes)[1])).T
    freewheeling = rises.max(axis=1, initial=0) > 0
    return rows[freewheeling], rises[freewheeling].argmax(axis=1).tolist()


def _polynomial(setting: Setting, accuracy: float) -> tuple[dict[str, Any], list[tuple[int, ...]]]:
    """Return the basis of the least degree that keeps the map true, and its monomials' factors."""
    circuit, sampled, m = setting.circuit, setting.sampled, setting.circuit.m
    ends, last = ends_of(circuit.model), math.inf
    checked = np.random.default_rng(0).uniform(*ends, (32, m))
    maps = functools.partial(_scaled_maps, circuit, sampled.dt, sampled.pwm)
    exact = maps(checked)
    for degree in range(1, _DEGREES[m - 1] + 1):
        basis = basis_of(m, degree + 1, ends)  # with one duty, a saturated one is then exact
        weight = basis.to_powers @ basis.to_series
        error = np.abs(basis.monomials(checked) @ weight @ maps(basis.nodes) - exact).max()
        if m > 1 and error > last / 2:  # what is left is where two edges cross
            break
        last, terms, nodes, weights = error, basis.factors, basis.nodes, weight
        if error <= accuracy * np.abs(exact).max():
            break
    return _basis(nodes, weights), terms


def _tangent(duty: Sequence[float], ends: tuple[float, float]) -> dict[str, Any]:
    """Return the basis that is linear in the duties, and true near these."""
    corners = np.eye(len(duty) + 1, len(duty))
    nodes = np.clip(duty, ends[0] + _CHORD, ends[1] - _CHORD)
    nodes = nodes + _CHORD * (corners - corners.mean(axis=0))
    return _basis(nodes, np.linalg.inv(np.c_[np.ones(len(nodes)), 2 * nodes - 1]))


def _basis(nodes: Array, weights: Array) -> dict[str, Any]:
    return {"monomials": len(weights), "nodes": len(nodes), "node": nodes, "weight": weights}


def _scaled_maps(circuit: Circuit, dt: float, pwm: str | None, duties: Array) -> Array:
    """Return what each state and source adds in a period, in units of equal energy."""
    sizes = np.r_[typical_state(circuit), 1, circuit.v_in]
    step = exact_maps(circuit, dt, pwm, duties, port=False)[:, : circuit.n, :-1]
    return (step * sizes / circuit.unit[:, None]).reshape(len(duties), -1)
