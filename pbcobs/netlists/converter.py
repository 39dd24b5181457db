"""A stage as a topology."""

import dataclasses
import functools
import math
import re
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from pbcobs import _checks
from pbcobs._files import PathLike
from pbcobs._units import prefixed
from pbcobs._warning import warn
from pbcobs.converter.equilibrium import Equilibrium
from pbcobs.converter.model import PortHamiltonian
from pbcobs.converter.topology import Converter, Topology, build, circuit_of
from pbcobs.netlists.analysis import analyse
from pbcobs.netlists.deck import DIALECTS, NetlistError, read_deck
from pbcobs.netlists.implied import with_switches
from pbcobs.netlists.model import model_of
from pbcobs.netlists.parts import flatten
from pbcobs.netlists.power import power_stage
from pbcobs.netlists.stage import Stage
from pbcobs.netlists.switching import Switches
from pbcobs.netlists.unread import blaming_parts
from pbcobs.sampling.periodic import mean_output

SHIPPED = Path(__file__).with_name("shipped")

_KINDS = {"L": "inductance", "C": "capacitance", "D": "drop"}


def from_netlist(
    path: PathLike,
    *,
    output: str | None = None,
    source: str | None = None,
    load: str | None = None,
    switches: Switches | None = None,
    switch_nodes: str | None = None,
    dialect: str | None = None,
    **values: float,
) -> Topology:
    """Build a converter from the power stage in a SPICE netlist or an LTspice schematic.

    Its parameters are the parts' values, with the load as ``r_load`` and the source as ``v_in``.
    ``print(converter.summary)`` says what was taken for what, and what was left out. The
    options are needed only when an error or a warning asks for one.

    Parameters
    ----------
    path : path-like
        The file, of up to 2 MiB with its includes; or the name of a netlist that is shipped:
        ``"buck_boost"``, ``"filtered_buck"``, ``"flyback"``, ``"sepic"``, ``"two_phase_buck"``
        or ``"zeta"``.
    output : str, optional
        The output's node, or two with a comma between them.
    source, load : str, optional
        The names of the input's source and of the load.
    switches : str or sequence, optional
        The switches that are on for the duty; the others are their complement. For several duties,
        a list for each, with ``~`` before a complement: ``[["S1", "~S2"], ["S3", "~S4"]]``.
    switch_nodes : str, optional
        The two nodes of a switch that a controller hides, as ``"sw,0"``; for a synchronous pair,
        ``"in,sw/sw,0"``.
    dialect : {"ltspice", "ngspice"}, optional
        Whose reading holds where they differ. By default the file tells, or else it is ngspice's.
    **values
        New values of parts, or of the netlist's ``.param``, in SI units.

    Raises
    ------
    NetlistError
        If the netlist is broken, leaves open what the converter is, or is of one that averaging
        cannot describe, as a resonant one.
    """
    hints = dict(
        output=output, source=source, load=load, switch_nodes=switch_nodes, dialect=dialect
    )
    for name, given in hints.items():
        if not (given is None or isinstance(given, str)):
            raise TypeError(f"{name} must be a name, got {given!r}")
    if dialect is not None and dialect not in DIALECTS:
        raise ValueError(_checks.not_among("dialect", dialect, DIALECTS))
    numbers = {name: _checks.real(name, value) for name, value in values.items()}
    file = locate(path)
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            parts, used = flatten(read_deck(file, dialect), numbers)
            parts = with_switches(parts, switch_nodes)
            with blaming_parts(parts):
                draft = power_stage(parts, output, source, load)
            stage, warnings = analyse(draft, parts, switches)
        stage.title = file.name
        converter = topology_of(stage.to_json())()
    except NetlistError:
        raise
    except (ArithmeticError, ValueError) as error:  # from values that the model cannot hold
        raise NetlistError(f"{file.name} gives no converter: {error}") from error
    converter = converter.replace(**{name: x for name, x in numbers.items() if name not in used})
    circuit_of(converter)
    for warning in warnings:
        warn(f"{stage.title}: {warning}")
    return converter


def locate(path: PathLike) -> Path:
    """Return the file, or else the shipped netlist of that name."""
    file = Path(path)
    shipped = SHIPPED / file.with_suffix(".cir").name if file.name else file
    bare = str(path) in (shipped.name, shipped.stem)
    return shipped if bare and not file.is_file() and shipped.is_file() else file


def shipped_names() -> list[str]:
    """Return the names of the netlists that come with the package."""
    return sorted(path.stem for path in SHIPPED.glob("*.cir"))


