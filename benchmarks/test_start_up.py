"""A program that makes one observer, against one that only imports NumPy."""

import functools
import os
import subprocess
import sys

PROGRAM = "import pbcobs; print(pbcobs.GPEBO(pbcobs.example('cuk'), 1e-5).estimate.size)"


def test_start_up(race, tmp_path):
    # As in an installed package, the bytecode is there from the first run on.
    cached = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(tmp_path)}
    ours, numpys = (
        functools.partial(subprocess.check_output, [sys.executable, "-c", code], env=cached)
        for code in (PROGRAM, "import numpy")
    )
    printed, _ = race("a program with one observer / import numpy", (ours, 1), (numpys, 1), 15)
    assert int(printed) == 4
