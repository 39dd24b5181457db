"""Instructions, flash and RAM of the exports and of a PID, in an emulated Cortex-M4F."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import pbcobs
from pbcobs.export import cost
from reference.circuits import converged_error
from reference.firmware import CortexM4, needs_arm
from reference.trial import regulators, stages
from reference.trial.boards import BOARDS, CORNERS
from reference.trial.chip import chip_for, counted
from reference.trial.protected import Protected

CUK, DT = pbcobs.example("cuk"), 10e-6


def tabulate(report, row, chip, counts):
    cells = {
        "worst step": f"{max(counts):.0f}",
        "mean": f"{np.mean(counts):.0f}",
        "flash": f"{chip.flash} B",
        "state": f"{chip.static} B",
        "stack": f"{chip.stack} B",
    }
    for column, text in cells.items():
        report("Cortex-M4F, instructions", row, column, text)


class OnChip:
    """A protected export in the emulator, as `Protected` takes it."""

    fault = None

    def __init__(self, chip, step):
        self.chip, self.step = chip, step

    @property
    def gates(self):
        self.chip.call("gates")
        return bool(self.chip.cpu.reg_read(self.chip.registers.UC_ARM_REG_R0))


def through_the_trial(report, row, folder, board):
    """Count every step of a shortened trial, in closed loop; returns the most."""
    chip, counts = CortexM4(folder), []
    chip.count_instructions()

    def step(v_out, v_in):
        duty = chip.call("step", v_out, v_in)
        counts.append(chip.instructions)
        return duty

    if "pbc_gates" in chip.symbols:
        step = Protected(OnChip(chip, step))
    periods = round(40 * board.time_scale / board.dt)
    traces = stages.run(board, (step, 0), stages.all_stages(board), periods=periods)
    assert abs(traces["recover"].error[-20:].mean()) < 0.03
    tabulate(report, row, chip, counts)
    return max(counts)


@needs_arm
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["twist_buck", "hv_boost", "dpsk_boost", "fast_cuk", "quadratic"])
def test_a_designed_step(benchmark, report, tmp_path, name):
    board = BOARDS[name]
    full = board.converter.equilibrium(board.reference).state[0]
    limit = {board.converter.model().states[0]: 3 * full}

    def worst_step(row, **options):
        pbcobs.export_c(regulators.design_for(board, current_limit=limit, **options), tmp_path)
        return through_the_trial(report, f"{row}, {name}", tmp_path, board)

    bare, protected = benchmark.pedantic(
        lambda: (worst_step("designed"), worst_step("protected", protection=True))
    )
    assert protected <= bare + 80


@needs_arm
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "periods", "protection"),
    [("twist_buck", 1, False), ("twist_buck", 1, True), ("dpsk_boost", 3, True),
     ("fast_cuk", 2, True), ("quadratic", 1, True)],
)  # fmt: skip
def test_a_step_that_learns(benchmark, report, name, periods, protection):
    """Each has the `periods` that it needs at 170 MHz, and a board whose L and C are low."""
    board, row = BOARDS[name], f"passivity{', protected' * protection}, {name}"
    options = dict(method="passivity", periods=periods, protection=protection)
    found = benchmark.pedantic(
        lambda: counted(board, chip_for(board, **options), periods, CORNERS[1])
    )
    cells = {
        "worst step": found.worst,
        "mean": f"{found.mean:.0f}",
        "flash": f"{found.flash} B",
        "state": f"{found.state} B",
        "stack": f"{found.stack} B",
        "longest fit": f"{found.fit / 1e6:.1f} M",
    }
    for column, text in cells.items():
        report("Cortex-M4F, instructions", row, column, str(text))
    assert abs(found.error) < 0.01
    assert cost.of(regulators.design_for(board, **options)) == pytest.approx(found.worst, rel=0.15)
    assert found.state <= 12 * 1024


@needs_arm
def test_a_pid(benchmark, report, tmp_path):
    board = BOARDS["twist_buck"]
    values = {name.upper(): x for name, x in board.gains._asdict().items()}
    values |= {"REFERENCE": board.reference, "V_IN": board.values["v_in"]}
    values["RISE"] = board.reference * board.dt / board.soft_start
    (tmp_path / "pbc.h").write_text(
        "typedef struct { float ramp, integral, filtered, last_error; } pbc_state;\n"
        + "".join(f"#define {name} {x:#.8g}f\n" for name, x in values.items())
    )
    shutil.copy(Path(__file__).with_name("pid.c"), tmp_path / "pbc.c")
    benchmark.pedantic(lambda: through_the_trial(report, "PID, twist_buck", tmp_path, board))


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
    tabulate(report, f"{type(observer).__name__} {optimisation}", chip, counts)
    assert counts.max() <= budget
    assert chip.flash <= 16 * 1024
    assert chip.static + chip.stack <= 2 * 1024

    # That run starts where the observer does, so GPEBO hardly needs its samples. This one does.
    run = pbcobs.simulate(CUK, controller, observer, duration=0.005, initial=[0.75, 15, -1.5, -18])
    chip.call("init")
    duties = [chip.call("step", y) for y in run.measurement]
    assert converged_error(run) < 1e-8
    assert duties[400:] == pytest.approx(run.duty[400:], abs=1e-4)
