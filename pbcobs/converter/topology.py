"""The base class of converters."""

import dataclasses
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache, partial, wraps
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.equilibrium import Equilibrium
from pbcobs.converter.model import PortHamiltonian, checked_duty, flows_of
from pbcobs.converter.references import by_name, is_output_alone, references_for, solve
from pbcobs.converter.stack import stacked_models

Converter = TypeVar("Converter", bound="Topology")

_STORAGE = re.compile(r"[LC](\d+|_?(f|in|out|o)\d*)?")
_FEWEST_STACKED = 4  # a stack costs as much as three models
_NAMED = {"r_load": "load", "v_in": "input", "v_diode": "drop"}


@dataclasses.dataclass(frozen=True)
class Topology:
    """A converter: a frozen dataclass of component values that can build its model.

    A subclass declares its values as fields, in SI units, and implements `model`. Values are
    checked by name: inductors and capacitors (``L``, ``L1``, ``Cf``, ``C_in`` …), ``v_in`` and
    ``r_load`` must be positive; other resistances (``r_…``) and ``v_diode`` may be zero.

    A field named ``r_load`` declares the load port: it is the resistor across ``v_out``, may be
    infinite, and can be estimated by `TrackingGPEBO`.

    Attributes
    ----------
    example_design : mapping
        The values that `pbcobs.example` and the command line start from.
    example_reference : float or None
        The output voltage of that design, in V. If it is None, or out of reach with other
        values, the command line takes the output at half duty.
    example_period : float or None
        Its switching period, in s. If it is None, the command line takes one from the model.
    example_measure : tuple of str
        What the command line measures, unless it is told.
    """

    example_design: ClassVar[Mapping[str, float]] = {}
    example_reference: ClassVar[float | None] = None
    example_period: ClassVar[float | None] = None
    example_measure: ClassVar[tuple[str, ...]] = ("v_out",)

    _kinds: ClassVar[Mapping[str, str]] = {}  # of the values whose names do not tell
    _windings: ClassVar[Mapping[str, str]] = {}  # from each of a transformer's to its first

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        own = inspect.getattr_static(cls, "equilibrium")
        takes_names = own is Topology.equilibrium or hasattr(own, "by_name")
        if inspect.isfunction(own) and not takes_names:
            cls.equilibrium = _with_names(own)  # type: ignore[method-assign]

    def __post_init__(self) -> None:
        for name, check in _value_checks(cast(type, type(self))):
            if (checked := check(name, value := getattr(self, name))) is not value:
                object.__setattr__(self, name, checked)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_circuit"}

    def model(self) -> PortHamiltonian:
        """Return the converter's port-Hamiltonian model."""
        raise NotImplementedError(f"{type(self).__name__} must implement model()")

    @property
    def parameters(self) -> dict[str, Any]:
        """The component values by name, in SI units."""
        return {name: getattr(self, name) for name in _fields(cast(type, type(self)))}

    def replace(self: Converter, **changes: Any) -> Converter:
        """Return the same converter with some values changed."""
        return build(type(self), {**self.parameters, **changes})

    def steady_state(self, duty: ArrayLike) -> Equilibrium:
        """Return where the averaged converter comes to rest under a constant duty."""
        u = checked_duty(self._circuit.model, duty)
        state = self._circuit.steady_states(u[None])[0]
        if not np.isfinite(state).all():
            raise ValueError(f"the converter has no single steady state at duty {duty!r}")
        return Equilibrium(state, _checks.lone(u))

    def equilibrium(self, reference: Any) -> Equilibrium:
        """Return the steady state with ``v_out = reference``, on the low-loss branch.

        This general solver serves any converter with one duty. A subclass may override it, and
        must if it has several duties, to say how they share the work. An override is only ever
        given a voltage: references by name come here.

        Parameters
        ----------
        reference : float or mapping of str to float
            The output voltage, in V; or a state or an output for each duty, in V or A, such as
            ``{"v_out": 800, "i_q": 0}``.

        Raises
        ------
        UnreachableError
            If no duty gives that voltage. It carries the reachable range.
        """
        references = references_for(self._circuit, reference)
        if is_output_alone(references):
            return self.steady_state(self._circuit.branch.duty(references["v_out"]))
        state, duty = solve(self._circuit, references)
        return Equilibrium(state, _checks.lone(duty))

    @cached_property
    def _circuit(self) -> Circuit:
        return _circuits([self])[0]


def _with_names(own: Callable[..., Equilibrium]) -> Any:
    """Let a topology's own solver, which takes a voltage, be called with references by name too."""

    @wraps(own)
    def equilibrium(self: Topology, *args: Any, **named: Any) -> Equilibrium:
        given = [*args, *named.values()]
        if not (len(given) == 1 and isinstance(given[0], Mapping)):
            return own(self, *args, **named)
        if is_output_alone(references := by_name(given[0])):
            return own(self, references["v_out"])
        return Topology.equilibrium(self, references)

    vars(equilibrium)["by_name"] = True
    return equilibrium