@dataclasses.dataclass(frozen=True)
class FromNetlist(Topology):
    """The base of the classes that `from_netlist` makes; each has one stage."""

    _stage: ClassVar[Stage]

    def model(self) -> PortHamiltonian:
        """Return the model, from Kirchhoff's laws."""
        return model_of(self._stage, self.parameters)

    def equilibrium(self, reference: float) -> Equilibrium:
        """Return the steady state with ``v_out = reference``; several duties are kept equal."""
        circuit = circuit_of(self)
        duty = circuit.equal_duties.duty(_checks.finite("reference", reference))
        return self.steady_state(np.full(circuit.m, duty))

    def replace(self: Converter, **changes: Any) -> Converter:
        """Return it with some values changed; they are named in any case, as in SPICE."""
        names = {name.lower(): name for name in self.parameters}
        names |= {name.lower(): own for name, own in stage_of(self).aliases.items()}
        names |= {name: name for name in self.parameters}
        renamed = {names.get(k, names.get(k.lower(), k)): x for k, x in changes.items()}
        return build(type(self), self.parameters | renamed)

    @property
    def summary(self) -> str:
        """What was taken as source, load, switches and states, and what was left out."""
        stage, load = self._stage, self._stage.load
        switches = [
            f"{s.name} on for {'the rest of ' * (s.duty < 0)}duty"
            + f" {abs(s.duty)}" * (stage.m > 1)
            for s in stage.of_kind("S")
        ]
        gates = [f"period {prefixed(stage.period, 's')}" if stage.period else "period unknown"]
        gates += [f"duty {stage.duty:.4g}"] if stage.duty else []
        gates += [
            f"duty {k + 1} is {x:g} of a period late" for k, x in enumerate(stage.shifts) if x
        ]
        diodes = [
            f"{d.name} conducts with the switch {'off' if d.name in stage.conducting[0] else 'on'}"
            for d in stage.of_kind("D")
        ]
        rows = [
            ("source", f"{stage.source.name}, as v_in"),
            ("load", f"{load.name}, as r_load" if load.name != "r_load" else "no resistor"),
            ("output", f"v({load.a})" if load.b == "0" else f"v({load.a},{load.b})"),
            ("switches", "; ".join(switches)),
            ("gates", ", ".join(gates)),
            ("diodes", "; ".join(diodes) or "none: synchronous"),
            ("states", " ".join(circuit_of(self).states)),
            *(("note", note) for note in stage.notes),
        ]
        return "\n".join(f"{label:<10}{text}" for label, text in rows)

    def __reduce__(self) -> tuple[Any, ...]:
        if "_stage" not in vars(type(self)):  # a subclass is found by its own name
            return super().__reduce__()  # type: ignore[return-value]
        return revived, (self._stage.to_json(), self.parameters)


def stage_of(converter: Topology) -> Stage:
    """Return the stage of a converter that came from a netlist."""
    if not isinstance(converter, FromNetlist):
        raise TypeError(f"{converter!r} did not come from a netlist")
    return converter._stage


def revived(stage: str, values: dict[str, float]) -> Topology:
    """Open a pickle."""
    return build(topology_of(stage), values)


@functools.lru_cache(256)
def topology_of(text: str) -> type[Topology]:
    """Return a stored stage's class: always the same one, so that converters can be equal."""
    stage = Stage.from_json(text)
    members = [member for branch in stage.branches for member in branch.members]
    kinds = {name: "resistance" for b in members for name in b.series if name != "r_load"}
    kinds |= {name: "resistor" for name in kinds if stage.values[name] > stage.values["r_load"] / 2}
    kinds |= {b.value: _KINDS[b.kind] for b in members if b.kind in _KINDS}
    name = re.sub(r"[\W_]", "", Path(stage.title).stem.title(), flags=re.ASCII).lstrip("0123456789")
    cls: Any = dataclasses.make_dataclass(
        name or "Netlist",
        [(key, float, dataclasses.field(default=value)) for key, value in stage.values.items()],
        bases=(FromNetlist,),
        namespace={
            "_stage": stage,
            "_kinds": kinds,
            "_windings": _windings(stage),
        },
        frozen=True,
    )
    cls.__module__, cls.example_design, cls.example_period = __name__, stage.values, stage.period
    period = stage.period if stage.duty else None
    reference = mean_output(circuit_of(cls()), period, np.full(stage.m, stage.duty or 0.5))
    cls.example_reference = float(f"{reference:.3g}") if math.isfinite(reference) else None
    return cls


def _windings(stage: Stage) -> dict[str, str]:
    """Return, for each further winding of an ideal transformer, the name of the first."""
    values = {branch.name: branch.value for branch in stage.of_kind("L")}
    firsts: dict[str, str] = {}
    for factor, *names in stage.couplings:
        windings = [values[name] for name in names if name in values]
        if stage.values[factor] == 1 and len(windings) > 1:
            firsts |= dict.fromkeys(windings[1:], firsts.get(windings[0], windings[0]))
    return firsts
