"""Instructions, flash and RAM of the exported Ćuk regulator, in an emulated Cortex-M4F."""

import numpy as np
import pytest

import pbcobs
from reference.circuits import converged_error
from reference.firmware import CortexM4, needs_arm

CUK, DT = pbcobs.example("cuk"), 10e-6


@needs_arm
@pytest.mark.parametrize("optimisation", ["-O2", "-Os"])
@pytest.mark.parametrize(("tracking", "budget"), [(False, 1500), (True, 3000)])
def test_the_worst_step(benchmark, report, tmp_path, tracking, budget, optimisation):
    observer = (
        pbcobs.TrackingGPEBO(CUK, DT, unknown="r_load") if tracking else pbcobs.GPEBO(CUK, DT)
    )
    controller, events = pbcobs.PIPBC(CUK, DT, -15), [pbcobs.Event(0.007, r_load=30)]
    run = pbcobs.simulate(
        CUK, controller, observer, duration=0.015, events=events, noise=0.02, dropout=0.02, seed=0
    )
    pbcobs.export_c(pbcobs.Regulator(controller, observer), tmp_path)
    chip = CortexM4(tmp_path, optimisation)
    chip.count_instructions()

    duties, counts = np.transpose(
        benchmark.pedantic(
            lambda: [(chip.call("step", y), chip.instructions) for y in run.measurement]
        )
    )
    assert duties[-1] == pytest.approx(run.duty[-1], abs=1e-3)
    cells = {
        "worst step": f"{counts.max():.0f}",
        "median": f"{np.median(counts):.0f}",
        "flash": f"{chip.flash} B",
        "state": f"{chip.static} B",
        "stack": f"{chip.stack} B",
    }
    for column, text in cells.items():
        report(
            "Cortex-M4F, instructions", f"{type(observer).__name__} {optimisation}", column, text
        )
    assert counts.max() <= budget
    assert chip.flash <= 16 * 1024
    assert chip.static + chip.stack <= 2 * 1024

    # That run starts where the observer does, so GPEBO hardly needs its samples. This one does.
    run = pbcobs.simulate(CUK, controller, observer, duration=0.005, initial=[0.75, 15, -1.5, -18])
    chip.call("init")
    duties = [chip.call("step", y) for y in run.measurement]
    assert converged_error(run) < 1e-8
    assert duties[400:] == pytest.approx(run.duty[400:], abs=1e-4)
