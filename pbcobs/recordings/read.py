"""Reading a recording from any supported file, or from several on the first one's time base."""

import collections
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pbcobs import _checks
from pbcobs._files import PathLike
from pbcobs._warning import warn
from pbcobs.recordings import arrays, decoding, dump, labels, sections, spice
from pbcobs.recordings.recording import Recording, RecordingError
from pbcobs.recordings.table import Hints, Table, assemble, resampled
from pbcobs.recordings.text import read_text
from pbcobs.recordings.variables import tabulate
from pbcobs.recordings.workbook import read_xlsx

LARGEST_FILE = 256 << 20
_OF_LINES = "names", "first_line", "last_line"
_NO_LINES = "only text and .xlsx have a header and lines"


def read_recording(
    path: PathLike | Sequence[PathLike],
    *,
    time: str | None = None,
    dt: float | None = None,
    time_unit: str | None = None,
    names: Sequence[str] | None = None,
    first_line: int | None = None,
    last_line: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    step: int | None = None,
) -> Recording:
    """Read text, SPICE raw, ``.mat``, ``.npz`` or ``.xlsx``, up to 256 MiB, in SI units.

    The layout is worked out from the file. The other arguments settle what it leaves open, and
    an error says which one is needed. A console's output that holds the dump of an exported log
    gives that log.

    Parameters
    ----------
    path : path-like, or a list of them
        The file. Several are joined on the first one's times, and the other arguments hold for
        each. A channel without a name of its own then takes its file's, less the suffix.
    time : str, optional
        The column that holds the time. Channels with another time column are interpolated to it.
    dt : float, optional
        The interval between rows, in s, in place of any time in the file.
    time_unit : str, optional
        The unit of the time column, such as ``"ms"``. Without one anywhere, seconds.
    names : sequence of str, optional
        A name for each column, in place of the header; it may carry a unit, as in ``"t (us)"``.
    first_line, last_line : int, optional
        The lines on which the data starts and ends, counted from 1.
    delimiter, decimal : str, optional
        The character between cells (a space for any white space), and ``"."`` or ``","``.
    encoding : str, optional
        Of a text that is not UTF-8, UTF-16 or Windows-1252.
    step : int, optional
        The run of a stepped simulation, or one of several logs, counted from 1.

    Raises
    ------
    RecordingError
        If the file is broken or ambiguous.
    ImportError
        If it is ``.xlsx`` or a version 7.3 ``.mat``, and the extra ``files`` is not installed.
    """
    if time is not None and dt is not None:
        raise ValueError("give time or dt, not both")
    if time_unit is not None and not labels.is_time_unit(time_unit):
        raise ValueError(f"time_unit must be a unit of time, such as 'ms', got {time_unit!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    if delimiter is not None and not (len(delimiter) == 1 and delimiter in ",;:|\t "):
        raise ValueError(f"delimiter must be one of , ; : | or a tab or a space, got {delimiter!r}")
    if isinstance(names, str):
        names = names.split(",")
    counts = {"first_line": first_line, "last_line": last_line, "step": step}
    first, last, step = (None if x is None else _checks.count(k, x) for k, x in counts.items())

    hints = Hints(time, dt, time_unit, names, first, last, delimiter, decimal, encoding, step)
    files = [Path(x) for x in ([path] if isinstance(path, str | os.PathLike) else path)]
    if not files:
        raise ValueError("path must name at least one file")
    parts = [_read(file, hints) for file in files]
    return parts[0] if len(parts) == 1 else _joined(files, parts)


def _read(file: Path, hints: Hints) -> Recording:
    try:
        with np.errstate(invalid="ignore", over="ignore"):  # binary data may hold any bits
            if dumps := dump.dumps_in(data := _contents(file)):
                _warn_of_unused(hints, ("time", "time_unit", *_OF_LINES), "a log states its own")
                return dump.read_dump(dumps, hints)
            return assemble(_table(data, file.suffix.lower(), hints), hints)
    except RecordingError as error:
        raise RecordingError(f"{file.name}: {error.cause}", error.remedy) from error.__cause__


def _table(data: bytes, suffix: str, hints: Hints) -> Table:
    """Choose the reader by the contents, or by the suffix where they do not tell."""
    if spice.is_raw(data, suffix):
        _warn_of_unused(hints)
        return spice.read_raw(data, LARGEST_FILE, hints.step)
    decoding.refuse_known(data)
    zipped = data.startswith(b"PK\x03\x04")
    if zipped and (suffix == ".xlsx" or b"[Content_Types].xml" in data[:2000] + data[-5000:]):
        return read_xlsx(data, LARGEST_FILE, hints)
    if zipped and suffix != ".npz" and b".npy" not in data[:2000]:
        raise RecordingError("this is a binary file (a zip archive), not text; unpack it first")
    if zipped or suffix == ".npz":
        variables = arrays.read_npz(data, LARGEST_FILE)
    elif data.startswith(b"MATLAB ") or suffix == ".mat":
        variables = arrays.read_mat(data, LARGEST_FILE)
    else:
        return read_text(data, hints)
    sections.require_one_run(hints.step)
    _warn_of_unused(hints)
    return tabulate(variables, hints.time, hints.dt)


def _warn_of_unused(hints: Hints, unused: Sequence[str] = _OF_LINES, why: str = _NO_LINES) -> None:
    """Passed over in silence, these would leave a unit or some rows other than the caller meant."""
    if given := [x for x in unused if getattr(hints, x) is not None]:
        warn(f"{' and '.join(given)} ignored: {why}")


def _contents(file: Path) -> bytes:
    if file.stat().st_size <= LARGEST_FILE:
        with file.open("rb") as stream:
            data = stream.read(LARGEST_FILE + 1)  # a pipe tells no size
        if len(data) <= LARGEST_FILE:
            return data
    raise RecordingError(f"the file is over the limit of {LARGEST_FILE >> 20} MiB; split it")


def _joined(files: Sequence[Path], parts: Sequence[Recording]) -> Recording:
    """Name a channel after its file if it has no name of its own, or shares that with another."""
    counts = collections.Counter(name.casefold() for part in parts for name in part.names)
    t, channels = parts[0].t, {}
    for file, part in zip(files, parts, strict=True):
        if part.t[0] > t[-1] or part.t[-1] < t[0]:
            raise RecordingError(
                f"{file.name} runs from {part.t[0]:g} to {part.t[-1]:g} s, and {files[0].name} "
                f"from {t[0]:g} to {t[-1]:g} s: they are not one capture"
            )
        for own in part.names:
            name = own
            if counts[own.casefold()] > 1 or re.fullmatch(r"column\d+", own):
                name = file.stem if len(part.names) == 1 else f"{file.stem}.{own}"
            if name in channels:
                raise RecordingError(f"two files would both give a channel {name!r}; rename one")
            channels[name] = resampled(t, part.t, part[own])
    return Recording(t, channels)
