"""An FMU's variables, and the modelDescription.xml that declares them."""

from collections.abc import Sequence
from typing import NamedTuple
from xml.etree import ElementTree as xml

from pbcobs._kernel import kernel
from pbcobs._version import __version__
from pbcobs.control.base import guard_of
from pbcobs.control.regulator import Regulator
from pbcobs.converter.topology import circuit_of
from pbcobs.export.replay import takes_input

_VARIABILITY = {"input": "continuous", "parameter": "tunable", "output": "discrete"}


class Variable(NamedTuple):
    """An input, a parameter or an output. Only the first two have a start."""

    name: str
    causality: str
    description: str
    start: float = 0.0
    type: str = "Real"


def variables_of(regulator: Regulator) -> list[Variable]:
    """Return them in the order of the value references in c/fmu.c."""
    controller, circuit = regulator.controller, circuit_of(regulator.observer.converter)
    found = [Variable(name, "input", "A sample, in V or A") for name in regulator.observer.measure]
    use = "The input, in V" if takes_input(regulator) else "Ignored: this design does not sense it"
    found.append(Variable("v_in", "input", use, circuit.v_in))
    for name, value in controller.references.items():
        label = "reference" if name == "v_out" else f"reference_{name}"
        found.append(Variable(label, "parameter", f"The reference of {name}, in V or A", value))
    guard = guard_of(controller)
    for k, name in enumerate(guard.envelope.limited if guard else ()):
        for end in ("least", "most"):
            limit = kernel.memory(controller)[f"supervisor.{end}"][k]
            found.append(Variable(f"{end}_{name}", "parameter", "A current limit, in A", limit))
    for k in range(circuit.m):
        found.append(Variable("duty" + f"_{k + 1}" * (circuit.m > 1), "output", "To apply now"))
    if guard:
        found.append(Variable("enable", "parameter", "Off clears a fault", 1, "Boolean"))
    found += [
        Variable("gates", "output", "Whether to switch at all", type="Boolean"),
        Variable("power_good", "output", "Whether the output is regulated", type="Boolean"),
        Variable("fault", "output", "0, or what keeps the gates off", type="Integer"),
        Variable("status", "output", "The bits of pbc_status, as in pbc.h", type="Integer"),
    ]
    names = [_text(variable.name) for variable in found]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(
            f"the FMU would have two variables named {twice[0]!r}; rename that state or output"
        )
    return found


def description(
    name: str,
    identifier: str,
    guid: str,
    step: float,
    variables: Sequence[Variable],
    sources: Sequence[str],
) -> bytes:
    """Return modelDescription.xml. `step` is the regulator's, in s."""
    root = xml.Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=_text(name),
        guid=guid,
        description=f"A converter's regulator, which samples every {step:g} s",
        generationTool=f"pbcobs {__version__}",
    )
    interface = _add(
        root,
        "CoSimulation",
        modelIdentifier=identifier,
        canHandleVariableCommunicationStepSize="true",
        canNotUseMemoryManagementFunctions="true",
        canGetAndSetFMUstate="true",
    )
    files, categories = _add(interface, "SourceFiles"), _add(root, "LogCategories")
    for source in sources:
        _add(files, "File", name=source)
    for category in ("logStatusWarning", "logStatusError"):
        _add(categories, "Category", name=category)
    _add(root, "DefaultExperiment", startTime=0.0, stepSize=step)
    declared, structure = _add(root, "ModelVariables"), _add(root, "ModelStructure")
    unknowns = _add(structure, "Outputs"), _add(structure, "InitialUnknowns")
    for k, x in enumerate(variables):
        scalar = _add(
            declared,
            "ScalarVariable",
            name=x.name,
            valueReference=k,
            description=x.description,
            causality=x.causality,
            variability=_VARIABILITY[x.causality],
        )
        if x.causality == "output":
            _add(scalar, x.type)
            for group in unknowns:
                _add(group, "Unknown", index=k + 1, dependencies="")
        else:
            _add(scalar, x.type, start=x.start if x.type == "Real" else str(bool(x.start)).lower())
    xml.indent(root)
    return xml.tostring(root, encoding="UTF-8", xml_declaration=True)


def _add(parent: xml.Element, tag: str, **attributes: object) -> xml.Element:
    return xml.SubElement(parent, tag, {key: _text(str(x)) for key, x in attributes.items()})


def _text(text: str) -> str:
    """Replace what XML cannot hold, even escaped."""
    return "".join(letter if letter.isprintable() else "_" for letter in text)
