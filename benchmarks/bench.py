"""The regulator that learns on an ordinary bench, beside a tuned PID, as a Markdown table.

Errors are pbcobs / PID, in per cent of the reference. A run is worse if its RMS error is over both
twice the PID's and 0.5 %. A trip or a worse run makes the exit status 1. The slow fit always runs
in the emulator, and needs arm-none-eabi-gcc and Unicorn.
"""

import argparse
import os
import sys
import warnings
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow small matrices down
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import pbcobs
from reference.trial.bench import CONDITIONS, compare, verdict
from reference.trial.boards import BOARDS, CORNERS


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def judge(names, titles, corner, exported):
    """Print the table, and return each run's verdict."""
    print_row("condition", "board", "RMS", "lowest", "highest", "verdict")
    print_row("---", "---", *["---:"] * 3, "---")
    verdicts = []
    for title in titles:
        for name in names:
            ours, pids = compare(BOARDS[name], CONDITIONS[title], corner, exported)
            verdicts.append(verdict(ours, pids))
            cells = [f"{a:.2f} / {b:.2f}" for a, b in zip(ours[:3], pids[:3], strict=True)]
            trips = f" {len(ours.trips)} times, first {ours.trips[0]}" if ours.trips else ""
            print_row(title, name, *cells, verdicts[-1] + trips)
    return verdicts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("boards", nargs="*", metavar="BOARD", help=f"of {', '.join(BOARDS)}")
    parser.add_argument(
        "--only", nargs="+", default=[""], metavar="WORD", help="conditions with one in their name"
    )
    parser.add_argument(
        "--corner", type=int, default=0, choices=range(len(CORNERS)), help="0 is the nominal board"
    )
    parser.add_argument("--c", action="store_true", help="run the exported C, in float32")
    args = parser.parse_args()
    if unknown := [name for name in args.boards if name not in BOARDS]:
        parser.error(f"BOARD must be among {', '.join(BOARDS)}, got {', '.join(unknown)}")
    if not (titles := [x for x in CONDITIONS if any(word in x for word in args.only)]):
        parser.error(f"--only must match one of: {'; '.join(CONDITIONS)}")
    warnings.simplefilter(
        "ignore", pbcobs.DiscontinuousConductionWarning
    )  # light loads, on purpose
    verdicts = judge(args.boards or list(BOARDS), titles, CORNERS[args.corner], args.c)
    trips, worse = verdicts.count("trips"), verdicts.count("worse")
    print(f"\nOf {len(verdicts)} runs, {trips} trip and {worse} more are worse.")
    return int(any(verdicts))


if __name__ == "__main__":
    sys.exit(main())
