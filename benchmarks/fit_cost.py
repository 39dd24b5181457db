"""What a window's fit costs on an emulated Cortex-M4F, in millions of instructions."""

import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from reference import windows
from reference.firmware import CortexM4
from reference.trial.boards import BOARDS, CORNERS


def costs(name, fit, chip, corner):
    """Return those of the first window, of the next, and of one with a load step in its middle."""
    values, found = corner.apply(BOARDS[name].values), []
    fit.forget()
    for seed, loads in enumerate([None, None, lambda time: np.where(time < 0.5, 1, 0.7)]):
        fit.fill(windows.record(name, values, seed=seed, loads=loads), relied_on=seed > 0)
        found.append(fit.cost(chip) / 1e6)
        fit.host.call("learn")
    return found


if __name__ == "__main__":
    for name in sys.argv[1:] or BOARDS:
        with tempfile.TemporaryDirectory() as folder:
            fit, chip = windows.Fit(name, Path(folder)), CortexM4(Path(folder))
        most = np.max([costs(name, fit, chip, corner) for corner in CORNERS[1:4]], axis=0)
        print(f"| `{name}` |", *(f"{x:.1f} |" for x in most), f"{chip.stack} B |", flush=True)
