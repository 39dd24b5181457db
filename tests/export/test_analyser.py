"""The loop-gain analyser: in the exported C on the reference plant, and in simulation."""

import copy
import ctypes
import functools
import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest

import pbcobs
from pbcobs.analyser.table import read_table
from pbcobs.synthesis.base_report import nominal_loop
from reference.designs import board
from reference.firmware import STRICT, CortexM4, Host, macros, needs_arm, needs_cc, run
from reference.injection import switched_series

pytestmark = [pytest.mark.slow, needs_cc]

RUNNING, DONE, STOPPED, CHANGED = 1, 2, 3, 4
METHODS = "linear", "passivity"
CASES = list(itertools.product(("twist_buck", "hv_boost", "fast_cuk"), METHODS))


def designed(name, method, **options):
    return board(name).regulator(method=method, protection=True, **options)


class Bench:
    """The export on the switched reference plant, with noise, once it has started and learned."""

    def __init__(self, name, method, folder, **options):
        self.b, self.regulator, self.folder = board(name), designed(name, method, **options), folder
        pbcobs.export_c(self.regulator, folder, analyser=True)
        self.host = Host(folder, np.float32)
        source, loop = Path(__file__).with_name("swept_loop.c"), folder / "loop.so"
        run("cc", "-O2", "-shared", "-fPIC", f"-I{folder}", source, folder / "pbc.so", "-o", loop)
        self.loop = ctypes.CDLL(str(loop))
        self.series = np.ascontiguousarray(switched_series(self.b, self.b.values, "center"))

    def started(self):
        own = copy.copy(self)
        own.host, own.random = self.host.another(), np.random.default_rng(0)
        own.x = np.zeros(macros(self.folder)["STATES"] + 1)
        own.x[-2:] = self.b.values["v_in"] * (self.b.kind == "boost")
        own.run(round(1000 * self.b.radian / self.b.dt))
        return own

    def run(self, steps, error=0.0):
        noise = error + self.b.noise * self.random.standard_normal(steps)
        kept, v_in = np.empty((steps, 2)), ctypes.c_double(self.b.values["v_in"])
        x, series, noise, into = (a.ctypes for a in (self.x, self.series, noise, kept))
        state = self.loop.run(self.host.state, x, series, v_in, noise, steps, into)
        self.duty, self.v_out = kept.T
        return state

    def start(self, *hertz, which=0):
        start = self.host.library.pbc_sweep_start
        start.restype = ctypes.c_bool
        return start(self.host.state, which, (ctypes.c_float * len(hertz))(*hertz), len(hertz))

    def lines(self):
        line, write = ctypes.create_string_buffer(80), self.host.library.pbc_sweep_line
        write.restype = ctypes.c_bool
        found = itertools.takewhile(lambda k: write(self.host.state, k, line), itertools.count())
        return [line.value for _ in found]

    def read(self, lines):
        (self.folder / "console.txt").write_bytes(b"".join(lines))
        return read_table(self.folder / "console.txt", self.regulator)

    def sweep(self, *hertz):
        count = macros(self.folder).get("KNOWLEDGE")
        learned = count and self.host.saved(count)
        assert self.start(*hertz)
        while (state := self.run(20_000)) == RUNNING:
            assert np.abs(self.v_out / self.b.reference - 1).max() < 0.03
            assert learned == (count and self.host.saved(count))
        assert state == DONE
        return self.lines()


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    built = functools.cache(lambda *case: Bench(*case, tmp_path_factory.mktemp("analyser")))
    return lambda *case: built(*case).started()


def assert_as_reported(gain, regulator):
    expected = regulator.report.nominal
    assert not gain.cautious
    assert gain.phase_margin == pytest.approx(expected.phase, abs=3)
    assert gain.gain_margin == pytest.approx(expected.gain, abs=1)
    assert gain.crossover == pytest.approx(expected.crossover, rel=0.1)


@pytest.mark.parametrize(("name", "method"), CASES)
def test_the_export_measures_the_reported_margins(bench, name, method):
    on = bench(name, method)
    assert_as_reported(on.read(on.sweep()), on.regulator)


