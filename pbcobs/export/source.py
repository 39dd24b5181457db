"""Putting the header and the source together."""

import re
import textwrap
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from pbcobs import _files
from pbcobs._version import __version__
from pbcobs.control.pipbc import PIPBC
from pbcobs.control.regulator import Regulator
from pbcobs.export import tables
from pbcobs.export.precision import PRECISIONS, Precision
from pbcobs.observers.base import Observer
from pbcobs.observers.gpebo import GPEBO
from pbcobs.observers.tracking import TrackingGPEBO

_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,30}")
_RESERVED = re.compile(
    r"auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if"
    r"|inline|int|long|register|restrict|return|short|signed|sizeof|static|struct|switch|typedef"
    r"|union|unsigned|void|volatile|while|std(int|bool|def|io|lib)|math|string|time|features"
)
_INSTANTS = {
    None: "The model is averaged: sample once a period, where the ripple crosses its mean.",
    "trailing": "The switch is on first in each period. Sample just before it turns on.",
    "leading": "The switch is on last in each period. Sample just before it turns off.",
    "center": "The on-time is centred in each period. Sample in the middle of the off-time.",
}


def export_c(
    regulator: Regulator | Observer,
    folder: _files.PathLike,
    *,
    name: str = "pbc",
    dtype: str = "float32",
) -> tuple[Path, Path]:
    """Write a regulator, or an observer alone, as C99 for a microcontroller.

    The C code starts where the Python object would after ``reset()``.

    Parameters
    ----------
    regulator : Regulator, GPEBO or TrackingGPEBO
        A `PIPBC` with one of these observers, or the observer; the converter has one duty.
    folder : path-like
        Where to write; it is made if need be.
    name : str
        The name of the files and the prefix of every symbol: a C identifier.
    dtype : {"float32", "float64"}
        The arithmetic. A design that float32 cannot resolve is refused.

    Returns
    -------
    header, source : pathlib.Path
        The two files.
    """
    if not (isinstance(name, str) and _IDENTIFIER.fullmatch(name)) or _RESERVED.fullmatch(name):
        raise ValueError(
            "name must be a C identifier of up to 31 characters that starts with a letter, and "
            f"no keyword or standard header, got {name!r}"
        )
    kind = dtype if isinstance(dtype, str) else getattr(dtype, "__name__", str(dtype))
    if kind not in PRECISIONS:
        raise ValueError(f"dtype must be 'float32' or 'float64', got {dtype!r}")
    design = _Design(regulator, name, PRECISIONS[kind])
    texts = {"h": design.header(), "c": design.source()}
    Path(folder).mkdir(parents=True, exist_ok=True)
    header, source = (Path(folder) / f"{name}.{suffix}" for suffix in texts)
    with _files.replacing(header) as first, _files.replacing(source) as second:
        for scratch, text in zip((first, second), texts.values(), strict=True):
            scratch.write_text(text, encoding="ascii", newline="\n")
    return header, source


