"""What broken wires, a short and a restart do to protected boards, as a Markdown table.

Each cell is the worst over two corners and two loads; tests/reference/trial/faults.py says of
what. A missed bound is in bold, and makes the exit status 1.
"""

import argparse
import os
import sys
import warnings
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow small matrices down
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from trial import REGULATORS, print_row

import pbcobs
from reference.trial.boards import BOARDS
from reference.trial.faults import BOUNDS, missed, worst_faults


def judge(names, make, **options):
    """Print the table, and return what missed its bound."""
    print_row("board", *BOUNDS)
    print_row("---", *["---:"] * len(BOUNDS))
    print_row("*bound*", *(f"*{bound:g}*" for bound in BOUNDS.values()))
    misses = []
    for name in names:
        figures = worst_faults(BOARDS[name], make, **options)
        cells = dict.fromkeys(BOUNDS, "") | {figure: f"{x:.3f}" for figure, x in figures.items()}
        for figure in missed(figures):
            cells[figure] = f"**{cells[figure]}**"
            misses.append(f"{name} {figure}")
        print_row(name, *cells.values())
    print(f"\nMissed: {', '.join(misses) or 'nothing'}.")
    return misses


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("boards", nargs="*", metavar="BOARD", help=f"of {', '.join(BOARDS)}")
    parser.add_argument(
        "--regulator", choices=["design", "c"], default="design", help="in Python, or as float32 C"
    )
    parser.add_argument("--method", choices=["linear", "passivity"], default="linear")
    parser.add_argument("--unprotected", action="store_true", help="with the protection off")
    args = parser.parse_args()
    if unknown := [name for name in args.boards if name not in BOARDS]:
        parser.error(f"BOARD must be among {', '.join(BOARDS)}, got {', '.join(unknown)}")
    warnings.simplefilter("ignore", pbcobs.DiscontinuousConductionWarning)  # at the light load
    options = {"method": args.method, "protection": not args.unprotected}
    return int(bool(judge(args.boards or list(BOARDS), REGULATORS[args.regulator], **options)))


if __name__ == "__main__":
    sys.exit(main())
