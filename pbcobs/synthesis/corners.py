"""The boards that a design must hold: the corners of the tolerances, the inputs and the loads."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from pbcobs._checks import Array, Indices, Mask
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.equilibrium import steady_states
from pbcobs.converter.tolerances import boards
from pbcobs.converter.topology import Topology, circuit_of, kind_of
from pbcobs.sampling.maps import LINE, PORT
from pbcobs.synthesis.family import DUTY, MEAN, SAMPLES, Family, duty_columns, inputs_of
from pbcobs.synthesis.specification import Specification

HEADROOM = 1.02  # a corner counts if it can reach this much of the reference
_GRID = 46  # duties at which the output is looked at: every 0.02 within the usual limits
_APART = 1 / 8  # the duty from one reference that is tried to the next
_LEAST_DUTY = 0.03  # at a reference of 0 V the duty would rest on its limit, and no loop be closed


@dataclasses.dataclass(frozen=True)
class Corner:
    """One board at one operating point.

    Attributes
    ----------
    factors : dict of str to float
        Its values over the converter's; for ``v_in``, the true input over the measured one.
    v_in, r_load : float
        The measured input in V, and the load in Ω.
    reference : float
        The output, in V.
    i_load, p_load : float
        A current in A and a power in W, drawn beside the resistor.
    r_battery : float
        If finite, the load is a battery behind this many Ω, which takes as much as `r_load` would.
    """

    factors: dict[str, float]
    v_in: float
    r_load: float
    reference: float
    i_load: float = 0.0
    p_load: float = 0.0
    r_battery: float = math.inf

    @classmethod
    def nominal(cls, spec: Specification) -> "Corner":
        """Return the converter itself, at the heaviest load."""
        return cls({}, spec.circuit.v_in, spec.r_load[0], spec.reference)

    def __str__(self) -> str:
        load = "no load" if self.r_load == math.inf else f"{self.r_load:.4g} Ω"
        load = f"{abs(self.i_load):.4g} A{' back' * (self.i_load < 0)}" if self.i_load else load
        load = f"{self.p_load:.4g} W" if self.p_load else load
        if self.r_battery < math.inf:
            load = f"{abs(self.reference) / self.r_load:.4g} A into the battery"
        parts = [f"{name} {100 * (x - 1):+.3g} %" for name, x in self.factors.items() if x != 1]
        values = ", ".join(parts) or "nominal values"
        return f"{self.v_in:.4g} V in, {load}, {values}, {self.reference:.4g} V out"

    @property
    def conductance(self) -> float:
        """The whole load's current over the output, in S; negative if it pushes back."""
        volts = abs(self.reference)
        return 1 / self.r_load + self.p_load / volts**2 + self.i_load / volts

    @property
    def resistive(self) -> "Corner":
        """The same, with a resistor for its whole load, or for as much as that pushes back."""
        if not (self.p_load or self.i_load):
            return self
        r_load = 1 / abs(self.conductance) if self.conductance else math.inf
        return dataclasses.replace(self, r_load=r_load, i_load=0.0, p_load=0.0)

    @property
    def norton(self) -> "Corner":
        """The same, with its battery as a resistor beside a current."""
        if self.r_battery == math.inf:
            return self
        drawn = abs(self.reference) * (1 / self.r_load - 1 / self.r_battery)
        return Corner(self.factors, self.v_in, self.r_battery, self.reference, drawn)

    def is_extreme(self, nominal: Topology) -> bool:
        """Tell whether it is nominal, or has all its L and all its C alike, with the least damping.

        These few stand for the rest in the cost, and where a corner is slow to work out.
        """
        high = {(kind_of(nominal, name), x > 1) for name, x in self.factors.items()}
        alike = len(high) == len({kind for kind, _ in high})
        return (
            alike
            and self.r_battery == math.inf
            and not high & {("resistance", True), ("input", False)}
        )

    def converter(self, nominal: Topology) -> Topology:
        """Return this board, given the converter that was designed for."""
        values = nominal.parameters | {"r_load": self.r_load, "v_in": self.v_in}
        names = {"r_load", "v_in", *self.factors} & nominal.parameters.keys()
        return nominal.replace(**{name: values[name] * self.factors.get(name, 1) for name in names})


