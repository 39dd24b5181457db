import copy
import ctypes
import dataclasses
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import pbcobs
from pbcobs_topologies.buck import Buck
from reference import circuits
from reference.firmware import STRICT, CortexM4, Host, needs_arm, needs_cc, run
from reference.probing import sepic

pytestmark = needs_cc

DT, HERE = 10e-6, Path(__file__).parent
Sepic = runpy.run_path(str(HERE.parents[1] / "examples/sepic/pbcobs_sepic.py"))["Sepic"]
NAMES = [*circuits.NAMES, "sepic"]
CONVERGED, MISSING, HOLDING, UNREACHABLE, SATURATED = 1, 2, 4, 8, 16
LIMITS = 0.05, 0.9


LAWS = {**circuits.LAWS, "sepic": sepic}


def design(name):
    converter = Sepic(**Sepic.example_design) if name == "sepic" else pbcobs.example(name)
    return circuits.two_way(converter)


def observer_of(converter, unknown, dt=DT, **arguments):
    if unknown is None:
        return pbcobs.GPEBO(converter, dt, **arguments)
    return pbcobs.TrackingGPEBO(converter, dt, unknown=unknown, **arguments)


def regulator_of(converter, unknown="r_load", delay=0, **arguments):
    controller = pbcobs.PIPBC(converter, DT, converter.example_reference, limits=LIMITS)
    return pbcobs.Regulator(controller, observer_of(converter, unknown, **arguments), delay=delay)


def samples(regulator, events=(), duration=0.02, noise=0.02, scale=1):
    converter = regulator.observer.converter
    start = scale * converter.steady_state(0.4).state
    loop = regulator.controller, regulator.observer
    stress = {
        "noise": noise,
        "dropout": 0.03,
        "seed": 0,
        "delay": regulator.delay,
        "pwm": regulator.observer.pwm,
    }
    return pbcobs.simulate(
        converter, *loop, duration=duration, initial=start, events=events, **stress
    )


VARIANTS = [
    (None, None, 0),
    ("r_load", "trailing", 1),
    ("v_in", "center", 0),
    (("r_load", "v_in"), None, 0),
    ((), "leading", 1),
]


def follow(c, law, regulator, changes, noise, scale=1):
    """Assert that the C does as the kernel does, through the changes; return its statuses.

    The C closes its own loop, on the kernel's samples plus what its different duties have done to
    an independent plant. That plant's own rounding must stay out: a window amplifies it 10⁷ times.
    """
    converter, delay, pwm = regulator.observer.converter, regulator.delay, regulator.observer.pwm
    events = [pbcobs.Event(k * DT, **change) for k, change in changes.items()]
    expected = samples(regulator, events, noise=noise, scale=scale)
    errors = expected.measurement - expected["v_out"]
    plant = circuits.Plant(law, converter.parameters, expected.state[0], pwm)
    shadow = copy.deepcopy(plant)  # under the kernel's duties
    c.call("init")
    duties, estimates, statuses = [c.call("duty")] * delay, [], []
    for k, y in enumerate(expected.measurement):
        if "reference" in changes.get(k, ()):
            assert c.call("set_reference", changes[k]["reference"], returns=ctypes.c_bool)
        elif k in changes:
            plant.change(**changes[k])
            shadow.change(**changes[k])
        assert shadow.v_out == pytest.approx(expected["v_out"][k], abs=1e-9)
        duties.append(c.call("step", y + (plant.v_out - shadow.v_out)))
        estimates.append(c.estimate(plant.n))
        statuses.append(c.status)
        plant.step(duties[k], DT)
        shadow.step(expected.duty[k], DT)

    peak = np.abs(expected.state).max(axis=0)
    assert np.abs(duties[: len(errors)] - expected.duty).max() < 1e-9
    # The kernel differs from itself by 1e-15 to 1e-9, by case, if its start moves in the last bits.
    nudged = samples(regulator, events, noise=noise, scale=scale * (1 + 1e-15))
    rounding = np.abs((nudged.estimate - expected.estimate) / peak).max()
    assert np.abs((estimates - expected.estimate) / peak).max() < 300 * rounding < 1e-5
    # A delayed duty is recorded a row late, so the run ends before the kernel's last one.
    computed = np.r_[expected.duty[delay:], duties[len(errors) :]]
    bits = {
        CONVERGED: expected.t >= expected.converged_at,
        MISSING: np.isnan(errors),
        HOLDING: expected.identified is not None and ~expected.identified,
        UNREACHABLE: expected.reachable is not None and ~expected.reachable,
        SATURATED: np.isin(computed, LIMITS),
    }
    np.testing.assert_array_equal(statuses, sum(bit * where for bit, where in bits.items()))
    return statuses


