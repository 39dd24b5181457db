"""The designed regulator as C."""

import copy
import ctypes
import shutil

import numpy as np
import pytest

import pbcobs
from pbcobs.synthesis import cost
from pbcobs.synthesis.designed import blueprint_of
from reference.firmware import CORTEX_M4F, STRICT, CortexM4, Host, needs_arm, needs_cc, run

pytest.importorskip("numba")

from reference.trial import figures, regulators, stages
from reference.trial.boards import BOARDS, CORNERS
from reference.trial.plant import Plant

pytestmark = [needs_cc, pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

BITS = {"missing": 0x02, "saturated": 0x10, "limiting": 0x20, "discontinuous": 0x40, "lost": 0x80}


def sensed(board):
    """The state that is limited: a Ćuk's output current, and otherwise the first."""
    return 2 * (board.kind == "cuk")


def limited(board, sensor=False, **options):
    current = board.converter.model().states[sensed(board)]
    limit = {current: 2 * abs(board.converter.equilibrium(board.reference).state[sensed(board)])}
    measure = ("v_out", current) if sensor else "v_out"
    return regulators.design_for(board, current_limit=limit, measure=measure, **options)


@pytest.mark.parametrize("blind", [False, True])
@pytest.mark.parametrize("name", ["twist_buck", "dpsk_boost", "fast_cuk", "quadratic"])
def test_float64_is_the_kernel(tmp_path, name, blind):
    board = BOARDS[name]
    regulator = regulators.design_for(board, blind) if blind else limited(board)
    pbcobs.export_c(regulator, tmp_path, dtype="float64")
    c, rng, seen, loads = Host(tmp_path, np.float64), np.random.default_rng(0), set(), []
    assert c.call("duty") == regulator.duty

    def step(v_out, v_in):
        v_out = np.nan if rng.random() < 0.01 else v_out
        inputs = [] if blind else [np.nan if rng.random() < 0.01 else v_in]
        duty = c.call("step", v_out, *inputs)
        assert duty == pytest.approx(regulator.step(v_out, *inputs), abs=1e-8)
        status = {name for name, bit in BITS.items() if c.status & bit}
        assert status == regulator.controller.status
        seen.update(status)
        loads.append((c.call("load_conductance"), 1 / regulator.observer.parameters["r_load"]))
        return duty

    plan = stages.all_stages(board) | {"short": {"r_load": board.values["r_load"] / 5}}
    stages.run(board, (step, regulator.duty), plan, CORNERS[1], periods=300)
    assert c.estimate(len(regulator.estimate)) == pytest.approx(regulator.estimate, abs=1e-6)
    assert loads[-1][0] == pytest.approx(loads[-1][1])  # zero, if the load is taken to be open
    exported, kernel = np.transpose(loads) * board.values["r_load"]
    assert kernel.max() > 0.5
    np.testing.assert_allclose(exported, kernel, rtol=1e-6, atol=1e-6)
    assert seen >= {"missing"} | (set() if blind else {"limiting", "saturated"})


@pytest.mark.parametrize("name", BOARDS)
def test_float32_passes_the_trial(name):
    board, corners = BOARDS[name], CORNERS[1:2]
    ours = figures.worst_figures(board, regulators.exported, corners)
    assert not figures.missed(ours, figures.worst_figures(board, regulators.pid, corners))


def open_the_wire(board, regulator, corner, load):
    """Return the output after the sample has gone to zero, over its value before."""
    plant = Plant(
        board.kind, corner.apply(board.values | {"r_load": load * board.values["r_load"]})
    )
    count, duty, outputs = round(60 * board.time_scale / board.dt), regulator.duty, []
    for k in range(2 * count):
        samples = [plant.v_out * (k < count), plant.z[sensed(board)]][
            : len(regulator.observer.measure)
        ]
        following = regulator.step(samples, board.values["v_in"])
        assert k >= count or "lost" not in regulator.controller.status
        seen = plant.step(duty, board.dt) if regulator.gates else plant.coast(board.dt)
        outputs.append(seen[0])
        duty = following
    return np.array(outputs[count:]) / outputs[count - 1]


@pytest.mark.parametrize("sensor", [False, True])
@pytest.mark.parametrize("name", BOARDS)
def test_with_a_current_limit_an_open_wire_leaves_the_output_low(name, sensor):
    board = BOARDS[name]
    # This one's coupling capacitor explains the measured current, so only the protection can tell.
    regulator = limited(board, sensor, protection=name == "paper_cuk" and sensor)
    # A limit on the estimate of a fourth-order converter lets its resonance ring first.
    peak = 1.15 if board.kind in ("cuk", "quadratic") and not sensor else 1.01
    for corner, load in zip(CORNERS[1:3], (1, 20), strict=True):
        outputs = open_the_wire(board, copy.copy(regulator), corner, load)
        assert outputs.max() < peak
        assert outputs[-1] < 1.001  # a light load drains it slowly


def test_without_one_the_output_runs_away():
    board = BOARDS["dpsk_boost"]
    assert open_the_wire(board, regulators.design_for(board), CORNERS[0], 1)[-1] > 3


@pytest.mark.parametrize("flags", [[], ["-O2", "-ffast-math"]], ids=["strict", "fast-math"])
def test_a_lost_sensor_takes_the_duty_to_its_limit(tmp_path, flags):
    board = BOARDS["twist_buck"]
    pbcobs.export_c(regulators.design_for(board, limits=(0.05, 0.9)), tmp_path)
    c, plant = Host(tmp_path, np.float32, *flags), Plant(board.kind, board.values)

    def hold(count, sample=None, v_in=48):
        for _ in range(count):
            duty = c.call("duty")
            c.call("step", plant.v_out if sample is None else sample, v_in)
            plant.step(duty, board.dt)

    for lost in (np.nan, np.inf, -1e30):
        hold(1000)
        hold(5, lost, lost)
        assert (c.status & 0x82, plant.v_out) == (0x02, pytest.approx(24, rel=0.01))
        hold(100, lost)
        assert (c.status & 0x82, c.call("duty")) == (0x82, pytest.approx(0.05))
    assert not any(c.call("set_reference", x, returns=ctypes.c_bool) for x in (np.nan, -1, 50))
    assert c.call("set_reference", 12, returns=ctypes.c_bool)
    hold(2000)
    assert plant.v_out == pytest.approx(12, rel=0.002)


@pytest.mark.parametrize("name", ["st_buck", "dpsk_boost"])
def test_a_step_every_few_periods(tmp_path, name):
    board = BOARDS[name]
    regulator = regulators.design_for(board, periods=3)
    pbcobs.export_c(regulator, tmp_path)
    c, plant = Host(tmp_path, np.float32), Plant(board.kind, CORNERS[1].apply(board.values))
    for load in (1, 50, 1):
        plant.rebuild(CORNERS[1].apply(board.values | {"r_load": load * board.values["r_load"]}))
        for _ in range(3000):
            duty = c.call("duty")
            c.call("step", plant.v_out, board.values["v_in"])
            mean = [plant.step(duty, board.dt)[0] for _ in range(3)][-1]
        assert mean == pytest.approx(board.reference, rel=0.003)


@needs_arm
@pytest.mark.parametrize(
    ("name", "options"),
    [("ti_buck", {}), ("twist_buck", {"sensor": True}), ("dpsk_boost", {}),
     ("dpsk_boost", {"periods": 3}), ("fast_cuk", {}), ("quadratic", {"sensor": True})],
)  # fmt: skip
def test_the_cortex_m4_agrees_and_costs_what_was_estimated(tmp_path, name, options):
    board = BOARDS[name]
    regulator = limited(board, **options)
    pbcobs.export_c(regulator, tmp_path)
    chip, counts = CortexM4(tmp_path), []
    chip.count_instructions()
    plant = Plant(board.kind, board.values)
    for load in (1, 50, 0.1):
        plant.rebuild(board.values | {"r_load": load * board.values["r_load"]})
        for _ in range(150):
            y, duty = (
                [plant.v_out, plant.z[0]] if options.get("sensor") else plant.v_out,
                regulator.duty,
            )
            expected = regulator.step(y, board.values["v_in"])
            assert chip.call("step", y, board.values["v_in"]) == pytest.approx(expected, abs=2e-3)
            counts.append(chip.instructions)
            for _ in range(regulator.controller.periods):
                plant.step(duty, board.dt)
    assert 0.8 < max(counts) / cost.linear_step(blueprint_of(regulator.controller).design) <= 1
    chip.call("set_reference", board.reference)
    assert chip.instructions < 30
    assert chip.data == 0


def subjects():
    cuk = pbcobs.example("cuk")
    observer = pbcobs.TrackingGPEBO(cuk, 1e-5, unknown="r_load")
    yield pbcobs.Regulator(pbcobs.PIPBC(cuk, 1e-5, -15), observer)
    yield pbcobs.GPEBO(cuk, 1e-5)
    yield limited(BOARDS["quadratic"], sensor=True)


@pytest.mark.skipif(not shutil.which("clang"), reason="clang is not installed")
def test_clang_calls_no_library_and_needs_no_wide_int(tmp_path):
    source, target = tmp_path / "pbc.c", tmp_path / "pbc.s"
    for subject in subjects():
        pbcobs.export_c(subject, tmp_path)
        assert "int8_t" not in source.read_text() + source.with_suffix(".h").read_text()
        for level in ("-O0", "-O2", "-Os", "-Oz"):
            arm = ["--target=arm-none-eabi", *CORTEX_M4F[:-1], "-nostdlibinc", level]
            run("clang", *STRICT, *arm, "-S", source, "-o", target)
            assert "__aeabi_mem" not in target.read_text()
        # An int of 16 bits, and on the AVR a double of 32.
        narrow = [*STRICT, "-ffreestanding", "-fsyntax-only", source]
        run("clang", "--target=msp430", *narrow)
        pbcobs.export_c(subject, tmp_path, dtype="float64")
        with pytest.raises(AssertionError, match="float64_needs_a_double_of_64_bits"):
            run("clang", "--target=avr", "-mmcu=atmega328p", *narrow, "-w")


def test_the_command_exports_a_design_and_says_whether_it_fits(command, tmp_path):
    words = ["export-c", "buck", "--dt", "2u", "--out", "c"]
    assert "it fits in 2000 cycles" in command(*words, "--clock", "1000MHz")[1]
    assert "periods=1 is too few" in command(*words, "--clock", "170M", "--periods", "1")[2]
    periods = command(*words, "--clock", "170M")[1].split(" to a step")[0].split()[-1]
    assert "it fits" in command(*words, "--clock", "170M", "--periods", periods)[1]
    assert "--clock is for" in command(*words, "--clock", "170M", "--observer", "gpebo")[2]

    # Firmware that gives no v_in builds as well as one that does.
    (tmp_path / "main.c").write_text(
        '#include "c/pbc.h"\nint main(void) { pbc_state a, b; pbc_init(&a); pbc_init(&b);'
        " return !(pbc_step(&a, 6) > pbc_step(&b, 6, 26) && pbc_load_conductance(&a) >= 0); }\n"
    )
    run("cc", *STRICT, "main.c", "c/pbc.c", "-o", "main")
    run(tmp_path / "main")