@dataclasses.dataclass(frozen=True, eq=False)
class Corners:
    """Corners with their sampled models, linearised at steady state. The first is the nominal.

    Attributes
    ----------
    duty, state, values, jacobian : numpy.ndarray
        As `Family.linearised` has them, with a last row for the input as it is sensed.
    peak : numpy.ndarray
        The duty, within the limits, that gives the most output.
    reach : numpy.ndarray
        That output over the one wanted; zero if the least output is already too much.
    """

    each: Sequence[Corner]
    duty: Array
    state: Array
    values: Array
    jacobian: Array
    peak: Array
    reach: Array

    @classmethod
    def of(
        cls, spec: Specification, each: Sequence[Corner], duty: Array | None = None
    ) -> "Corners":
        """Linearise each corner where it gives its reference, or else at the given duties."""
        named, each = each, [corner.norton for corner in each]
        keys = [(c.r_load, *(x for x in c.factors.items() if x[0] != "v_in")) for c in each]
        distinct = dict(zip(keys, each, strict=True))
        places = {key: k for k, key in enumerate(distinct)}
        which = np.array([places[key] for key in keys])
        circuits = [circuit_of(corner.converter(spec.nominal)) for corner in distinct.values()]
        family = _family(spec, circuits)
        reference, power = np.array([(c.reference, c.p_load) for c in each]).T
        drawn = np.sign(reference) * [c.i_load for c in each] + power / reference
        v_in = np.array([corner.v_in * corner.factors.get("v_in", 1) for corner in each])
        inputs = inputs_of(v_in, -drawn)

        grid = np.linspace(spec.limits[0], spec.limits[1], _GRID)[:: spec.rising]
        means = family.steady(np.tile(grid, (len(circuits), 1)))[1][which, :, MEAN]
        share = (means @ inputs[..., None])[..., 0] / reference[:, None]
        top, family = share.argmax(axis=1), family[which]
        least = share.min(axis=1, where=np.arange(_GRID) <= top[:, None], initial=np.inf)
        if duty is None:
            above = np.maximum((share >= 1).argmax(axis=1), 1)
            bracket = np.sort([grid[above - 1], grid[above]], axis=0)
            duty = bracket.mean(axis=0)
            for _ in range(3):
                _, values, jacobian = family.linearised(duty, inputs)
                excess = values[:, MEAN] - reference
                duty = np.clip(duty - excess / duty_gain(jacobian, family.n), *bracket)
        reach = np.where(least < 1, share.max(axis=1), 0)
        state, values, jacobian = family.linearised(duty, inputs)
        jacobian = under_power(jacobian, power / reference**2, family.n)
        return cls(named, duty, state, values, jacobian, grid[top], reach)

    def __len__(self) -> int:
        return len(self.each)

    def __getitem__(self, which: Indices | Mask) -> "Corners":
        arrays = (getattr(self, field.name)[which] for field in dataclasses.fields(self)[1:])
        return Corners([self.each[k] for k in np.arange(len(self))[which]], *arrays)

    def sensed_v_in(self, spec: Specification) -> Array:
        """Return the input that the regulator measures or assumes at each, in V."""
        if not spec.measure_v_in:
            return np.full(len(self), spec.circuit.v_in)
        return self.values[:, -1] / [corner.factors.get("v_in", 1) for corner in self.each]

    @property
    def furthest(self) -> Corner:
        """The corner that gives the least output."""
        return self.each[int(self.reach.argmin())]

    @property
    def has_headroom(self) -> Mask:
        """Whether each corner has duty to spare."""
        return self.reach >= HEADROOM


def _family(spec: Specification, circuits: list[Circuit]) -> Family:
    """Sample the measurements, and then the input: a state, the source itself, or nothing."""
    named = isinstance(spec.measure_v_in, str)
    sensed = str(spec.measure_v_in) if named else "v_out"
    family = Family.of(circuits, spec.dt, spec.pwm, spec.periods, [*spec.measure, sensed])
    if not named:
        family.series[:, :, -1] = 0
        family.series[:, 0, -1, family.n + LINE] = spec.measure_v_in
    return family


def under_power(jacobian: Array, conductance: Array, n: int) -> Array:
    """Add a constant power, which draws less as the mean output rises: a negative conductance."""
    mean = conductance[:, None, None] * jacobian[:, None, n + MEAN]
    change = jacobian[..., n + PORT, None] * mean / (1 - mean[..., n + PORT, None])
    change[:, n + SAMPLES :, duty_columns(jacobian, n)] = 0  # a sample comes before its step's duty
    return jacobian + change


def duty_gain(jacobian: Array, n: int) -> Array:
    """Return the steady change of the mean output for each unit of duty, in V."""
    moved = steady_states(jacobian[..., :n, :n], jacobian[..., :n, n + DUTY, None], 1e-14)[..., 0]
    gain = (jacobian[..., n + MEAN, :n] * moved).sum(axis=-1) + jacobian[..., n + MEAN, n + DUTY]
    return np.where(gain == 0, 1e-300, gain)


def operating_corners(spec: Specification) -> list[Corner]:
    """Return every board at the ends of all ranges, and at the nominal input and reference."""
    loads = [(r_load, 0.0, 0.0) for r_load in dict.fromkeys(spec.r_load)]
    loads += [(spec.r_load[1], 0.0, spec.p_load)] * bool(spec.p_load)
    loads += [(spec.r_load[1], -spec.i_back, 0.0)] * bool(spec.i_back)
    points = _voltages(spec)
    corners = [
        Corner(factors, v_in, r_load, reference, i_load, p_load)
        for factors in boards(spec.nominal, spec.tolerances)
        for v_in, reference in points
        for r_load, i_load, p_load in loads
    ]
    if not spec.battery:
        return corners
    name = spec.battery.resistance
    ohms = spec.converter.parameters[name]
    return corners + [
        dataclasses.replace(corner, r_battery=ohms * corner.factors.get(name, 1))
        for corner in corners
        if not (corner.p_load or corner.i_load)
    ]


def _voltages(spec: Specification) -> list[tuple[float, float]]:
    """Return pairs of an input and an output. The gains follow the duty, so none is passed over."""
    inputs = [spec.circuit.v_in, *spec.v_in]
    points = [(v_in, spec.reference) for v_in in inputs]
    if spec.references and spec.envelope.course:
        least = _LEAST_DUTY * spec.reference
        points += [(v_in, max(end, least, key=abs)) for end in spec.references for v_in in inputs]
    elif spec.references:
        branch = spec.circuit.branch
        ends = [branch.duty(float(np.clip(end, *branch.reach()))) for end in spec.references]
        first, last = np.clip(ends, _LEAST_DUTY, 1 - _LEAST_DUTY)
        duties = np.linspace(first, last, math.ceil(abs(last - first) / _APART) + 1)
        outputs = np.clip([branch.output(duty) for duty in duties], *spec.references).tolist()
        points += [(v_in, outputs[end]) for end in (0, -1) for v_in in inputs]
        points += [(inputs[0], output) for output in outputs]
    return list(dict.fromkeys(points))
