"""What `design` is asked for, checked and completed."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs.control.base import duty_limits, periods_of_delay
from pbcobs.converter.battery import Battery, battery_of
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.model import at_duty, is_current, is_modulated
from pbcobs.converter.operating_point import operating_point, require_low_loss
from pbcobs.converter.references import Reference, others_of, references_for
from pbcobs.converter.tolerances import Tolerance, checked_tolerances
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.protection.envelope import MOST_LIMITS, Envelope, usual_inputs
from pbcobs.protection.settings import current_range
from pbcobs.sampling.maps import sample
from pbcobs.synthesis.charging import charging_load

MOST_PERIODS = 64
MOST_MEASUREMENTS = 8

_ADC_STEP = 1.5 / 4096  # of the value measured: 12 bits, with a full scale of 1.5 times that value
_USUAL_LIMITS = 0, 0.9  # a boost gives nothing at a duty of one, and a bootstrap needs off-time
_OPTIONAL = ("references", "p_load", "protected", "others", "clock", "i_back")
_MOST_DROP = 0.5  # of the input, before its sensor: that is the point of maximum power

# Beyond these a number is a slip or a wrong unit, and the design's equations lose their digits.
_INPUT_RANGE = 1e3  # the highest input over the lowest
_RATIO = 1e5  # between the output and the input: a duty finer than any timer's count
_PERIOD = 1e-6, 1e2  # in √(LC)
_IMPEDANCE = 1e8  # the heaviest load over √(L/C)
_PUSHED = 100  # full loads of i_back
_RAMP = 1e12  # steps in a soft start


@dataclasses.dataclass(frozen=True, eq=False)
class Specification:
    """The arguments of `design`, with every default filled in."""

    converter: Topology
    dt: float
    reference: float
    v_in: tuple[float, float]
    r_load: tuple[float, float]
    tolerances: dict[str, Tolerance]
    noise: Array
    measure: tuple[str, ...]
    measure_v_in: bool | str
    soft_start: float
    current_limit: dict[str, float]
    limits: tuple[float, float]
    pwm: str | None
    delay: int
    periods: int
    references: tuple[float, float] | None = None
    p_load: float = 0.0
    protected: bool = False
    others: dict[str, float] = dataclasses.field(default_factory=dict)  # references beside v_out
    clock: float | None = None  # of the processor, in Hz
    i_back: float = 0.0

    @classmethod
    def of(cls, converter: Topology, dt: float, wanted: Reference, **given: Any) -> "Specification":
        """Check the arguments, and fill in the defaults."""
        circuit = circuit_of(converter)
        if "v_out" not in (named := references_for(circuit, wanted)):
            raise ValueError(
                f"a design regulates v_out, so that must be among the references, got {wanted!r}. "
                "For a constant current, give a current_limit"
            )
        # A modulation index has no ripple, so its samples are the mean, as a centred pulse's are.
        pwm = None if is_modulated(circuit.model) and given["pwm"] == "center" else given["pwm"]
        limits = given["limits"]
        limits = circuit.model.duty_range or _USUAL_LIMITS if limits is None else limits
        if not (reference := named["v_out"]):
            raise ValueError("reference must not be zero: the design is scaled to it")
        battery = battery_of(converter, reference)
        bare = battery.removed_from(converter) if battery else converter
        _ = circuit_of(bare).port  # which refuses a converter without a load port
        limit = _current_limit(circuit, given["current_limit"], given["protected"])
        r_load, clock = given["r_load"], given["clock"]
        if battery and r_load is None:
            r_load = charging_load(converter, battery, reference, limit), math.inf
        p_load = _checks.finite("p_load", _checks.non_negative("p_load", given["p_load"]))
        if (periods := _checks.count("periods", given["periods"])) > MOST_PERIODS:
            raise ValueError(f"periods must be at most {MOST_PERIODS}, got {periods}")
        draft = cls(
            converter,
            sample(circuit, dt, pwm).dt,
            reference,
            v_in=_inputs(circuit, given["v_in"]),
            r_load=_loads(circuit, r_load, reference**2 / p_load if p_load else math.inf),
            tolerances=checked_tolerances(converter, given["tolerances"]),
            noise=np.empty(0),
            measure=_measure(circuit, given["measure"]),
            measure_v_in=_sensed(circuit, given["measure_v_in"]),
            soft_start=0.0,
            current_limit=limit,
            limits=duty_limits(limits, circuit.duty_range),
            pwm=pwm,
            delay=periods_of_delay(given["delay"]),
            periods=periods,
            references=_references(reference, given["references"]),
            p_load=p_load,
            protected=given["protected"],
            others=others_of(named),
            clock=None if clock is None else _checks.positive("clock", clock),
            i_back=_pushed(circuit, given["i_back"]),
        )
        draft._check_sizes()
        draft._check_together()
        noise = _ADC_STEP * draft.sizes(draft.measure)
        if given["noise"] is not None:
            noise = _checks.each("noise", given["noise"], len(noise))
            _checks.finite("noise", noise.max())
            _at_most("the noise of v_out", noise[draft.output], abs(reference), "V", "the output")
        soft_start = given["soft_start"]
        soft_start = draft.envelope.gentle_start() if soft_start is None else soft_start
        soft_start = _checks.positive("soft_start", soft_start)
        _at_most("soft_start", soft_start, _RAMP * draft.step, "s", f"{_RAMP:g} steps")
        return dataclasses.replace(draft, noise=noise, soft_start=soft_start)

    def _check_sizes(self) -> None:
        """Refuse numbers that are out of all proportion to each other."""
        (lowest, highest), volts = self.v_in, abs(self.reference)
        most = _INPUT_RANGE * lowest
        _at_most("the highest v_in", highest, most, "V", f"{_INPUT_RANGE:g} times the lowest")
        if volts < highest / _RATIO:
            raise ValueError(
                f"the reference must be at least {highest / _RATIO:.3g} V in size, got "
                f"{self.reference:g}: from {highest:g} V, no timer could give so small a duty"
            )
        shortest, longest = np.array(_PERIOD) * self.radian
        if not shortest <= self.dt <= longest:
            raise ValueError(
                f"dt must be from {shortest:.3g} to {longest:.3g} s, got {self.dt:g}: this "
                f"converter resonates at {1 / (2 * math.pi * self.radian):.3g} Hz"
            )
        most = _IMPEDANCE * self.r_load[0] * self.radian / self.envelope.charging_time
        _at_most("the heaviest r_load", self.r_load[0], most, "Ω", "as good as no load")
        _at_most("i_back", self.i_back, _PUSHED * self.full_load, "A", f"{_PUSHED} full loads")

    def _check_together(self) -> None:
        for v_out in filter(None, [self.reference, *(self.references or ())]):
            require_low_loss(self.nominal, self.references_at(v_out), "a design")
        for end in self.references or ():
            if end:
                operating_point(self.nominal, self.references_at(end), self.limits)
            elif self.p_load:
                raise ValueError("no power can be drawn at 0 V: raise references, or drop p_load")
        if isinstance(name := self.measure_v_in, str):
            volts = float(at_duty(self.circuit.row(name), self.point[1]) @ self.point[0])
            if not abs(volts / self.circuit.v_in - 1) < _MOST_DROP or name == "v_out":
                raise ValueError(
                    f"measure_v_in must name a voltage that follows the input of "
                    f"{self.circuit.v_in:g} V, such as its filter's, but {name} is {volts:.3g}"
                )

    def references_at(self, v_out: float) -> dict[str, float]:
        """Return the references, with another output."""
        return {"v_out": v_out, **self.others}

    def check_reference(
        self,
        references: dict[str, float],
        limits: tuple[float, float],
        within: tuple[float, float] | None = None,
    ) -> None:
        """Refuse a reference that a design with these duties cannot take at run time."""
        if references.keys() != (own := self.references_at(0).keys()):
            raise ValueError(
                f"this regulator was designed for references of {', '.join(own)}, got "
                f"{', '.join(references) or 'none'}; design it with those that you will set"
            )
        if (reference := references["v_out"]) * self.reference < 0:
            raise ValueError(
                f"the reference must have the sign of {self.reference:g} V, got {reference:g}"
            )
        operating_point(self.nominal, references, limits)
        require_low_loss(self.nominal, references, "a design")
        lowest, highest = within or self.references or (-math.inf, math.inf)
        if not lowest <= reference <= highest:
            raise ValueError(
                f"the reference must be from {lowest:g} to {highest:g} V, which this regulator was "
                f"designed for, got {reference:g}; give design wider references"
            )

    @property
    def arguments(self) -> dict[str, Any]:
        """The fields, as they are stored; optional ones at their defaults are left out."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: x for name, x in values.items() if name not in _OPTIONAL or x}

    @functools.cached_property
    def battery(self) -> Battery | None:
        """The converter's battery, if any. Some corners have it, and the regulator's model not."""
        return battery_of(self.converter, self.reference)

    @functools.cached_property
    def nominal(self) -> Topology:
        """The converter at its heaviest load, and at an input within the range."""
        v_in = float(np.clip(circuit_of(self.converter).v_in, *self.v_in))
        changes = {"v_in": v_in} if "v_in" in self.converter.parameters else {}
        bare = self.battery.removed_from(self.converter) if self.battery else self.converter
        return bare.replace(r_load=self.r_load[0], **changes)

    @property
    def circuit(self) -> Circuit:
        """The nominal converter's equations."""
        return circuit_of(self.nominal)

    @functools.cached_property
    def envelope(self) -> Envelope:
        """The part of this that the protection needs."""
        highest = max(map(abs, self.references or [self.reference]))
        same = "dt", "periods", "reference", "v_in", "tolerances", "measure", "limits", "soft_start"
        envelope = Envelope(
            self.nominal,
            **{name: getattr(self, name) for name in same},
            highest=highest,
            measure_v_in=bool(self.measure_v_in),
            limited=tuple(self.current_limit),
            others=self.others,
            i_back=self.i_back,
        )
        offered = envelope.drivable() if self.protected and not self.current_limit else ()
        return dataclasses.replace(envelope, limited=offered) if offered else envelope

    @property
    def point(self) -> tuple[Array, Array]:
        """The nominal state and duty."""
        return self.envelope.point

    @functools.cached_property
    def rising(self) -> int:
        """1 if more duty takes the output further from zero, and otherwise −1."""
        first, last = map(self.circuit.branch.output, self.circuit.branch.duties)
        return 1 if (last - first) * self.reference > 0 else -1

    @property
    def output(self) -> int:
        """Which measurement is v_out."""
        return self.measure.index("v_out")

    @functools.cached_property
    def least_noise(self) -> Array:
        """The noise of each measurement, but at least a 16-bit ADC's."""
        return np.maximum(self.noise, 1e-5 * self.sizes(self.measure))

    @property
    def step(self) -> float:
        """The time from one step to the next, in s."""
        return self.dt * self.periods

    @property
    def full_load(self) -> float:
        """The size of the heaviest load's current, in A."""
        return abs(self.reference) / self.r_load[0]

    @property
    def back(self) -> float:
        """The most that the load pushes back, in full loads."""
        return self.i_back / self.full_load

    @property
    def knows_load(self) -> bool:
        """Whether several duties have one fixed load, which then stands for a sensor of current."""
        fixed = self.r_load[0] == self.r_load[1] and not (self.p_load or self.i_back)
        return self.circuit.m > 1 and fixed

    @property
    def load_swing(self) -> float:
        """The step from the heaviest load to the lightest, in full loads; 1 if they are equal."""
        return 1 - self.r_load[0] / self.r_load[1] or 1.0

    @property
    def radian(self) -> float:
        """√(LC) in s: 1/ω₀, for the slowest resonance ω₀ of the unloaded converter."""
        return self.envelope.radian

    @property
    def turn(self) -> float:
        """The length of a step in √(LC), which is ω₀ in radians a step; at most 1."""
        return self.envelope.turn

    @functools.cached_property
    def scale(self) -> Array:
        """The size of each state if it held as much energy as the largest store does."""
        return self.circuit.unit * np.abs(self.point[0] / self.circuit.unit).max()

    @property
    def has_one_resonance(self) -> bool:
        """Whether it has no more than an inductor for each duty, and a capacitor."""
        return self.circuit.n <= self.circuit.m + 1

    @property
    def has_blocking_diodes(self) -> bool:
        """Whether it has diodes, and a scheme of PWM that tells when they block."""
        return bool(self.pwm and self.circuit.model.diodes)

    @property
    def sensing(self) -> str:
        """Where the input is taken to be measured, in words."""
        where = "the source" if self.measure_v_in is True else self.measure_v_in
        return f"measured at {where}" if where else "not measured"

    @property
    def relative_noise(self) -> float:
        """The noise of the output's sample, over the reference."""
        return float(self.noise[self.output] / abs(self.reference))

    @property
    def units(self) -> Array:
        """The per-unit base of each state, the duty, v_in, the load's current and other duties."""
        return np.r_[self.scale, 1, self.circuit.v_in, self.full_load, np.ones(self.circuit.m - 1)]

    def sizes(self, names: tuple[str, ...]) -> Array:
        """Return the nominal size of some outputs or states; one near zero counts as small."""
        state, duty = self.point
        rows = np.array([at_duty(self.circuit.row(name), duty) for name in names])
        if self.circuit.m > 1:  # a current that is held at zero has a sensor like the others'
            currents = is_current(self.circuit.model)
            state = np.where(currents, np.abs(state * currents).max(), state)
        return np.maximum(np.abs(rows @ state), 1e-3 * np.abs(rows) @ self.scale)


