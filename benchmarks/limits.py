"""How well a current limit holds in a short, on the trial's bucks and on 20 random ones."""

import math
import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from synthesis.test_faults import SHORTS, short_circuit

from reference.designs import BUCKS, board, random_board


def random_buck(seed, sensor):
    """The noise is one count of a 12-bit ADC, which spans the reference or twice the limit."""
    b = random_board("buck", seed)
    volts, amperes = b.reference / 4096, 4 * b.full_load / 4096
    b.noise = (volts, amperes) if sensor else volts
    return b


def estimated(b):
    regulator = b.regulator(tolerances={}, current_limit={"i_L": 2 * b.full_load})
    return [short_circuit(b, regulator, b.corner(v_in=v), x) for v in b.v_in for x in SHORTS]


def measured(b, shorts=SHORTS, after=None):
    regulator = b.regulator(measure=("v_out", "i_L"), current_limit={"i_L": 2 * b.full_load})
    return [
        short_circuit(b, regulator, p, x, after, gain) for p, gain in b.corners() for x in shorts
    ]


KINDS = {
    "estimated, exact values": estimated,
    "measured, all corners": measured,
    "measured, released into no load": lambda b: measured(b, [0.01], math.inf),
}


def main():
    warnings.simplefilter("ignore", UserWarning)  # a limit on an estimate is asked for on purpose
    columns = "peak ÷ (limit + ripple/2) | held within | overshoot on release | error at the end"
    print(f"| current | boards | {columns} |\n{'|---' * 6}|")
    for kind, shorts in KINDS.items():
        randoms = [random_buck(seed, sensor=shorts is not estimated) for seed in range(20)]
        for name, boards in ("the trial's", map(board, BUCKS)), ("random", randoms):
            peak, *shares = np.max([row for b in boards for row in shorts(b)], axis=0)
            cells = [kind, name, f"{peak:.1f}", *(f"{100 * x:.1f} %" for x in shares)]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