class _Design:
    """What is being exported, and the text of its two files."""

    def __init__(self, subject: object, name: str, precision: Precision) -> None:
        self.name, self.precision, self.controller, self.delay = name, precision, None, 0
        if isinstance(subject, Regulator):
            if not isinstance(subject.controller, PIPBC):
                raise ValueError("only a PIPBC can be exported, not the classical PI")
            self.controller, self.delay, subject = (
                subject.controller,
                subject.delay,
                subject.observer,
            )
        if not isinstance(subject, GPEBO | TrackingGPEBO):
            error = ValueError if isinstance(subject, Observer) else TypeError
            raise error(
                "only GPEBO and TrackingGPEBO can be exported, alone or in a Regulator, "
                f"not {type(subject).__name__}"
            )
        self.observer, self.model = subject, subject.converter._model
        if self.model.m != 1:
            raise ValueError(
                f"only a converter with one duty can be exported; this has {self.model.m}"
            )
        if self.controller and self.controller.converter != subject.converter:
            raise ValueError("the controller and the observer must be built on the same converter")
        self.switches = {
            "PBC_REGULATOR": self.controller is not None,
            "PBC_TRACKING": isinstance(subject, TrackingGPEBO),
            "PBC_FINDS_LOAD": "r_load" in subject.parameters,
            "PBC_FINDS_INPUT": "v_in" in subject.parameters,
        }

    def header(self) -> str:
        states, precision = self.model.states, self.precision
        sizes: dict[str, Any] = {
            "PBC_PERIOD": self.observer.dt,
            "PBC_STATES": len(states),
            "PBC_MEASUREMENTS": len(self.observer.measure),
            "PBC_THETA": len(states) + len(self.observer.parameters),
            "PBC_LARGEST": precision.largest,
            **{name: int(value) for name, value in self.switches.items()},
        }
        if self.controller:
            limits = self.controller.limits
            reach = np.clip(self.controller.converter._branch.reach(*limits), -1e6, 1e6)
            sizes |= {"PBC_DELAY": self.delay, "PBC_REFERENCE": self.controller.reference}
            sizes |= zip(("PBC_LOWEST", "PBC_HIGHEST"), precision.inward(*reach), strict=True)
            sizes |= zip(("PBC_DUTY_LOW", "PBC_DUTY_HIGH"), precision.inward(*limits), strict=True)
        indices = {f"PBC_INDEX_{state.upper()}": i for i, state in enumerate(states)}
        if len(indices) == len(states) and all(map(_IDENTIFIER.fullmatch, states)):
            sizes |= indices
        return self._finish(self._read("pbc.h").replace("/* SIZES */", self._declare(sizes)))

    def source(self) -> str:
        precision = self.precision
        constants = tables.observer_constants(self.observer, self.delay, precision)
        parts = ["basics", "regression", *["parameters"] * bool(self.observer.parameters)]
        parts += ["tracking" if self.switches["PBC_TRACKING"] else "gpebo", "common"]
        parts += ["regulator" if self.controller else "observer"]
        if self.controller:
            constants |= tables.controller_constants(self.controller, self.observer, precision)
        opening = [
            '#include "pbc.h"',
            f"typedef uint{np.finfo(precision.dtype).bits}_t real_bits;\n"
            f"#define REAL(x) x{'##' if precision.suffix else ''}{precision.suffix}",
            f"/* ---- This design */\n\n{self._declare(constants)}\n",
        ]
        return self._finish(
            "\n".join(["\n\n".join(opening), *(self._read(f"{p}.c") for p in parts)])
        )

    def _read(self, file: str) -> str:
        """Return a source file with the branches that this design does not take left out."""
        kept, taking = [], [True]
        for line in (resources.files(__package__) / "c" / file).read_text().splitlines():
            if line.startswith("#if PBC_"):
                either = line[4:].split(" || ")
                taking.append(any(all(map(self.switches.get, p.split(" && "))) for p in either))
            elif line in ("#else", "#endif") and len(taking) > 1:
                taking[-1:] = [not taking[-1]] if line == "#else" else []
            elif all(taking):
                kept.append(line)
        return re.sub(r"\n{3,}", "\n\n", "\n".join(kept).strip()) + "\n"

    def _declare(self, constants: dict[str, Any]) -> str:
        """Write numbers as macros, and arrays as constant tables after them."""
        macros, arrays = [], []
        for name, value in constants.items():
            if isinstance(value, np.ndarray):
                shape = "".join(f"[{length}]" for length in value.shape)
                arrays.append(f"\nstatic const pbc_real {name}{shape} = {self._braces(value, 0)};")
            else:
                text = str(value) if isinstance(value, int) else self.precision.literal(value)
                macros.append(f"#define {name} {f'({text})' if text[0] == '-' else text}")
        return "\n".join(macros + arrays)

    def _braces(self, values: Any, depth: int) -> str:
        indent = "    " * (depth + 1)
        if values.ndim > 1:
            rows = "".join(f"{indent}{self._braces(row, depth + 1)},\n" for row in values)
            return f"{{\n{rows}{indent[4:]}}}"
        numbers = ", ".join(map(self.precision.literal, values.tolist()))
        return "{" + f"\n{indent}".join(textwrap.wrap(numbers, 80, break_on_hyphens=False)) + "}"

    def _finish(self, code: str) -> str:
        lone = len(self.observer.measure) == 1
        code = code.replace("PBC_SAMPLES", "&y" if lone else "y")
        code = code.replace(
            "PBC_SAMPLE", "pbc_real y" if lone else "const pbc_real y[PBC_MEASUREMENTS]"
        )
        code = code.replace("pbc_real", self.precision.c_type)
        prefixes = {"pbc": self.name, "PBC": self.name.upper()}
        return self._comment() + re.sub(r"\b(pbc|PBC)(?=_|\.h)", lambda m: prefixes[m[1]], code)

    def _comment(self) -> str:
        observer, converter = self.observer, self.observer.converter
        values = ", ".join(f"{name} = {value!r}" for name, value in converter.parameters.items())
        unknown = f", estimating {' and '.join(observer.parameters)}" * bool(observer.parameters)
        role = f"PI-PBC to {self.controller.reference:g} V with " if self.controller else ""
        timing = (
            "a period after its sample" if self.delay else "to the period that starts at its sample"
        )
        dtype = self.precision.dtype.__name__
        lines = {
            "Design": f"{role}{type(observer).__name__}{unknown}, in {dtype}",
            "Converter": f"{type(converter).__name__}: {values}",
            "Period": f"{observer.dt:g} s"
            + f". Each duty applies {timing}." * bool(self.controller),
            "Sampling": f"{', '.join(observer.measure)}. {_INSTANTS[observer.pwm]}",
            "States": ", ".join(self.model.states),
            "Units": "SI: A, V, s, H, F, ohm. The duty is the switch's on-time share, from 0 to 1.",
        }
        text = [
            f"Generated by pbcobs {__version__} (MIT licence). Do not edit: export again.",
            "",
        ]
        for label, line in lines.items():
            # Nothing is left that could end the comment, open one, or form a trigraph.
            plain = re.sub(r"[^A-Za-z0-9 _.,:;=()'+-]", "_", line)
            text += textwrap.wrap(
                plain, 92, initial_indent=f"{label + ':':11}", subsequent_indent=" " * 11
            )
        return "/* " + "\n".join(f" * {line}".rstrip() for line in text)[3:] + "\n */\n"