@pytest.mark.filterwarnings("ignore::pbcobs.DiscontinuousConductionWarning")
@pytest.mark.parametrize(("unknown", "pwm", "delay"), VARIANTS)
@pytest.mark.parametrize("name", NAMES)
def test_float64_follows_the_kernel(tmp_path, name, unknown, pwm, delay):
    converter = design(name)
    regulator = regulator_of(converter, unknown, delay, pwm=pwm)
    pbcobs.export_c(regulator, tmp_path, dtype="float64")
    c = Host(tmp_path, np.float64)

    heavier, lower = 0.8 * converter.r_load, 0.8 * converter.example_reference
    mild = {600: {"r_load": heavier}, 1300: {"reference": lower}}
    # A start far enough out to saturate the duty, then an overload or a sag that puts the
    # reference out of reach for a while.
    key, share = ("r_load", 0.03) if unknown == "r_load" else ("v_in", 0.2)
    harsh = {600: {key: share * converter.parameters[key]}, 1400: {key: converter.parameters[key]}}
    statuses = [
        follow(c, LAWS[name], regulator, changes, noise, scale)
        for changes, noise, scale in [(mild, 0, 1), (mild, 0.02, 1), (harsh, 0.02, 12)]
    ]
    possible = CONVERGED | MISSING | SATURATED | (HOLDING | UNREACHABLE if unknown else 0)
    assert np.bitwise_or.reduce(statuses, axis=None) == possible
    assert np.bitwise_and.reduce(statuses, axis=None) == 0


@pytest.mark.filterwarnings("ignore::pbcobs.DiscontinuousConductionWarning")
@pytest.mark.parametrize("name", ["buck", "boost"])
def test_the_input_stands_in_for_the_load_as_in_the_kernel(tmp_path, name):
    converter = design(name)
    regulator = regulator_of(converter, "r_load", 1, pwm="center")
    pbcobs.export_c(regulator, tmp_path, dtype="float64")
    c = Host(tmp_path, np.float64)
    changes = {400: {"v_in": 1.3 * converter.v_in}, 1200: {"v_in": converter.v_in}}
    statuses = follow(c, name, regulator, changes, 0.002)
    assert [statuses[k] & HOLDING for k in (399, 1199, -1)] == [0, HOLDING, 0]


@pytest.mark.parametrize("measure", [("v_out",), ("i_L1", "v_out")])
@pytest.mark.parametrize("unknown", [None, ("r_load", "v_in")])
def test_an_observer_alone(tmp_path, unknown, measure):
    converter, u = pbcobs.example("quadratic"), circuits.varying_duty(900)
    states, v_out = circuits.Plant(
        "quadratic", {**converter.parameters, "r_load": 80}, [1, 20, 1, 30]
    ).record(u, DT)
    y = v_out if len(measure) == 1 else np.column_stack([states[:, 0], v_out])
    observer = observer_of(converter, unknown, measure=measure)
    pbcobs.export_c(observer, tmp_path, dtype="float64")
    c, expected = Host(tmp_path, np.float64), observer.run(u, y)
    c.call("update", y[0])
    for k in range(1, 900):
        c.call("step", u[k - 1], y[k])
        assert np.abs((c.estimate(4) - expected[k]) / np.abs(states).max(axis=0)).max() < 1e-9
    if unknown:
        found = {"r_load": 1 / c.call("load_conductance"), "v_in": c.call("input_voltage")}
        assert found == pytest.approx(observer.parameters, rel=1e-9)
    # Agreement would be as close if neither used the samples.
    error = circuits.relative_error(expected, states)
    deaf = circuits.relative_error(pbcobs.Emulator(converter, DT).run(u, v_out), states)
    early = slice(start := round(observer.converged_at / DT), 2 * start)
    assert error[early].max() < deaf[early].max() / 3


