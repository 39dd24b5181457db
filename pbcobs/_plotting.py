"""What all figures share. Matplotlib is imported only when one is drawn."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pbcobs._files import PathLike, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def blank_figure(size: tuple[float, float], shown: bool) -> "Figure":
    """Return an empty figure of so many inches; `shown` hands it to pyplot."""
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError("plots need Matplotlib: pip install matplotlib") from error
    if shown:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained")
    return Figure(figsize=size, layout="constrained")


def panels(rows: int, *, height: float = 1.9, shown: bool = False) -> "tuple[Figure, Any]":
    """Return a figure and its column of axes over a shared time."""
    figure = blank_figure((8.5, 0.8 + height * rows), shown)
    axes = figure.subplots(rows, sharex=True, squeeze=False)[:, 0]
    for axis in axes:
        axis.grid(alpha=0.3)
    axes[-1].set_xlabel("time (ms)")
    return figure, axes


def legend(axis: Any) -> None:
    """Put the legend beside the axes, where it hides no data."""
    axis.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")


def save(figure: "Figure", path: PathLike) -> None:
    """Write a figure in the format of the file's extension, PNG if it has none."""
    _require_tex(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=110, format=Path(path).suffix[1:] or "png")


def require_format(path: PathLike) -> None:
    """Refuse now a figure that could not be saved later."""
    known, extension = panels(1)[0].canvas.get_supported_filetypes(), Path(path).suffix[1:]
    if extension and extension.lower() not in known:
        raise ValueError(f"cannot save a figure as {path}: use one of {', '.join(sorted(known))}")
    _require_tex(path)


def _require_tex(path: PathLike) -> None:
    from matplotlib import rcParams

    if Path(path).suffix.lower() == ".pgf" and not shutil.which(tex := rcParams["pgf.texsystem"]):
        raise ValueError(f"cannot save {path}: PGF needs TeX, and {tex} is not installed; use .pdf")


def literal(text: str) -> str:
    """Keep a name from being read as mathematics, or hidden from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def unit_of(name: str) -> str:
    """Return the unit of a state, an output or a parameter, by the first letter of its name."""
    return {"i": "A", "v": "V", "r": "Ω", "p": "W"}.get(name[:1].lower(), "A or V")
