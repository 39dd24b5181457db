"""The regulator that learns, on random boards. It fails if one overshoots, trips or is lost."""

import argparse
import os
import sys
import warnings
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow small matrices down
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np

from reference.trial.random_boards import outcome, random_board


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", default=[200], help="as for range")
    parser.add_argument("--unprotected", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows, failed = [], False
    for seed in range(*args.seeds):
        for rough in (False, True):
            found = outcome(seed, rough, not args.unprotected)
            rows.append(found[:-1])
            if missed := not found.is_good:
                print(seed, random_board(seed)[0].kind, "rough" * rough, found, flush=True)
            failed |= missed
    start, brown_out, error, ringing, learned = np.transpose(rows)
    print(
        f"{len(rows)} runs, {learned.sum():.0f} learned. At worst: {start.max():.2f} of the "
        f"reference at the start, {brown_out.max():.2f} in a brown-out, "
        f"{error.max():.2%} of lasting error, "
        f"and {ringing.max():.2%} of ringing"
    )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