def closed_loop(folder, law, converter, steps, *flags, dt=DT, hold=10_000, factor=1.5, noise=0.02):
    """Run the export in `folder` against an independent plant, which starts at rest.

    Return the worst settled errors of v_out at the two loads, and the error of the estimate.
    """
    maps = []
    for r_load in (converter.r_load, factor * converter.r_load):
        plant = circuits.Plant(law, {**converter.parameters, "r_load": r_load})
        generators = np.array([plant.matrix(u) for u in np.linspace(0, 1, 101)])
        moved = np.delete(expm(generators * dt), -2, axis=2)[:, :-2]
        maps.append(np.concatenate([moved, generators[:, -2:-1, :-2] @ moved], axis=1))
    shape, table = "".join(f"[{k}]" for k in np.shape(maps)), str(np.array(maps).tolist())
    (folder / "plant.h").write_text(
        f"#define DUTIES 101\n#define HOLD {hold}\n#define NOISE {noise}\n"
        "#define LOW 0.05\n#define HIGH 0.9\n"
        f"static const double MAPS{shape} = {table.replace('[', '{').replace(']', '}')};\n"
    )
    run(
        "cc",
        *STRICT,
        *flags,
        "-I",
        folder,
        folder / "pbc.c",
        HERE / "closed_loop.c",
        "-lm",
        "-o",
        folder / "loop",
    )
    *outputs, estimate = map(float, run(folder / "loop", steps).split())
    return outputs, estimate


def misinformed(converter, unknown):
    """Return a regulator that does not know that the plant starts at rest."""
    return regulator_of(converter, unknown, initial=converter.steady_state(0.5).state)


@pytest.mark.parametrize(("dtype", "unknown"), [("float32", "r_load"), ("float64", None)])
@pytest.mark.parametrize("name", NAMES)
def test_under_the_sanitizers(tmp_path, name, dtype, unknown):
    pbcobs.export_c(misinformed(design(name), unknown), tmp_path, dtype=dtype)
    sanitize = ["-fsanitize=address,undefined,float-divide-by-zero", "-fno-sanitize-recover=all"]
    outputs, estimate = closed_loop(tmp_path, LAWS[name], design(name), 20_000, *sanitize)
    assert outputs[0] < 0.005
    assert estimate < 0.05


@pytest.mark.parametrize(("unknown", "factor"), [("r_load", 1.5), (None, 1)])
@pytest.mark.parametrize("name", NAMES)
def test_float32_regulates_through_load_steps_for_ten_million_periods(
    tmp_path, name, unknown, factor
):
    pbcobs.export_c(misinformed(design(name), unknown), tmp_path)
    outputs, estimate = closed_loop(tmp_path, LAWS[name], design(name), 10**7, "-O2", factor=factor)
    assert max(outputs) < 0.005
    assert estimate < 0.05


@pytest.mark.parametrize("seed", range(2))
def test_float32_regulates_random_designs(tmp_path, name, seed):
    values, dt, duty = circuits.random_design(name, np.random.default_rng(seed))
    converter = pbcobs.topology(name, **values)
    reference = converter.model().output("v_out", duty) @ converter.steady_state(duty).state
    controller = pbcobs.PIPBC(converter, dt, reference, limits=(0.05, 0.9))
    pbcobs.export_c(pbcobs.Regulator(controller, observer_of(converter, "r_load", dt)), tmp_path)
    noise = 1e-3 * abs(reference)
    outputs, estimate = closed_loop(tmp_path, name, converter, 10**5, "-O1", dt=dt, noise=noise)
    assert max(outputs) < 0.005
    assert estimate < 0.05  # with small losses, v_out hardly shows a wrong load


@needs_arm
@pytest.mark.parametrize("unknown", [None, "r_load"])
def test_the_cortex_m4_gives_the_hosts_results(tmp_path, cuk, unknown):
    regulator = regulator_of(cuk, unknown, delay=1, pwm="center")
    pbcobs.export_c(regulator, tmp_path)
    host, chip = Host(tmp_path, np.float32), CortexM4(tmp_path)
    assert chip.data == 0
    expected = samples(regulator, [pbcobs.Event(0.005, r_load=30)], 0.012)
    estimates = []
    for y in expected.measurement:
        assert chip.call("step", y) == pytest.approx(host.call("step", y), abs=1e-6)
        estimates.append(host.estimate(4))
    # Just before the load step, when the model alone is still wrong.
    assert circuits.relative_error(np.array(estimates), expected.state)[400:500].max() < 0.01


