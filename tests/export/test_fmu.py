"""The FMU, as FMPy sees it, against the exported C that it wraps."""

import ctypes
import dataclasses
import functools
import itertools
import math
import zipfile
from fractions import Fraction

import numpy as np
import pytest

import pbcobs
from reference import circuits, firmware, several

fmpy = pytest.importorskip("fmpy")
fmi2 = pytest.importorskip("fmpy.fmi2")
validate_fmu = pytest.importorskip("fmpy.validation").validate_fmu
pytestmark = firmware.needs_cc

DT = 1e-5
BUCK = pbcobs.example("buck", v_diode=0, r_on=0)
WARNING = 1


def paper(converter=BUCK, reference=12, measure=("v_out",), **options):
    observer = pbcobs.GPEBO(converter, DT, measure=measure, pwm="center")
    return pbcobs.Regulator(pbcobs.PIPBC(converter, DT, reference), observer, **options)


REGULATORS = {
    "linear": lambda: pbcobs.design(BUCK, DT, 12, tolerances={}, protection=True),
    "slow": lambda: pbcobs.design(BUCK, DT / 2, 12, tolerances={}, periods=2, protection=False),
    "learning": lambda: pbcobs.design(BUCK, DT, 12, method="passivity", protection=True),
    "paper": lambda: paper(delay=0),
    "guarded": lambda: paper(protection=True),
    "current": lambda: paper(reference={"i_L": 1}, measure=("i_L",)),
    "phases": lambda: paper(
        pbcobs.example("interleaved_buck"), {"v_out": 5, "i_L2": 2}, ("i_L1", "i_L2", "v_out")
    ),
}


class Fmu:
    """An instance, by the names of its variables. It keeps what is logged."""

    def __init__(self, path, start=0.0):
        self.model, self.log = fmpy.read_model_description(path), []
        self.variables = {x.name: x for x in self.model.modelVariables}
        folder = path.with_suffix("")
        self.fmu = fmi2.FMU2Slave(
            guid=self.model.guid,
            unzipDirectory=folder if folder.exists() else fmpy.extract(path, folder),
            modelIdentifier=self.model.coSimulation.modelIdentifier,
        )
        self.callbacks = fmi2.fmi2CallbackFunctions()
        self.callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(
            lambda _, name, status, category, text: self.log.append((status, text.decode()))
        )
        self.fmu.instantiate(callbacks=self.callbacks)
        self.begin(start)

    def begin(self, start=0.0):
        self.fmu.setupExperiment(startTime=start)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()
        self.t = start

    def __getitem__(self, name):
        x = self.variables[name]
        return getattr(self.fmu, f"get{x.type}")([x.valueReference])[0]

    def __setitem__(self, name, value):
        x = self.variables[name]
        getattr(self.fmu, f"set{x.type}")([x.valueReference], [value])

    def step(self, h=DT, **values):
        for name, value in values.items():
            self[name] = value
        self.fmu.doStep(self.t, h)
        self.t += h


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """By name: the FMU's path, and a maker of the export's own instances."""

    @functools.cache
    def build(name):
        folder, regulator = tmp_path_factory.mktemp(name), REGULATORS[name]()
        pbcobs.export_c(regulator, folder)
        host = functools.cache(lambda: firmware.Host(folder, np.float32))
        return pbcobs.export_fmu(regulator, folder / "model.fmu"), lambda: host().another()

    return build


def buck():
    return circuits.Plant("buck", BUCK.parameters, pwm="center")


def regulate(fmu, count, plant):
    duties = []
    for _ in range(count):
        duties.append(fmu["duty"])
        fmu.step(v_out=plant.v_out)
        plant.step(duties[-1], DT)
    return duties


@pytest.mark.parametrize("name", REGULATORS)
def test_it_is_valid_and_runs_in_fmpy(built, name):
    path = str(built(name)[0])
    assert validate_fmu(path) == []
    result = fmpy.simulate_fmu(path, stop_time=5 * DT, output_interval=DT)
    assert {"gates", "power_good", "fault"} < set(result.dtype.names)
    assert result["gates"][[0, -1]].tolist() == [False, True]


@pytest.mark.parametrize(("name", "parts"), [("linear", 1), ("slow", 2), ("learning", 3)])
def test_round_a_switched_plant_it_gives_the_exports_duties(built, name, parts):
    path, export = built(name)
    fmu, host, plant = Fmu(path, start=7.3), export(), buck()
    periods, applied = firmware.macros(path.parent)["PERIODS"], host.call("duty")
    statuses = set()
    for k in range(4000):
        if k == 3000:
            plant.change(r_load=1.3 * BUCK.r_load, v_in=1.05 * BUCK.v_in)
            fmu["reference"] = 11.5
            host.call("set_reference", 11.5)
        v_out, v_in = plant.v_out, plant.values["v_in"]
        for part in range(parts):  # only the first is at a sampling instant
            assert fmu["duty"] == applied
            fmu.step(DT / parts, v_out=v_out + 5 * part, v_in=v_in)
        for _ in range(periods):
            plant.step(applied, DT / periods)
        applied = host.step(v_out, v_in)
        statuses.add(fmu["status"])
    assert plant.mean == pytest.approx(11.5, rel=0.01)
    assert (fmu["gates"], fmu["power_good"], fmu["fault"], fmu.log) == (1, 1, 0, [])
    assert any(status & 0x100 for status in statuses) == (name == "learning")  # it probed,
    assert fmu["status"] & 0x101 == 1  # and has converged
    assert fmu["status"] == host.status


