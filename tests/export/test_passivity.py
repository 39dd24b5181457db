"""The regulator that learns, and its observer alone, as C."""

import ctypes
import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import pbcobs
from pbcobs.observers.base import tuning_of
from pbcobs.observers.knowledge import signature
from reference.firmware import (
    CORTEX_M4F,
    STRICT,
    CortexM4,
    Host,
    macros,
    needs_arm,
    needs_cc,
    run,
)

pytest.importorskip("numba")

from reference.trial import regulators, stages
from reference.trial.boards import BOARDS, CORNERS
from reference.trial.plant import Plant

pytestmark = [needs_cc, pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

LEARNED, PROBING = 0x01, 0x100
BITS = {"learned": LEARNED, "missing": 0x02, "cautious": 0x04, "saturated": 0x10}
BITS |= {"limiting": 0x20, "discontinuous": 0x40, "lost": 0x80, "probing": PROBING}
CORNER = CORNERS[1]  # L is 15 % low and C 20 %, so their product is 0.68 of the nominal


def design(name, blind=False, protection=False, **options):
    return regulators.design_for(
        BOARDS[name], blind, method="passivity", protection=protection, **options
    )


class Bench:
    """An independent plant whose parts are off, with noise on its output."""

    def __init__(self, name):
        self.board, self.rng, self.duty = BOARDS[name], np.random.default_rng(0), 0.0
        self.plant = Plant(self.board.kind, CORNER.apply(self.board.values))
        self.errors = []

    def steps(self, radians):
        return round(radians * self.board.time_scale / self.board.dt)

    def advance(self, step):
        board = self.board
        duty = step(self.plant.v_out + board.noise * self.rng.normal(), board.values["v_in"])
        self.errors.append(self.plant.step(self.duty, board.dt)[0] / board.reference - 1)
        self.duty = duty

    def run(self, step, radians):
        for _ in range(self.steps(radians)):
            self.advance(step)

    @property
    def settled(self):
        return abs(np.mean(self.errors[-self.steps(5) :])) < 0.005


def resonance(c, folder, name):
    """The learned product of the last inductance and capacitance, over the plant's."""
    plant, index = CORNER.apply(BOARDS[name].values), macros(folder)
    pair = ("L", "C") if "L" in plant else ("L2", "C2")
    return np.prod([c.value(index[f"VALUE_{x}"]) / plant[x] for x in pair])


@pytest.mark.parametrize(
    ("name", "blind", "protection"),
    [("twist_buck", False, False), ("twist_buck", True, True), ("dpsk_boost", False, True),
     ("dpsk_boost", True, False), ("fast_cuk", False, False), ("quadratic", False, False)],
)  # fmt: skip
def test_float64_is_the_kernel(tmp_path, name, blind, protection):
    regulator = design(name, blind, protection)
    pbcobs.export_c(regulator, tmp_path, dtype="float64")
    c, bench, seen = Host(tmp_path, np.float64), Bench(name), set()
    board, rng = bench.board, np.random.default_rng(0)
    assert c.call("duty") == regulator.duty

    def step(v_out, v_in):
        samples = [np.nan if rng.random() < 0.01 else v_out, v_in][: 2 - blind]
        duty = c.step(*samples)
        assert duty == pytest.approx(regulator.step(*samples), abs=1e-6)
        assert {x for x, bit in BITS.items() if c.status & bit} == regulator.controller.status
        assert not protection or c.call("gates", returns=ctypes.c_bool) == regulator.gates
        seen.update(regulator.controller.status)
        return duty

    for load in (1, 20, 1):
        bench.plant.rebuild(CORNER.apply(board.values | {"r_load": load * board.values["r_load"]}))
        bench.run(step, 70)
    assert seen >= {"cautious", "probing", "learned", "missing"}
    assert c.estimate(len(regulator.estimate)) == pytest.approx(regulator.estimate, abs=1e-4)
    values, index = regulator.observer.parameters, macros(tmp_path)
    assert c.call("load_conductance") == pytest.approx(1 / values.pop("r_load"), rel=1e-4)
    if blind:
        assert c.call("input_voltage") == pytest.approx(values.pop("v_in"), rel=1e-4)
    exported = {x: c.value(index[f"VALUE_{x.upper()}"]) for x in values}
    assert exported == pytest.approx(values, rel=1e-5)
    assert c.saved(index["KNOWLEDGE"])[1:] == pytest.approx(
        regulator.observer.knowledge[1:], rel=1e-3, abs=1e-5
    )


@pytest.mark.parametrize(
    ("unknown", "measure"),
    [("r_load", "v_out"), (("r_load", "v_in"), ("v_out", "i_L")), ((), "v_out")],
)
def test_the_observer_alone_is_the_kernel(tmp_path, unknown, measure):
    board, rng = BOARDS["dpsk_boost"], np.random.default_rng(0)
    observer = pbcobs.AdaptiveGPEBO(
        board.converter, board.dt, pwm="center", unknown=unknown, measure=measure
    )
    pbcobs.export_c(observer, tmp_path, dtype="float64")
    c, plant = Host(tmp_path, np.float64), Plant(board.kind, CORNER.apply(board.values))
    v_in = None if "v_in" in unknown else 1.01 * board.values["v_in"]
    if v_in:
        c.call("set_input_voltage", v_in)
    for duty in np.repeat(rng.uniform(0.4, 0.5, 60), 40):
        y = plant.v_out + board.noise * rng.normal()
        y = y if measure == "v_out" else [y, plant.z[0]]
        c.call("update", y)
        assert c.estimate(2) == pytest.approx(observer.update(y), abs=1e-5)
        c.call("predict", duty), c.call("learn")
        observer.predict(duty, v_in=v_in)
        plant.step(duty, board.dt)
    assert c.status & LEARNED
    assert resonance(c, tmp_path, "dpsk_boost") == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("late", [0, 700])
@pytest.mark.parametrize("name", ["twist_buck", "dpsk_boost", "fast_cuk", "quadratic"])
def test_float32_learns_and_regulates(tmp_path, name, late):
    pbcobs.export_c(design(name), tmp_path)
    c, board, count = Host(tmp_path, np.float32), BOARDS[name], itertools.count(1)

    def step(*samples):
        duty = c.call("step", *samples)
        if next(count) % (late + 1) == 0:
            c.call("learn")
        return duty

    plan = {name: stages.all_stages(board)[name] for name in ("start", "shed", "reload")}
    traces = stages.run(board, (step, c.call("duty")), plan, CORNER)
    assert c.status & LEARNED
    assert resonance(c, tmp_path, name) == pytest.approx(1, abs=0.1)
    assert traces["start"].error.max() < 0.1
    for trace in traces.values():
        assert abs(trace.error[-50:].mean()) < 0.005


def test_without_pbc_learn_it_regulates_cautiously_and_keeps_its_probe(tmp_path):
    pbcobs.export_c(design("twist_buck"), tmp_path)
    c, bench = Host(tmp_path, np.float32), Bench("twist_buck")
    bench.run(lambda *samples: c.call("step", *samples), 300)
    assert bench.settled
    assert not c.status & (LEARNED | PROBING)
    assert c.saved(macros(tmp_path)["KNOWLEDGE"]) is None
    bench.run(c.step, 10)
    assert c.status & LEARNED


@needs_arm
def test_steps_may_interrupt_pbc_learn_anywhere(tmp_path):
    """The fit is bit for bit the one that nothing interrupted.

    Its last instructions, which hand the model over, are each followed by a step.
    """
    pbcobs.export_c(design("twist_buck"), tmp_path)
    length, results, slices = macros(tmp_path)["KNOWLEDGE"], [], itertools.repeat(1009)
    for interrupts in (False, True):
        chip, bench = CortexM4(tmp_path), Bench("twist_buck")

        def step(*samples, chip=chip):
            return chip.call("step", *samples)

        bench.run(step, 80)
        pauses = 0
        for _ in chip.interrupted("learn", slices):
            pauses += 1
            if interrupts:
                bench.advance(step)
        assert pauses > 1000
        slices = itertools.chain([1009] * (pauses - 1), itertools.repeat(1))
        results.append(chip.saved(length))
        bench.run(step, 30)
        chip.call("status")
        assert chip.cpu.reg_read(chip.registers.UC_ARM_REG_R0) & LEARNED
        assert np.abs(bench.errors[bench.steps(80) :]).max() < 0.01
    assert results[0].tolist() == results[1].tolist()


@pytest.fixture(scope="module")
def learned():
    regulator = design("twist_buck")
    assert regulator.observer.knowledge is None
    Bench("twist_buck").run(regulator.step, 80)
    return regulator.observer


def statuses(step, status):
    """Start the buck, and return in turn what `status` gave."""
    bench, seen = Bench("twist_buck"), []
    for _ in range(bench.steps(60)):
        bench.advance(step)
        seen.append(status())
    assert bench.settled
    return [status for status, _ in itertools.groupby(seen)]


def test_knowledge_skips_the_probe_until_a_reset(learned):
    regulator = design("twist_buck")
    regulator.observer.knowledge = json.loads(json.dumps(learned.knowledge))
    assert regulator.observer.knowledge == learned.knowledge
    for name in ("L", "C", "r_L"):
        assert regulator.observer.parameters[name] == pytest.approx(
            learned.parameters[name], rel=2**-24, abs=0
        )
        assert regulator.observer.standard_errors[name] == pytest.approx(
            learned.standard_errors[name]
        )

    def status():
        return regulator.controller.status & {"learned", "probing"}

    assert statuses(regulator.step, status) == [set(), {"learned"}]
    regulator.reset()
    assert regulator.observer.knowledge is None
    assert {"probing"} in statuses(regulator.step, status)


def test_knowledge_passes_between_python_and_c(tmp_path, learned):
    pbcobs.export_c(design("twist_buck"), tmp_path)
    c = Host(tmp_path, np.float32)
    assert c.call("restore", learned.knowledge, returns=ctypes.c_bool)
    assert statuses(c.step, lambda: c.status & (LEARNED | PROBING)) == [0, LEARNED]
    observer, index = design("twist_buck").observer, macros(tmp_path)
    observer.knowledge = c.saved(index["KNOWLEDGE"])
    assert observer.parameters["L"] == pytest.approx(c.value(index["VALUE_L"]), rel=1e-5)
    assert resonance(c, tmp_path, "twist_buck") == pytest.approx(1, abs=0.1)


def test_bad_knowledge_is_refused_and_changes_nothing(tmp_path, learned):
    pbcobs.export_c(regulator := design("twist_buck"), tmp_path)
    c, good = Host(tmp_path, np.float32, "-O2", "-ffast-math"), np.array(learned.knowledge)
    before = bytes(c.state)
    good[0] = signature(tuning_of(learned))  # format 1, where no checksum hides the other checks
    assert c.another().call("restore", good, returns=ctypes.c_bool)

    def changed(place, value):
        return np.where(np.arange(len(good)) == place % len(good), value, good)

    bad = [0 * good, np.nan * good, changed(0, good[0] + 1), changed(1, 2.0), changed(3, np.nan)]
    for numbers in [*bad, changed(-1, -1e9), changed(-2, 1e12), changed(-1, np.inf)]:
        assert not c.call("restore", numbers, returns=ctypes.c_bool)
        with pytest.raises(ValueError, match=r"another design|damaged"):
            regulator.observer.knowledge = numbers
    for other in (None, "numbers", {"L": 1}, [[1], [2, 3]]):
        with pytest.raises(TypeError, match="list of numbers"):
            regulator.observer.knowledge = other
    with pytest.raises(ValueError, match="another design"):
        design("dpsk_boost").observer.knowledge = good
    assert bytes(c.state) == before
    assert not regulator.observer.identified


@pytest.mark.parametrize(("name", "protection"), [("dpsk_boost", True), ("quadratic", False)])
def test_wild_samples_under_the_sanitizers(tmp_path, name, protection):
    _, source, _ = pbcobs.export_c(design(name, protection=protection), tmp_path, replay=True)
    flags = ["-std=c99", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    harness = Path(__file__).with_name("learning_loop.c")
    run("cc", *flags, f"-I{tmp_path}", harness, source, "-o", tmp_path / "main")
    run(tmp_path / "main")


@needs_arm
@pytest.mark.parametrize("level", ["-O0", "-Os", "-O2"])
def test_it_needs_no_library_even_in_a_hosted_build(tmp_path, level):
    _, source = pbcobs.export_c(design("dpsk_boost", protection=True), tmp_path)
    compilers = [["arm-none-eabi-gcc"]]
    compilers += [["clang", "--target=arm-none-eabi", "-nostdlibinc"]] * bool(shutil.which("clang"))
    for compiler in compilers:
        run(*compiler, *STRICT, *CORTEX_M4F[:-1], level, "-c", source, "-o", tmp_path / "pbc.o")
        kinds = {
            row.split()[-2] for row in run("arm-none-eabi-nm", tmp_path / "pbc.o").splitlines()
        }
        assert kinds <= set("TtRr")  # nothing undefined, and nothing mutable


def test_what_cannot_be_exported_is_refused(tmp_path):
    cuk = pbcobs.example("cuk")
    plain = pbcobs.Regulator(pbcobs.PIPBC(cuk, 1e-5, -15), pbcobs.AdaptiveGPEBO(cuk, 1e-5))
    with pytest.raises(ValueError, match="AdaptiveGPEBO under this controller"):
        pbcobs.export_c(plain, tmp_path)
    assert not list(tmp_path.iterdir())