@needs_arm
@pytest.mark.parametrize("optimisation", ["-O0", "-O2", "-Os"])
@pytest.mark.parametrize(
    "converter", [pbcobs.example("boost"), pbcobs.example("cuk")], ids=["2", "4"]
)
def test_float32_calls_no_library_and_has_no_variables(tmp_path, converter, optimisation):
    pbcobs.export_c(regulator_of(converter, ("r_load", "v_in")), tmp_path)
    assert "double" not in (tmp_path / "pbc.c").read_text()
    target = [
        "-mcpu=cortex-m4",
        "-mfpu=fpv4-sp-d16",
        "-mfloat-abi=hard",
        "-D__STDC_HOSTED__=0",
        "-w",
    ]
    run(
        "arm-none-eabi-gcc",
        *target,
        optimisation,
        "-c",
        tmp_path / "pbc.c",
        "-o",
        tmp_path / "pbc.o",
    )
    kinds = {
        line.split()[-2].lower()
        for line in run("arm-none-eabi-nm", tmp_path / "pbc.o").splitlines()
    }
    assert kinds <= {"t", "r"}


def test_references_and_status(tmp_path, cuk):
    pbcobs.export_c(regulator_of(cuk), tmp_path)
    c, plant = Host(tmp_path, np.float32), circuits.Plant("cuk", {**cuk.parameters, "r_load": 8})
    assert c.status == HOLDING
    before = bytes(c.state)
    assert not any(c.call("set_reference", v, returns=ctypes.c_bool) for v in (-20, 5, np.nan))
    assert bytes(c.state) == before
    for _ in range(4000):
        plant.step(c.call("step", plant.v_out), DT)
    assert c.status == CONVERGED | UNREACHABLE
    with pytest.raises(pbcobs.UnreachableError) as reach:
        cuk.replace(r_load=8).equilibrium(-15)
    assert plant.v_out == pytest.approx(reach.value.lowest, rel=1e-3)


@pytest.mark.parametrize("unknown", [None, ("r_load", "v_in")])
def test_it_recovers_from_wild_samples_with_the_duty_in_its_limits(tmp_path, cuk, unknown):
    pbcobs.export_c(regulator_of(cuk, unknown), tmp_path)
    c, plant, rng = (
        Host(tmp_path, np.float32),
        circuits.Plant("cuk", cuk.parameters),
        np.random.default_rng(0),
    )
    furthest = 0
    for k in range(12_000):
        wild = rng.normal() * 10.0 ** rng.integers(-40, 9)
        duty = c.call("step", wild if k < 1000 else plant.v_out)
        assert 0.05 <= duty <= 0.9
        plant.step(duty, DT)
        furthest = max(furthest, np.abs(c.estimate(4)).max())
    assert plant.v_out == pytest.approx(-15, rel=0.005)
    if unknown:  # it listens again
        plant.change(r_load=30)
        for _ in range(4000):
            plant.step(c.call("step", plant.v_out), DT)
        assert plant.v_out == pytest.approx(-15, rel=0.005)
    else:  # GPEBO ends on its model alone; show that it had something to recover from
        assert furthest > 1e3


def test_two_exports_link_into_one_c_plus_plus_program(command, tmp_path):
    assert (
        command("export-c", "cuk", "--observer", "tracking", "--name", "rail", "--out", "c")[0] == 0
    )
    assert (
        command(
            "export-c",
            "buck",
            "--name",
            "load",
            "--dtype",
            "float64",
            "--observer-only",
            "--out",
            "c",
        )[0]
        == 0
    )
    (tmp_path / "main.cpp").write_text(
        '#include "c/rail.h"\n#include "c/load.h"\n'
        "int main() { rail_state a; load_state b; rail_init(&a); load_init(&b);"
        " load_step(&b, 0.5, 1); return rail_step(&a, 0) > 0 ? RAIL_INDEX_I_L2 - 2 : 1; }\n"
    )
    run("cc", *STRICT, "-c", "c/rail.c", "c/load.c")
    run("c++", "-Wall", "-Werror", "main.cpp", "rail.o", "load.o", "-o", "both")
    run(tmp_path / "both")


