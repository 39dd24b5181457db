"""A regulator beside a tuned PID on switched converters with tolerances, as a Markdown table.

Each cell is pbcobs / PID at the worst corner, in per cent; tests/reference/trial/figures.py says
of what. A missed bound is in bold, and makes the exit status 1. With --protect, so does a trip
outside the brown-out.
"""

import argparse
import functools
import os
import sys
import warnings
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow small matrices down
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import pbcobs
from reference.trial import regulators
from reference.trial.boards import BOARDS
from reference.trial.figures import (
    BOUNDS,
    false_trips,
    mean_ratios,
    missed,
    runs_of,
    worst_figures,
    worst_of,
)
from reference.trial.tuning import tune

REGULATORS = {
    "design": regulators.designed,
    "c": regulators.exported,
    "passivity": regulators.passivity,
    "passivity-c": functools.partial(regulators.exported, method="passivity", protection=False),
    "tracking": regulators.tracking,
    "paper": regulators.paper,
}


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def compare(names, make, blind, rough, **options):
    """Print the table, and return what missed its bound."""
    print_row("pbcobs / PID, %", *BOUNDS)
    print_row("---", *["---:"] * len(BOUNDS))
    pairs, misses, trips = [], [], []
    for name in names:
        runs = runs_of(BOARDS[name], make, rough=rough, blind=blind, **options)
        ours = worst_of(runs)
        pids = worst_figures(BOARDS[name], regulators.pid, rough=rough, blind=blind)
        trips += [f"{name}: {trip}" for trip in false_trips(runs)]
        cells = {figure: f"{ours[figure]:.2f} / {pids[figure]:.2f}" for figure in BOUNDS}
        for figure in missed(ours, pids, rough):
            cells[figure] = f"**{cells[figure]}**"
            misses.append(f"{name} {figure}")
        print_row(name, *cells.values())
        pairs.append((ours, pids))

    means = mean_ratios(pairs, rough)
    misses += [f"mean {figure}" for figure, ratio in means.items() if not ratio <= 1]
    ratios = ", ".join(f"{figure} {ratio:.2f}" for figure, ratio in means.items())
    print(f"\nGeometric mean of pbcobs / PID: {ratios}. Missed: {', '.join(misses) or 'nothing'}.")
    if rough:
        print(f"Without the floor on the PID's error: {mean_ratios(pairs)['load_rms']:.2f}.")
    if options.get("protection"):
        print("\nFalse trips:", *trips or ["none."], sep="\n- " if trips else " ")
    return misses + trips


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("boards", nargs="*", metavar="BOARD", help=f"of {', '.join(BOARDS)}")
    parser.add_argument("--blind", action="store_true", help="neither regulator measures v_in")
    parser.add_argument(
        "--rough", action="store_true", help="on a plant with effects that no regulator's model has"
    )
    parser.add_argument(
        "--regulator",
        choices=REGULATORS,
        default="design",
        help="tracking and paper never measure v_in",
    )
    parser.add_argument("--protect", action="store_true", help="with the protection on")
    parser.add_argument("--tune", action="store_true", help="only search for the PID's gains")
    args = parser.parse_args()
    if unknown := [name for name in args.boards if name not in BOARDS]:
        parser.error(f"BOARD must be among {', '.join(BOARDS)}, got {', '.join(unknown)}")
    if args.protect and args.regulator in ("tracking", "paper"):
        parser.error(f"--protect is not for --regulator {args.regulator}")
    names = args.boards or list(BOARDS)
    if args.tune:
        for name in names:
            print(f"{name}: {tune(BOARDS[name])}", flush=True)
        return 0
    warnings.simplefilter("ignore", pbcobs.DiscontinuousConductionWarning)  # a stage, on purpose
    make, options = REGULATORS[args.regulator], {"protection": True} if args.protect else {}
    return int(bool(compare(names, make, args.blind, args.rough, **options)))


if __name__ == "__main__":
    sys.exit(main())