def _example_duty(cls: type[Topology]) -> Array | None:
    try:
        example = build(cls, cls.example_design)
        return np.atleast_1d(example.equilibrium(cls.example_reference).duty)
    except (TypeError, ValueError):  # it has none
        return None


def _circuits(converters: Sequence[Topology]) -> list[Circuit]:
    """Work out the inner models of converters of one size, all at once."""
    first, circuits = _model(converters[0]), []
    stacked = stacked_models(converters, first) if len(converters) >= _FEWEST_STACKED else None
    models = stacked or [first, *map(_model, converters[1:])]
    for converter, model, flow in zip(converters, models, flows_of(models), strict=True):
        cls, values = type(converter), converter.parameters
        name, r_load, with_load = cls.__name__, values.get("r_load"), partial(_loaded, cls, values)
        circuits.append(Circuit(name, model, r_load, with_load, partial(_example_duty, cls), *flow))
    return circuits


def _loaded(cls: type[Topology], values: Mapping[str, Any], r_load: float) -> PortHamiltonian:
    return _model(build(cls, {**values, "r_load": r_load}))


def _model(converter: Topology) -> PortHamiltonian:
    model = converter.model()
    if not isinstance(model, PortHamiltonian):
        raise TypeError(
            f"{type(converter).__name__}.model() must return a PortHamiltonian, got {model!r}"
        )
    return model


@lru_cache(maxsize=64)
def _fields(cls: type) -> dict[str, dataclasses.Field[Any]]:
    return {field.name: field for field in dataclasses.fields(cls) if field.init}


@lru_cache(maxsize=64)
def _value_checks(cls: Any) -> list[tuple[str, Callable[[str, Any], Any]]]:
    """Return the values that are checked by their kind, each with its check."""
    positive = [name for name in _fields(cls) if must_be_positive(cls, name)]
    checks = [(name, _checks.load if name == "r_load" else _checks.positive) for name in positive]
    return checks + [(name, _loss) for name in _fields(cls) if may_be_zero(cls, name)]


def _loss(name: str, value: object) -> float | None:
    return None if value is None else _checks.non_negative(name, value)


def build(cls: type[Converter], values: Mapping[str, Any]) -> Converter:
    """Construct a converter, naming any value that is unknown or missing."""
    fields = _fields(cast(type, cls))
    if values.keys() == fields.keys():
        return cls(**values)
    for name in values:
        if name not in fields:
            raise TypeError(_checks.not_among(f"{cls.__name__} parameter", name, fields))
    missing = [
        name
        for name, field in fields.items()
        if name not in values and field.default is field.default_factory is dataclasses.MISSING
    ]
    if missing:
        raise TypeError(f"{cls.__name__} is missing a value for {', '.join(missing)}")
    return cls(**values)


def circuit_of(converter: object, name: str = "converter") -> Circuit:
    """Return the inner model of an argument that should be a converter."""
    if not isinstance(converter, Topology):
        raise TypeError(
            f"{name} must be a Topology, such as pbcobs.example('cuk'), got {converter!r}"
        )
    return converter._circuit


def circuits_of(converters: Sequence[Topology]) -> list[Circuit]:
    """Return the inner models of some converters of one size, working new ones out together."""
    if new := list({id(x): x for x in converters if "_circuit" not in vars(x)}.values()):
        for converter, circuit in zip(new, _circuits(new), strict=True):
            vars(converter)["_circuit"] = circuit
    return [converter._circuit for converter in converters]


def kind_of(converter: Topology, name: str) -> str:
    """Return what a value is, by its name or as its netlist says; empty if that is not known."""
    return converter._kinds[name] if name in converter._kinds else _kind_by_name(name)


@lru_cache(maxsize=1024)
def _kind_by_name(name: str) -> str:
    if _STORAGE.fullmatch(name):
        return "inductance" if name[0] == "L" else "capacitance"
    return _NAMED.get(name, "resistance" if re.fullmatch(r"r_\w+", name) else "")


def must_be_positive(converter: Topology, name: str) -> bool:
    """Tell whether a value is an inductance, a capacitance, the load or the input."""
    return kind_of(converter, name) in ("inductance", "capacitance", "load", "input")


def may_be_zero(converter: Topology, name: str) -> bool:
    """Tell whether a value is a series resistance, another resistor or a diode's drop."""
    return kind_of(converter, name) in ("resistance", "resistor", "drop")


def storage_values(converter: Topology) -> dict[str, float]:
    """Return the inductances and capacitances."""
    values, storing = converter.parameters.items(), ("inductance", "capacitance")
    return {name: x for name, x in values if kind_of(converter, name) in storing}


def windings_of(converter: Topology) -> Mapping[str, str]:
    """Return, for each further winding of an ideal transformer, the name of the first."""
    return converter._windings


def is_synchronous(converter: Topology) -> bool:
    """Tell whether a ``v_diode`` of zero has left the converter without a diode."""
    return converter.parameters.get("v_diode") == 0 and not circuit_of(converter).model.diodes
