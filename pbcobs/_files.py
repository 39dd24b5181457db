"""Writing results: whole or not at all."""

import contextlib
import csv
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TextIO

import numpy as np

from pbcobs._checks import Array

PathLike = str | os.PathLike[str]


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file that takes the place of `path` once it has been written."""
    given = Path(path)
    if given.is_dir():
        raise IsADirectoryError(f"cannot write {given}: it is a folder")
    if (descriptor := _open_descriptor(given)) is not None:
        with tempfile.TemporaryDirectory() as folder:
            yield (scratch := Path(folder) / f"output{given.suffix}")
            sys.stdout.flush()
            with scratch.open("rb") as source, open(descriptor, "wb", closefd=False) as stream:
                shutil.copyfileobj(source, stream)
        return
    if given.exists() and not given.is_file():  # a pipe or a device is written to, not replaced
        yield given
        return
    target = given.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {given}: there is no folder {given.parent}")
    scratch = target.with_name(f".partial-{os.urandom(6).hex()}{given.suffix}")
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def _open_descriptor(path: Path) -> int | None:
    """Return the descriptor that a path stands for. Its file is the shell's, to be added to."""
    named = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", os.path.abspath(path))
    for descriptor in [int(named[1])] if named else [1, 2]:
        with contextlib.suppress(OSError, OverflowError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


@contextlib.contextmanager
def new_csv(path: PathLike) -> Iterator[TextIO]:
    """Yield a text file for the csv module, which replaces `path` once it is whole."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        yield file


def write_csv(path: PathLike, columns: Mapping[str, Array]) -> None:
    """Write named columns with every digit; a missing value is an empty cell."""
    series = list(columns.values())
    with new_csv(path) as file:
        csv.writer(file, lineterminator="\n").writerow(map(as_text, columns))
        for start in range(0, len(series[0]), 10_000):
            rows = np.column_stack([values[start : start + 10_000] for values in series]).tolist()
            file.write("".join(",".join(map(repr, row)) + "\n" for row in rows).replace("nan", ""))


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return "'" + cell if cell.lstrip().startswith(tuple("=+-@")) else cell