@pytest.mark.parametrize("name", ["slow", "paper"])
@pytest.mark.parametrize("start", [0.0, -0.1, 86400.0])
@pytest.mark.parametrize("steps", ["1", "1/7", "3", "7/10", "37/10", "1/3 0 5/2 1/1000 1/6"])
def test_it_keeps_its_own_clock(built, name, start, steps):
    """The host rounds its times; the export beside it is stepped by exact fractions."""
    path, export = built(name)
    fmu, host, plant = Fmu(path, start), export(), buck()
    delay, duties, now = firmware.macros(path.parent)["DELAY"], [host.call("duty")], Fraction(0)
    for h in itertools.islice(itertools.cycle(map(Fraction, steps.split())), 150):
        v_out, now = plant.v_out, now + h
        while len(duties) - 1 < now:
            duties.append(host.step(v_out, *[BUCK.v_in] * (name == "slow")))
            plant.step(duties[-1 - delay], DT)
        fmu.step(start + float(now) * DT - fmu.t if h else 0.0, v_out=v_out)
        assert fmu["duty"] == duties[math.floor(now) if delay else -1]
    longer = max(map(Fraction, steps.split())) > 1
    assert ["samples repeat" in text for _, text in fmu.log] == [True] * longer


def test_a_step_that_was_rounded_to_float32_does_not_drift(built):
    exact, rounded = Fmu(built("slow")[0]), Fmu(built("slow")[0])
    for k in range(500):
        exact.step(DT, v_out=k / 100)
        rounded.step(float(np.float32(DT)), v_out=k / 100)
        assert rounded["duty"] == exact["duty"]


def test_several_measurements_duties_and_references(built):
    path, export = built("phases")
    fmu, host = Fmu(path), export()
    plant = several.TwoPhaseBuck(**pbcobs.example("interleaved_buck").parameters)
    fmu["reference_i_L2"] = 1.5
    host.library.pbc_set_other_reference(host.state, 1, ctypes.c_float(1.5))
    fmu["reference_i_L2"] = math.nan
    assert [status for status, _ in fmu.log] == [WARNING]
    for _ in range(600):
        samples = {name: plant.samples[name] for name in ("i_L1", "i_L2", "v_out")}
        fmu.step(**samples)
        duties = host.step([*samples.values()], duties=2)
        assert [fmu["duty_1"], fmu["duty_2"]] == duties
        means = plant.step(np.array(duties), DT)
    assert (means["v_out"], means["i_L2"]) == pytest.approx((5, 1.5), rel=0.03)


def test_instances_resets_and_saved_states_are_independent(built):
    first, second = Fmu(built("learning")[0]), Fmu(built("learning")[0])
    second["reference"] = 11
    regulate(second, 30, buck())
    duties = regulate(first, 100, plant := buck())
    saved, z, t = first.fmu.getFMUstate(), plant.z, first.t
    later = regulate(first, 100, plant)
    first["enable"] = False
    first.fmu.setFMUstate(saved)
    first.fmu.freeFMUstate(saved)
    plant.z, first.t = z, t
    assert regulate(first, 100, plant) == later
    second.fmu.reset()
    second.begin(5.0)
    assert regulate(second, 200, buck()) == duties + later
    assert (second["reference"], first.log, second.log) == (12, [], [])
    assert len(set(later)) > 50


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("reference", -3, "reference must be from"),
        ("reference", math.nan, "got nan"),
        ("most_i_L", -1, "least <= 0 <= most"),
        ("least_i_L", 1, "least <= 0 <= most"),
    ],
)
def test_a_refused_command_is_logged_and_changes_nothing(built, name, value, cause):
    fmu = Fmu(built("linear")[0])
    which = (ctypes.c_uint * 1)(fmu.variables[name].valueReference)
    assert fmu.fmu.fmi2SetReal(fmu.fmu.component, which, 1, (ctypes.c_double * 1)(value)) == WARNING
    assert [(status, cause in text) for status, text in fmu.log] == [(WARNING, True)]
    assert fmu[name] == float(fmu.variables[name].start)
    assert regulate(fmu, 50, buck()) == regulate(Fmu(built("linear")[0]), 50, buck())