def test_without_pbc_learn_it_measures_the_cautious_gains(tmp_path):
    idle = Bench("twist_buck", "passivity", tmp_path)
    ctypes.c_int.in_dll(idle.loop, "learns").value = 0
    gain, worst = idle.read(idle.started().sweep()), idle.regulator.report.cautious
    assert gain.cautious
    assert np.isfinite(gain.response).mean() > 0.8
    assert gain.phase_margin > worst.phase - 3


@pytest.mark.parametrize(("name", "method"), CASES)
def test_a_simulation_measures_them_too(name, method):
    b, regulator = board(name), designed(name, method)
    before = pickle.dumps(regulator)
    gain = pbcobs.loop_gain(b.converter, regulator, noise=b.noise, seed=0)
    assert pickle.dumps(regulator) == before
    assert_as_reported(pickle.loads(pickle.dumps(gain)), regulator)


@pytest.mark.parametrize(
    "options", [{"delay": 0}, {"periods": 2}, {"measure_v_in": False}], ids=str
)
def test_a_simulation_follows_the_timing_and_sensing_of_the_design(options):
    b = board("twist_buck")
    regulator = b.regulator(**options)
    assert_as_reported(pbcobs.loop_gain(b.converter, regulator), regulator)


def test_it_measures_the_plant_and_not_the_design():
    b, regulator = board("twist_buck"), designed("twist_buck", "linear")
    plants = b.converter, b.converter.replace(L=1.2 * b.values["L"])
    nominal, slower = (pbcobs.loop_gain(x, regulator, frequencies=[20e3]) for x in plants)
    assert abs(nominal.response / slower.response) == pytest.approx(1.2, rel=0.02)
    assert np.isnan([nominal.phase_margin, nominal.gain_margin]).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_fault_or_a_command_ends_the_sweep(bench, method):
    on = bench("twist_buck", method)
    assert on.start()
    assert not on.start()
    assert (on.run(2000), on.lines()) == (RUNNING, [])
    assert on.run(200, error=np.nan) == STOPPED
    assert np.ptp(on.duty[-20:]) == 0
    assert not on.start()

    on = bench("twist_buck", method)
    assert not any([on.start(0.0), on.start(1e5), on.start(np.nan), on.start(which=1)])
    assert on.start(5e3)
    on.host.call("set_reference", 23.5)
    assert on.run(2000) == CHANGED
    with pytest.raises(ValueError, match="no points: the reference changed"):
        on.read(on.lines())


def test_a_point_with_a_saturated_duty_is_not_good(tmp_path):
    on = Bench("twist_buck", "linear", tmp_path, limits=(0, 0.7)).started()
    assert on.start(5e3)
    spikes, high = 3.0 * (np.arange(20_000) % 100 < 2), 0.0
    while on.run(len(spikes), error=-spikes) == RUNNING:
        high = max(high, on.duty.max())
    assert high == pytest.approx(on.regulator.controller.limits[1], abs=1e-6)
    with pytest.warns(UserWarning, match="1 of 1 frequencies could not be measured"):
        assert np.isnan(on.read(on.lines()).response).all()


def test_a_table_is_read_between_other_text_and_never_garbled(bench):
    on = bench("twist_buck", "linear")
    earlier, lines = on.sweep(1e3), on.sweep(8e3, 4e3, 6e3)
    clean = on.read(lines)
    assert clean.frequencies == pytest.approx([4e3, 6e3, 8e3], rel=0.01)
    noisy = [*earlier, *(b"\xffboot ok\n[12:00] " + line for line in lines)]
    assert np.array_equal(on.read(noisy).response, clean.response)
    coloured = [line[:9] + b"\x1b[32m" + line[9:] for line in lines]
    assert np.array_equal(on.read(coloured).response, clean.response)
    assert np.array_equal(on.read([lines[1][:20], *lines]).response, clean.response)
    for k, at in itertools.product((0, 2), range(len(lines[0]) - 2)):
        garbled = [*lines]
        garbled[k] = lines[k][:at] + bytes([lines[k][at] ^ 1]) + lines[k][at + 1 :]
        with pytest.raises(ValueError, match="missing or garbled"):
            on.read([*earlier, *garbled])
    assert np.array_equal(on.read([*garbled, *lines[2:]]).response, clean.response)
    with pytest.raises(ValueError, match="this design steps every"):
        read_table(on.folder / "console.txt", designed("hv_boost", "linear"))


