"""How well a current limit holds in a short, on the trial's bucks and on 20 random ones.

With --protect the gates go off in a short, so the current is not held; the peak is what counts.
It includes that of a retry. Body diodes are ideal here, so a real current dies away sooner.
A run may end while the gates still wait for that, and its error at the end is then large.
"""

import argparse
import math
import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from synthesis.test_faults import SHORTS

from reference.designs import BUCKS, board, random_buck, short_circuit


def estimated(b, options):
    regulator = b.regulator(tolerances={}, current_limit={"i_L": 2 * b.full_load}, **options)
    return [short_circuit(b, regulator, b.corner(v_in=v), x) for v in b.v_in for x in SHORTS]


def measured(b, options, shorts=SHORTS, after=None):
    limit = {"i_L": 2 * b.full_load}
    regulator = b.regulator(measure=("v_out", "i_L"), current_limit=limit, **options)
    return [
        short_circuit(b, regulator, p, x, after, gain) for p, gain in b.corners() for x in shorts
    ]


KINDS = {
    "estimated, exact values": estimated,
    "measured, all corners": measured,
    "measured, released into no load": lambda b, options: measured(b, options, [0.01], math.inf),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--protect", action="store_true", help="with the protection on")
    parser.add_argument("--method", choices=["linear", "passivity"], default="linear")
    args = parser.parse_args()
    options = {"method": args.method, "protection": args.protect}
    warnings.simplefilter("ignore", UserWarning)  # a limit on an estimate is asked for on purpose
    columns = "peak ÷ (limit + ripple/2) | held within | overshoot on release | error at the end"
    print(f"| current | boards | {columns} |\n{'|---' * 6}|")
    for kind, shorts in KINDS.items():
        randoms = [random_buck(seed, sensor=shorts is not estimated) for seed in range(20)]
        for name, boards in ("the trial's", map(board, BUCKS)), ("random", randoms):
            peak, *shares = np.max([row for b in boards for row in shorts(b, options)], axis=0)
            cells = [kind, name, f"{peak:.2f}", *(f"{100 * x:.1f} %" for x in shares)]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