def test_the_protections_commands_and_faults(built):
    fmu = Fmu(built("linear")[0])
    fmu["most_i_L"] = 0.25 * 12 / BUCK.r_load
    seen, plant = [], buck()
    for _ in range(40):
        regulate(fmu, 10, plant)
        seen.append(fmu["status"] & 0x20)
    assert any(seen)
    fmu.step(enable=False)
    assert not fmu["gates"]
    for _ in range(20):
        fmu.step(enable=True, v_in=1)
    assert (fmu["gates"], fmu["fault"]) == (0, 1)


def test_without_protection_the_gates_follow_the_status(built):
    fmu = Fmu(built("slow")[0])
    fmu.step(DT / 2)
    assert not fmu["gates"]
    fmu.step(DT / 2)
    assert (fmu["gates"], fmu["power_good"]) == (1, 0)
    fmu.step(2000 * DT, v_out=math.nan)
    protected = Fmu(built("linear")[0])
    regulate(protected, 10, buck())
    while not protected["fault"] and protected.t < 2000 * DT:
        protected.step(v_out=math.nan)
    assert (fmu["gates"], fmu["power_good"], fmu["fault"]) == (0, 0, protected["fault"])
    assert fmu["fault"]


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda fmu: fmu.step(-DT), "cannot step"),
        (lambda fmu: fmu.step(math.inf), "cannot step"),
        (lambda fmu: fmu.step(duty=0.5), "an output's"),
        (lambda fmu: fmu.fmu.getReal([99]), "value reference 99"),
        (lambda fmu: (fmu.fmu.terminate(), fmu.step()), "must come between"),
    ],
)
def test_a_hosts_mistake_is_an_error(built, misuse, cause):
    fmu = Fmu(built("paper")[0])
    with pytest.raises(fmpy.fmi1.FMICallException):
        misuse(fmu)
    assert cause in fmu.log[-1][1]


def test_a_jump_of_the_time_and_another_guid_are_reported(built):
    fmu = Fmu(built("paper")[0])
    fmu.step()
    fmu.fmu.doStep(1.0, DT)
    assert "jumped" in fmu.log[-1][1]
    fmu.fmu.guid = "{0}"
    with pytest.raises(Exception, match="instantiate"):
        fmu.fmu.instantiate(callbacks=fmu.callbacks)
    assert "GUID" in fmu.log[-1][1]


@pytest.mark.parametrize("name", REGULATORS)
def test_the_wrapper_is_strict_c_and_takes_a_prefix(built, name, tmp_path):
    with zipfile.ZipFile(built(name)[0]) as archive:
        archive.extractall(tmp_path)
    options = "-DFMI2_FUNCTION_PREFIX=model_", "-S", "-o", "-"
    assert "model_fmi2DoStep" in firmware.run(
        "cc", *firmware.STRICT, *options, tmp_path / "sources/fmu.c"
    )


def with_output(name):
    @dataclasses.dataclass(frozen=True)
    class Named(type(BUCK)):
        def model(self):
            model = super().model()
            model.outputs[name] = model.outputs["v_out"]
            return model

    return paper(Named(**BUCK.parameters), measure=(name,))


def test_names_stay_text(tmp_path):
    name = 'v <&"*/ %s µ'
    path = pbcobs.export_fmu(with_output(name), tmp_path / "2 <a&b> é\x01.fmu", dtype="float64")
    assert validate_fmu(str(path)) == []
    fmu = Fmu(path.rename(tmp_path / "renamed.fmu"))
    assert fmu.model.modelName == "2 <a&b> é_"
    fmu.step(**{name: 1.0})
    assert fmu["duty"] == pytest.approx(with_output(name).step(1.0), abs=1e-9)


@pytest.mark.parametrize(
    ("subject", "file", "compiler", "error", "cause"),
    [
        (paper, "a.fmu", "no-such-cc", FileNotFoundError, "needs a C compiler"),
        (paper, "a.fmu", "cc --no-such-option", OSError, "no-such-option"),
        (paper, "a.zip", "cc", ValueError, r"must end in \.fmu"),
        (paper, "absent/a.fmu", "cc", FileNotFoundError, "no folder"),
        (lambda: paper().observer, "a.fmu", "cc", TypeError, "must be a Regulator, got GPEBO"),
        (lambda: with_output("duty"), "a.fmu", "cc", ValueError, "two variables named 'duty'"),
    ],
)
def test_a_failure_leaves_the_folder_as_it_was(
    tmp_path, monkeypatch, subject, file, compiler, error, cause
):
    monkeypatch.setenv("CC", compiler)
    (tmp_path / "a.fmu").write_text("earlier")
    with pytest.raises(error, match=cause):
        pbcobs.export_fmu(subject(), tmp_path / file)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.fmu", "earlier")]


def test_the_command(command):
    status, output, _ = command("export-fmu", "buck", "--observer", "gpebo", "--out", "buck.fmu")
    assert (status, "buck.fmu" in output) == (0, True)
    assert validate_fmu("buck.fmu") == []