def _at_most(name: str, value: float, most: float, unit: str, meaning: str) -> None:
    if value > most:
        raise ValueError(
            f"{name} must be at most {most:.3g} {unit}, which is {meaning}; got {value:g}"
        )


def _pair(name: str, value: object, order: str) -> tuple[float, float]:
    first, second = _checks.vector(name, value, 2).tolist()
    if not 0 < first <= second or first > _checks.LARGEST:
        raise ValueError(f"{name} must be {order}, both positive, got {value!r}")
    return first, second


def _inputs(circuit: Circuit, v_in: object) -> tuple[float, float]:
    pair = usual_inputs(circuit) if v_in is None else v_in
    lowest, highest = _pair("v_in", pair, "(lowest, highest)")
    return lowest, _checks.finite("the highest v_in", highest)


def _loads(circuit: Circuit, r_load: object, powered: float) -> tuple[float, float]:
    """`powered` is the resistance that draws as much as the constant power does."""
    if r_load is None:
        r_load = min(circuit.r_load or math.inf, powered), math.inf
        if r_load[0] == math.inf:
            raise ValueError("the converter has no load; give r_load=(heaviest, lightest), in Ω")
    heaviest, lightest = _pair("r_load", r_load, "(heaviest, lightest) in Ω, the smaller first")
    return min(heaviest, powered), lightest


