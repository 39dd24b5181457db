"""Writing a regulator or an observer as C."""

import contextlib
import re
from pathlib import Path

from pbcobs import _files
from pbcobs._extensible import Extensible, overrides
from pbcobs.control.pi import PI
from pbcobs.control.regulator import Regulator
from pbcobs.export import designed, finite_time, learning
from pbcobs.export.analyser import add_analyser
from pbcobs.export.build_files import write_build_files
from pbcobs.export.log import add_log
from pbcobs.export.precision import PRECISIONS, Precision
from pbcobs.export.replay import record_of
from pbcobs.export.writer import BANNER, IDENTIFIER, Parts, Writer
from pbcobs.observers.adaptive import AdaptiveGPEBO
from pbcobs.observers.base import Observer
from pbcobs.observers.gpebo import GPEBO
from pbcobs.observers.tracking import TrackingGPEBO
from pbcobs.synthesis.designed import DesignedController
from pbcobs.synthesis.passivity.controller import LearningPIPBC

_RESERVED = re.compile(
    r"auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if"
    r"|inline|int|long|register|restrict|return|short|signed|sizeof|static|struct|switch|typedef"
    r"|union|unsigned|void|volatile|while|std(int|bool|def|io|lib)|math|string|time|features"
)


def export_c(
    regulator: Regulator | Observer,
    folder: _files.PathLike,
    *,
    name: str = "pbc",
    dtype: str = "float32",
    replay: bool = False,
    log: int | None = None,
    analyser: bool = False,
) -> tuple[Path, ...]:
    """Write a regulator, or an observer alone, as C99 for a microcontroller.

    The C code starts where the Python object would after ``reset()``. The folder also gets
    ``CMakeLists.txt``, ``library.json`` and ``zephyr/module.yml``, which build every export in it,
    unless it has such files of your own.

    Parameters
    ----------
    regulator : Regulator, GPEBO, TrackingGPEBO or AdaptiveGPEBO
        One from `design`, by either method; a `PIPBC` with one of the first two observers; or an
        observer. With several duties, the C takes and returns an array of them.
    folder : path-like
        Where to write; it is made if need be. Only files of an earlier export are replaced.
    name : str
        The name of the files and the prefix of every symbol: a C identifier.
    dtype : {"float32", "float64"}
        The arithmetic. A design that float32 cannot resolve is refused.
    replay : bool
        Also write a program that replays the samples of a simulated run, and checks the duties, or
        an observer's estimates, against Python's. It verifies a port.
    log : int, optional
        Keep the samples, the duties and the status of so many steps in a ring in RAM, which stops
        after a fault. `read_recording` reads its dump. Only for a regulator from `design`.
    analyser : bool
        Add a loop-gain analyser, which sweeps a sine on the duty as `loop_gain` does. Only for a
        regulator from `design`.

    Returns
    -------
    tuple of pathlib.Path
        The header and the source; with `replay`, also that program.
    """
    if not (isinstance(name, str) and IDENTIFIER.fullmatch(name)) or _RESERVED.fullmatch(name):
        raise ValueError(
            "name must be a C identifier of up to 31 characters that starts with a letter, and "
            f"no keyword or standard header, got {name!r}"
        )
    kind = dtype if isinstance(dtype, str) else getattr(dtype, "__name__", str(dtype))
    if kind not in PRECISIONS:
        raise ValueError(f"dtype must be 'float32' or 'float64', got {dtype!r}")
    parts = _parts(regulator, precision := PRECISIONS[kind])
    if log is not None:
        add_log(parts, log)
    if analyser:
        add_analyser(parts, regulator)
    writer = Writer(parts, name, precision)
    texts = {".h": writer.header(), ".c": writer.source()}
    if replay:
        texts["_replay.c"] = writer.replay(record_of(regulator, precision))
    paths = tuple(Path(folder) / f"{name}{ending}" for ending in texts)
    for path in paths:
        _require_replaceable(path)
    Path(folder).mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        for path, text in zip(paths, texts.values(), strict=True):
            scratch = stack.enter_context(_files.replacing(path))
            scratch.write_text(text, encoding="ascii", newline="\n")
    write_build_files(Path(folder))
    return paths


def _require_replaceable(path: Path) -> None:
    if path.exists():
        with path.open("rb") as file:
            opening = file.read(1000)
        if opening and BANNER.encode() not in opening:
            raise FileExistsError(f"{path} is not an earlier export; choose another name or folder")


def _parts(subject: object, precision: Precision) -> Parts:
    controller, delay, whole = None, 0, subject
    if isinstance(subject, Regulator):
        controller, delay, subject = subject.controller, subject.delay, subject.observer
    for part in (whole, controller, subject):
        if isinstance(part, Extensible) and (names := overrides(part)):
            raise ValueError(
                f"{type(part).__name__} cannot be exported: "
                f"it defines {' and '.join(names)} in Python"
            )
    if isinstance(subject, Observer) and "p_load" in subject.parameters:
        raise ValueError("an estimate of p_load cannot be exported; estimate r_load, or use design")
    if isinstance(controller, DesignedController):
        return designed.parts_of(controller, delay, precision)
    if isinstance(subject, AdaptiveGPEBO) and isinstance(controller, LearningPIPBC):
        return learning.regulator_parts(controller, subject, delay, precision)
    if isinstance(subject, AdaptiveGPEBO) and controller is None:
        return learning.observer_parts(subject, precision)
    if isinstance(controller, PI):
        raise ValueError(
            "only a PIPBC or a designed regulator can be exported, not the classical PI"
        )
    if not isinstance(subject, GPEBO | TrackingGPEBO):
        beside = " under this controller" * isinstance(subject, AdaptiveGPEBO)
        error = ValueError if isinstance(subject, Observer) else TypeError
        raise error(
            "what can be exported is a design, a PIPBC with GPEBO or TrackingGPEBO, or one of "
            f"those two or AdaptiveGPEBO alone; not {type(subject).__name__}{beside}"
        )
    return finite_time.parts_of(subject, controller, delay, precision)
