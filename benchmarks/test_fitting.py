import os
import time
from pathlib import Path

import pytest

from reference import piml

DATA = Path(os.environ.get("PBCOBS_DATA", "")) / "simulated"


@pytest.mark.skipif(not DATA.is_dir(), reason="set PBCOBS_DATA to the captures' folder")
@pytest.mark.parametrize("file", piml.PUBLISHED)
def test_ten_values_from_three_runs(report, file):
    runs, seconds = piml.runs(DATA / file), []
    for _ in range(3):  # the first also imports SciPy's optimiser
        start = time.process_time()
        result = piml.fit(runs)
        seconds.append(time.process_time() - start)
    table = "fit, ten values from three runs"
    report(table, file, "mean error", f"{100 * piml.errors(result).mean():.2g} %")
    report(table, file, "published", f"{100 * piml.PUBLISHED[file]:.2f} %")
    report(table, file, "CPU time", f"{min(seconds):.2f} s")
    assert min(seconds) < 1