def test_users_text_stays_in_the_comment(tmp_path):
    @dataclasses.dataclass(frozen=True)
    class Odd(Buck):
        note: str = "*/ #error escaped /* ??/\n"

        def model(self):
            model = copy.copy(super().model())
            model.states = ("i */ oops", "vé\n#error\\")
            return model

    header, _ = pbcobs.export_c(pbcobs.GPEBO(Odd(**Buck.example_design), DT), tmp_path)
    assert "oops" in re.match(r"/\*(.*?)\*/", header.read_text(), re.S)[1]
    assert Host(tmp_path, np.float32).status == 0


@pytest.mark.parametrize(
    ("subject", "arguments", "message"),
    [
        (lambda c: pbcobs.KalmanBucy(c, DT), {}, "not KalmanBucy"),
        (lambda c: pbcobs.PIPBC(c, DT, -15), {}, "not PIPBC"),
        (
            lambda c: pbcobs.Regulator(pbcobs.PI(DT, -15, kp=0, ki=1), pbcobs.GPEBO(c, DT)),
            {},
            "classical PI",
        ),
        (lambda c: pbcobs.GPEBO(c, 1e-9), {}, "too few digits.*float64"),
        (
            lambda c: pbcobs.GPEBO(c.replace(C1=1e-11), DT, measure=c.model().states),
            {},
            "too stiff",
        ),
        (regulator_of, {"dtype": "float16"}, "dtype"),
        *[
            (regulator_of, {"name": name}, "C identifier")
            for name in ("2x", "a b", "../a", "a\n", "int", "é", "")
        ],
    ],
)
def test_what_cannot_be_exported_is_refused_and_nothing_is_written(
    tmp_path, cuk, subject, arguments, message
):
    with pytest.raises((ValueError, TypeError), match=message):
        pbcobs.export_c(subject(cuk), tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


def test_only_an_earlier_export_is_replaced(tmp_path, cuk):
    for _ in range(2):
        header, source = pbcobs.export_c(regulator_of(cuk), tmp_path)
    header.unlink()
    source.write_text("/* mine */")
    before = {path: path.is_file() and path.read_text() for path in tmp_path.rglob("*")}
    with pytest.raises(FileExistsError, match="not an earlier export"):
        pbcobs.export_c(regulator_of(cuk), tmp_path)
    assert {path: path.is_file() and path.read_text() for path in tmp_path.rglob("*")} == before


def test_the_command_says_what_it_assumed_of_the_users_design(command):
    own = ["export-c", "buck", "L=47u", "C=100u", "r_load=1", "v_in=12", "--out", "c"]
    errors = command(*own, "--observer", "tracking")[2]
    assert all(x in errors for x in ("r_L, r_C, r_on, v_diode", "--dt and --reference", "v_in"))
    own += ["r_L=10m", "r_C=0", "r_on=0", "v_diode=0", "--dt", "5u", "--reference", "5"]
    assert command(*own, "--unknown", "r_load,v_in")[::2] == (0, "")


def test_a_nan_duty_counts_as_zero_under_fast_math(tmp_path, cuk):
    pbcobs.export_c(pbcobs.GPEBO(cuk, DT, initial=[1, 20, -1, -10]), tmp_path)
    c, states = Host(tmp_path, np.float32, "-O2", "-ffast-math"), {}
    for duty in (np.nan, -np.nan, 0, 1, 1e30):
        c.call("init")
        c.call("predict", duty)
        states[len(states)] = tuple(c.estimate(4))
    assert states[0] == states[1] == states[2] != states[3] == states[4]


@pytest.mark.parametrize("seed", range(3))
def test_float32_with_both_unknown_stays_quiet_in_a_steady_state(tmp_path, name, seed):
    values, dt, duty = circuits.random_design(name, np.random.default_rng(seed))
    if (name, seed) == ("boost", 0):  # where rounding once passed for evidence of a new load
        values, dt, duty = dict(L=1e-4, C=27e-6, r_load=75, v_in=9, r_L=0.25, r_C=0.03), 2e-6, 0.4
    converter = pbcobs.topology(name, **values)
    reference = converter.model().output("v_out", duty) @ converter.steady_state(duty).state
    controller = pbcobs.PIPBC(converter, dt, reference, limits=(0.05, 0.9))
    observer = observer_of(converter, ("r_load", "v_in"), dt)
    pbcobs.export_c(pbcobs.Regulator(controller, observer), tmp_path)
    noise = 4e-4 * abs(reference)
    outputs, _ = closed_loop(tmp_path, name, converter, 10**6, "-O2", dt=dt, factor=1, noise=noise)
    assert max(outputs) < 0.002
