"""The trial on an emulated Cortex-M4F, where computing takes time, as a Markdown table.

The exported C gets the fewest periods to a step in which its worst step fits, protection included,
and pbc_learn gets what the steps leave. The PID steps in every period. A figure that misses its
bound in tests/reference/trial/figures.py makes the exit status 1. It needs arm-none-eabi-gcc and
Unicorn.
"""

import argparse
import os
import sys
import warnings
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow small matrices down
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import pbcobs
from reference.trial import chip
from reference.trial.boards import BOARDS
from reference.trial.figures import mean_ratios, missed

COLUMNS = "periods", "worst step", "fit", "flash", "state", "stack", "load RMS / PID's", "missed"


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def judge(names, clock, method, rough):
    """Print the table, and return what missed its bound."""
    print_row("board", *COLUMNS)
    print_row("---", *["---:"] * (len(COLUMNS) - 1), "---")
    pairs, misses = [], []
    for name in names:
        board = BOARDS[name]
        try:
            cost = chip.fitted(board, clock, method)
        except ValueError as error:
            print_row(name, *[""] * (len(COLUMNS) - 1), f"refused: {error}")
            misses.append(f"{name} does not fit")
            continue
        pairs.append(pair := chip.beside_the_pid(board, clock, method, rough=rough))
        over = missed(*pair, rough)
        misses += [f"{name} {figure}" for figure in over]
        print_row(
            name,
            cost.periods,
            cost.worst,
            f"{1e3 * cost.fit_time(board.dt, clock):.0f} ms",
            *(f"{size} B" for size in (cost.flash, cost.state, cost.stack)),
            f"{mean_ratios([pair], rough)['load_rms']:.2f}",
            ", ".join(f"{figure} {x:.2f} > {most:.2f}" for figure, (x, most) in over.items()),
        )
    if pairs:
        mean = mean_ratios(pairs, rough)["load_rms"]
        print(
            f"\nGeometric mean of the load RMS over the PID's, on {len(pairs)} boards: {mean:.2f}."
        )
    print(f"Missed: {', '.join(misses) or 'nothing'}.")
    return misses


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("boards", nargs="*", metavar="BOARD", help=f"of {', '.join(BOARDS)}")
    parser.add_argument("--method", choices=["passivity", "linear", "paper"], default="passivity")
    parser.add_argument("--clock", type=float, default=chip.CLOCK, metavar="HZ")
    parser.add_argument(
        "--rough", action="store_true", help="on a plant with effects that no regulator's model has"
    )
    args = parser.parse_args()
    if unknown := [name for name in args.boards if name not in BOARDS]:
        parser.error(f"BOARD must be among {', '.join(BOARDS)}, got {', '.join(unknown)}")
    if not args.clock > 0:
        parser.error(f"--clock must be positive, got {args.clock:g}")
    warnings.simplefilter("ignore", pbcobs.DiscontinuousConductionWarning)  # a stage, on purpose
    return int(bool(judge(args.boards or list(BOARDS), args.clock, args.method, args.rough)))


if __name__ == "__main__":
    sys.exit(main())