@needs_arm
@pytest.mark.parametrize("method", METHODS)
def test_it_adds_at_most_60_instructions_to_a_step(method, tmp_path):
    b, regulator, worst = board("twist_buck"), designed("twist_buck", method), []
    samples = b.run(regulator, 200, noise=b.noise, seed=0).measurement
    for analyser in (False, True):
        header, source = pbcobs.export_c(regulator, tmp_path, analyser=analyser)
        text = (header.read_text() + source.read_text()).lower()
        assert ("analyser" in text, "sweep" in text) == (analyser, analyser)
        chip, counts = CortexM4(tmp_path), []
        for y in samples:
            chip.call("step", y, b.values["v_in"])
        if analyser:
            for register in (chip.registers.UC_ARM_REG_R1, chip.registers.UC_ARM_REG_R3):
                chip.cpu.reg_write(register, 0)
            assert chip.integer("sweep_start")
        chip.count_instructions()
        for y in samples[-200:]:
            chip.call("step", y, b.values["v_in"])
            counts.append(chip.instructions)
        worst.append(max(counts))
    assert chip.integer("sweep_poll") == RUNNING
    assert 20 < worst[1] - worst[0] <= 60, worst


@pytest.mark.filterwarnings("ignore:measure=")
def test_with_several_duties_it_takes_one_at_a_time(tmp_path):
    converter = pbcobs.example("interleaved_buck")
    regulator = pbcobs.design(converter, 5e-6, converter.v_in / 4, method="passivity")
    first, second = (pbcobs.loop_gain(converter, regulator, duty=k) for k in (0, 1))
    assert_as_reported(first, regulator)
    expected = nominal_loop(regulator.report, second.frequencies, 1)[1]
    assert second.phase_margin == pytest.approx(expected.phase, abs=3)
    assert second.crossover != pytest.approx(first.crossover, rel=0.2)
    source = pbcobs.export_c(regulator, tmp_path, analyser=True, log=8, name="two")[1]
    run("cc", *STRICT, "-fsyntax-only", source)
    run("c++", "-xc++", "-std=c++20", "-Wall", "-Werror", "-fsyntax-only", source)


def test_what_cannot_be_measured_is_refused(tmp_path):
    b, regulator = board("twist_buck"), designed("twist_buck", "linear")
    with pytest.raises(ValueError, match="trips on input_under_voltage at the start"):
        pbcobs.loop_gain(b.converter.replace(v_in=10), regulator)
    with pytest.raises(ValueError, match=r"frequencies must be from 0\.2 to 96000 Hz, got 100000"):
        pbcobs.loop_gain(b.converter, regulator, frequencies=[1e3, 1e5])
    with pytest.raises(ValueError, match="duty must be an index from 0 to 0"):
        pbcobs.loop_gain(b.converter, regulator, duty=1)
    paper = pbcobs.Regulator(pbcobs.PIPBC(b.converter, b.dt, 24), pbcobs.GPEBO(b.converter, b.dt))
    with pytest.raises(ValueError, match="needs a regulator from design"):
        pbcobs.loop_gain(b.converter, paper)
    with pytest.raises(ValueError, match="only a regulator from design"):
        pbcobs.export_c(paper, tmp_path / "c", analyser=True)
    assert not (tmp_path / "c").exists()


def test_the_command_prints_and_plots_both_margins(command, tmp_path):
    status, out, _ = command("loop-gain", "buck", "--plot", "loop.png")
    measured, predicted = out.split("phase margin")[1].split()[:2]
    assert status == 0
    assert float(measured[:-1]) == pytest.approx(float(predicted[:-1]), abs=1)
    assert "gain margin" in out
    assert (tmp_path / "loop.png").stat().st_size
