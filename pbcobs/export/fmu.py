"""Packing the exported C as an FMU: its wrapper, its binary and the archive."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import uuid
import zipfile
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

import numpy as np

from pbcobs import _files
from pbcobs.control.base import guard_of
from pbcobs.control.regulator import Regulator
from pbcobs.export.fmu_description import Variable, description, variables_of
from pbcobs.export.source import export_c

_PLATFORMS = {"win32": ("win", ".dll"), "darwin": ("darwin", ".dylib")}
# Hidden symbols keep the regulators of two FMUs in one process apart.
_FLAGS = "-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden"


def export_fmu(regulator: Regulator, path: _files.PathLike, *, dtype: str = "float32") -> Path:
    """Write a regulator as an FMI 2.0 co-simulation FMU, to run in another simulator.

    The FMU holds the C of `export_c`, and a binary of it for this platform. That takes gcc or
    clang; the environment's ``CC`` chooses one.

    Its inputs are the measurements and ``v_in``, in V and A. Its outputs are ``duty`` (or
    ``duty_1``, ``duty_2``, …), ``gates``, ``power_good``, ``fault`` and ``status``. The references,
    the current limits and ``enable`` are tunable parameters.

    Parameters
    ----------
    regulator : Regulator
        Any that `export_c` takes.
    path : path-like
        The file to write or replace, which ends in ``.fmu``. The model is named after it.
    dtype : {"float32", "float64"}
        The regulator's arithmetic, as in `export_c`.

    Returns
    -------
    pathlib.Path
        The file.
    """
    if not isinstance(regulator, Regulator):
        raise TypeError(f"regulator must be a Regulator, got {type(regulator).__name__}")
    if (path := Path(path)).suffix.lower() != ".fmu":
        raise ValueError(f"an FMU's file must end in .fmu, got {str(path)!r}")
    identifier = re.sub(r"^(?=\d)", "fmu_", re.sub(r"\W", "_", path.stem, flags=re.ASCII))[:100]
    system, ending = _PLATFORMS.get(sys.platform, (sys.platform, ".so"))
    binary = f"binaries/{system}{64 if sys.maxsize > 2**32 else 32}/{identifier}{ending}"
    with _files.replacing(path) as scratch, tempfile.TemporaryDirectory() as folder:
        files = [*export_c(regulator, folder, dtype=dtype), Path(folder, "fmu.c")]
        variables = variables_of(regulator)
        contents = "".join(file.read_text("ascii") for file in files[:-1]) + repr(variables)
        guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, contents)}}}"
        files[-1].write_text(_wrapper(regulator, variables, guid, dtype), "ascii", newline="\n")
        sources, step = [file.name for file in files if file.suffix == ".c"], regulator.observer.dt
        model = description(path.stem, identifier, guid, step, variables, sources)
        with zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("modelDescription.xml", model)
            archive.write(_compile(Path(folder), sources, f"binary{ending}"), binary)
            for file in files:
                archive.write(file, f"sources/{file.name}")
    return path


def _wrapper(regulator: Regulator, variables: Sequence[Variable], guid: str, dtype: str) -> str:
    """Return c/fmu.c with this regulator's constants. None of them is a user's text."""
    references, measure = regulator.controller.references, regulator.observer.measure
    guard, holds_output = guard_of(regulator.controller), "v_out" in references
    macros = {
        "GUID": f'"{guid}"',
        "SAMPLE": "float" if np.dtype(dtype) == np.float32 else "double",
        "PERIOD": regulator.observer.dt,
        "SAMPLES(y)": "(y)[0]" if len(measure) == 1 else "(y)",
        "LIMITS": len(guard.envelope.limited) if guard else 0,
        "REFERENCES": len(references),
        "HOLDS_OUTPUT": int(holds_output),
        "WATCHED": measure.index("v_out") if holds_output and "v_out" in measure else "(-1)",
        "START": "{" + ", ".join(str(variable.start) for variable in variables) + "}",
    }
    lines = [f"#define {name} {value}" for name, value in macros.items()]
    text = (resources.files("pbcobs.export") / "c/fmu.c").read_text("ascii")
    return text.replace("/* SIZES */", "\n".join(lines))


def _compile(folder: Path, sources: Sequence[str], library: str) -> Path:
    chosen = shlex.split(os.environ.get("CC", ""), posix=os.name != "nt")
    names = chosen[:1] or ["cc", "gcc", "clang"]
    if not (compiler := next(filter(None, map(shutil.which, names)), None)):
        raise FileNotFoundError(
            f"an FMU needs a C compiler, and {' or '.join(names)} was not found; install gcc or "
            "clang, or name one in the environment variable CC"
        )
    command = [os.path.abspath(compiler), *_FLAGS, *chosen[1:], *sources, "-lm", "-o", library]
    done = subprocess.run(command, cwd=folder, capture_output=True, errors="replace")
    if done.returncode or not (folder / library).exists():
        raise OSError(
            f"the C compiler {compiler} did not build the FMU; CC must be gcc, clang or one that "
            f"takes their options\n{(done.stdout + done.stderr)[-2000:]}".strip()
        )
    return folder / library