def _pushed(circuit: Circuit, i_back: object) -> float:
    amperes = _checks.finite("i_back", _checks.non_negative("i_back", i_back))
    if amperes and circuit.model.diodes:
        raise ValueError(
            f"i_back must be 0, got {amperes:g} A: this {circuit.name} has a diode, which lets no "
            "current back to the input. Make it synchronous, or clamp the output"
        )
    return amperes


def _references(reference: float, references: object) -> tuple[float, float] | None:
    if references is None:
        return None
    lowest, highest = _checks.vector("references", references, 2).tolist()
    if not (lowest <= reference <= highest and lowest * highest >= 0):
        raise ValueError(
            f"references must be (lowest, highest) on either side of {reference:g} V, and of its "
            f"sign, got {references!r}"
        )
    return _checks.finite("references", lowest), _checks.finite("references", highest)


def _sensed(circuit: Circuit, measure_v_in: object) -> bool | str:
    if isinstance(measure_v_in, bool | np.bool_):
        return bool(measure_v_in)
    names = [*circuit.states, *circuit.model.outputs]
    if isinstance(measure_v_in, str) and measure_v_in in names:
        return str(measure_v_in)
    raise TypeError(
        f"measure_v_in must be True, False or the name of the voltage that is sensed, among "
        f"{', '.join(names)}; got {measure_v_in!r}"
    )


def _measure(circuit: Circuit, measure: object) -> tuple[str, ...]:
    names = _checks.names("measure", measure)
    for name in names:
        circuit.row(name)
    if "v_out" not in names or len(names) > MOST_MEASUREMENTS:
        raise ValueError(
            f"measure must have 'v_out' among at most {MOST_MEASUREMENTS} names, got {measure!r}"
        )
    return names


def _current_limit(circuit: Circuit, limit: object, protected: bool) -> dict[str, float]:
    if limit is None:
        return {}
    if not isinstance(limit, Mapping):
        example = {circuit.states[0]: 10.0}
        raise TypeError(f"current_limit must map currents to amperes, as {example}, got {limit!r}")
    if len(limit) > MOST_LIMITS:
        raise ValueError(f"at most {MOST_LIMITS} currents can be limited, got {len(limit)}")
    for name in _checks.names("current_limit", limit):
        circuit.row(name)
    if protected:
        limit = {name: current_range(name, x)[1] for name, x in limit.items()}
    elif any(isinstance(x, tuple) for x in limit.values()):
        raise TypeError("a two-sided current_limit needs protection=True")
    return {
        name: _checks.finite(name, _checks.positive(f"the limit of {name}", amperes))
        for name, amperes in limit.items()
    }
