"""What was stored by each release still opens, and carries on as it would have.

The files in stored/ are never rewritten. reference/fixtures.py wrote those named after a release,
with that release, `pbcobs fit` the fits, and an export the console's lines. A change that breaks
this needs a migration. Only a regulator that learns from 1.2.0 is tuned anew, and so gives other
duties than it did.
"""

import copy
import functools
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import pbcobs
from pbcobs.analyser.table import read_table
from pbcobs.cli import stored_fits
from reference import fixtures, learned_loops
from reference.circuits import Plant, varying_duty

STORED, DT = Path(__file__).parent / "stored", 20e-6
VALUES = dict(L=220e-6, C=100e-6, r_load=12.0, v_in=12.0, r_L=0.05, r_C=0.02)
KEPT = {
    (path.stem, name): entry
    for path in sorted(STORED.glob("*.*.*.json"))
    for name, entry in json.loads(path.read_text()).items()
}
BOOSTS = [("1.2.0", "passivity"), ("1.2.0", "protected, passivity")]
LAW, PHASES = ("1.2.0", "LearningPIPBC"), ("1.2.0", "two duties, designed")
TUNED_ANEW = [*BOOSTS, LAW, PHASES]


@functools.cache
def tuned_anew(release, name):
    """Opening takes as long as a design, so it is done once."""
    return fixtures.unpacked(KEPT[release, name]["pickle"])


@pytest.mark.parametrize("again", [False, True], ids=["opened", "stored again"])
@pytest.mark.parametrize(("release", "name"), [key for key in KEPT if key not in TUNED_ANEW])
def test_an_object_carries_on_as_it_did_in_its_release(release, name, again):
    thing = fixtures.unpacked(KEPT[release, name]["pickle"])
    thing = pickle.loads(pickle.dumps(thing)) if again else thing
    expected = KEPT[release, name]["then"]
    np.testing.assert_allclose(fixtures.carry_on(name, thing), expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("key", BOOSTS, ids=str)
def test_a_regulator_from_before_the_tables_finishes_its_start_and_learns(key):
    regulator = pickle.loads(pickle.dumps(tuned_anew(*key)))
    assert [regulator.duty, *regulator.estimate] == pytest.approx(KEPT[key]["then"][:3])
    plant = Plant("boost", fixtures.BOOST | {"r_load": 16.0}, regulator.estimate, "trailing")
    outputs = []
    for _ in range(3000):
        duty = regulator.duty
        regulator.step(plant.v_out)
        plant.step(duty, fixtures.DT)
        outputs.append(plant.mean)
    assert "learned" in regulator.controller.status
    assert max(outputs) < 1.1 * 24
    assert outputs[-1] == pytest.approx(24, rel=0.005)


def test_two_phases_from_before_the_tables_regulate_and_share():
    regulator = pickle.loads(pickle.dumps(tuned_anew(*PHASES)))
    loop = regulator.observer.converter, regulator.controller, regulator.observer
    run = pbcobs.simulate(*loop, duration=0.02, pwm="center")
    assert run.mean_output[-1] == pytest.approx(5, rel=0.005)
    assert [run["i_L1"][-1], run["i_L2"][-1]] == pytest.approx([5, 5], rel=0.02)


def test_a_law_from_before_the_tables_keeps_its_reference_and_limits():
    law, (reference, _, *limits, _) = tuned_anew(*LAW), KEPT[LAW]["then"]
    assert (law.reference, *law.limits) == (reference, *limits)
    assert law.status == {"cautious", "probing"}


@pytest.mark.slow
@pytest.mark.parametrize("name", learned_loops.LOOPS)
def test_a_regulator_from_before_the_tables_keeps_its_board_and_holds_its_output(name):
    stored = pickle.loads((STORED / "format3-learned.pickle").read_bytes())[name]
    regulator = pickle.loads(stored["regulator"])
    assert regulator.observer.parameters == pytest.approx(stored["parameters"])
    assert regulator.observer.knowledge[1:] == pytest.approx(stored["knowledge"][1:])
    twin, runs = pickle.loads(pickle.dumps(regulator)), []
    for each in regulator, twin:
        runs.append(learned_loops.outputs(name, each, Plant(*stored["plant"]), 100))
        assert each.controller.status == {"learned"}
    assert np.abs(runs[0] - 1).max() < 0.01
    assert runs[0].tolist() == runs[1].tolist()


def test_every_public_class_is_kept():
    kinds = {
        type(tuned_anew(*key) if key in TUNED_ANEW else fixtures.unpacked(entry["pickle"]))
        for key, entry in KEPT.items()
    }
    classes = {x for name in pbcobs.__all__ if isinstance(x := getattr(pbcobs, name), type)}
    bases = {pbcobs.Controller, pbcobs.Observer, pbcobs.Topology}
    worked_out_again = {pbcobs.DesignReport, pbcobs.PassivityReport}
    assert classes - kinds == bases | worked_out_again


@pytest.mark.parametrize("release", ["1.1.0", "1.2.0", "1.3.0"])
def test_a_designed_regulator_opens_with_its_report(release):
    regulator = fixtures.unpacked(KEPT[release, "designed for a netlist"]["pickle"])
    assert 1 < regulator.report.nominal.sensitivity < regulator.report.worst.sensitivity <= 2


def test_a_fit_without_the_fields_that_came_after_1_0_observes():
    fit = fixtures.unpacked(KEPT["1.1.0", "fit"]["pickle"])
    for name in ("initial", "corrections", "correlation"):
        del vars(fit)[name]
    del fit.standard_errors["v_out.offset"]
    recording = fixtures.capture()
    found = pbcobs.observe(fit, recording, duty="u", measure={"v_out": "v"})
    assert found.estimates["i_L"][-1] == pytest.approx(recording["i"][-1], rel=0.02)


class Logged(pbcobs.TrackingGPEBO):
    __slots__ = ("slot", "unset")


class Named(pbcobs.PIPBC):
    def __init__(self, converter):
        super().__init__(converter, DT, 24)


class Clamped(pbcobs.PI):
    pass


class Rail(pbcobs.Regulator):
    pass


class Annotated(pbcobs.PortHamiltonian):
    pass


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_subclass_keeps_its_own_attributes(clone):
    boost = pbcobs.topology("boost", **VALUES)
    observer, controller = Logged(boost, DT), Named(boost)
    names = ("J", "G", "R", "Q", "E", "states", "outputs")
    model = Annotated(**{name: getattr(boost.model(), name) for name in names})
    observer.slot = 7
    for thing in (
        observer,
        controller,
        Clamped(DT, 1, kp=0, ki=1),
        Rail(controller, observer),
        model,
    ):
        thing.log, thing._note = [1, 2], "mine"
        twin = clone(thing)
        assert (type(twin), twin.log, twin._note) == (type(thing), [1, 2], "mine")
        assert (twin.log is thing.log) == (clone is copy.copy)
    assert clone(observer).slot == 7
    assert not hasattr(clone(observer), "unset")


def test_a_later_format_is_refused():
    observer = pbcobs.GPEBO(pbcobs.example("buck"), DT)
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        pbcobs.GPEBO.__new__(pbcobs.GPEBO).__setstate__(observer.__getstate__() | {"format": 99})


def opened():
    return pickle.loads((STORED / "format1.pickle").read_bytes())


@pytest.mark.parametrize("which", [0, 1], ids=["tracking", "paper"])
def test_a_regulator_stored_in_mid_run_carries_on(which):
    regulator, state = opened()["loops"][which]
    assert regulator.observer.converter == pbcobs.topology("boost", **VALUES)
    plant = Plant("boost", regulator.observer.converter.parameters, state, "trailing")
    for _ in range(3000):
        state = plant.z
        plant.step(regulator.step(plant.v_out), DT)
        np.testing.assert_allclose(regulator.estimate, state, atol=1e-6)
    assert plant.mean == pytest.approx(24, rel=0.01)


def test_a_stored_model_and_trajectory_open():
    stored = opened()
    np.testing.assert_allclose(stored["model"].Q, np.diag([1 / VALUES["L"], 1 / VALUES["C"]]))
    run = stored["run"]
    plant = Plant("boost", pbcobs.topology("boost", **VALUES).parameters, run.state[0])
    for duty, i_L in zip(run.duty, run["i_L"], strict=True):
        assert plant.z[0] == pytest.approx(i_L)
        plant.step(duty, DT)


def test_a_stored_fit_opens(command):
    status, out, _ = command("simulate", STORED / "format1.json")
    assert status == 0
    assert "L=289.687u C=245.435u" in out


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("format[23]*.json")), ids=lambda path: path.stem
)
def test_every_number_of_a_stored_fit_is_read(path):
    stored, calibration = json.loads(path.read_text()), stored_fits.calibration(path)
    cls, values = stored_fits.load(path)
    assert path.name.startswith(f"format{stored['format']}")
    assert cls(**values).parameters == stored["parameters"]
    assert calibration.standard_errors == stored["standard_errors"]
    assert calibration.corrections == stored.get("corrections", {})
    assert calibration.correlation.tolist() == stored["correlation"]


@pytest.mark.parametrize("name", ["format1-each.json", "format1-learned.json"])
def test_the_order_of_a_stored_fit_is_recovered_from_sorted_keys(tmp_path, name):
    stored = json.loads((STORED / name).read_text())
    (tmp_path / name).write_text(json.dumps(stored, sort_keys=True))
    with pytest.warns(UserWarning, match="reordered"):
        errors = stored_fits.calibration(tmp_path / name).standard_errors
    assert list(errors.items()) == list(stored["standard_errors"].items())


def test_a_stored_log_and_sweep_are_read_from_one_console():
    log = pbcobs.read_recording(path := STORED / "format1-console.txt")
    assert log.t == pytest.approx(5e-6 * np.arange(20))
    assert [log[name][-1] for name in log.names] == pytest.approx(
        [24.00932, 48, 0.5041685, 1, 1, 0]
    )
    buck = pbcobs.topology("buck", L=33e-6, C=61e-6, r_load=4.8, v_in=48, r_L=0.04, r_C=0.02)
    gain = read_table(path, pbcobs.design(buck, 5e-6, 24, tolerances={}))
    assert gain.frequencies == pytest.approx([2e3, 5e3, 10e3, 20e3, 40e3])
    assert gain.response[1] == pytest.approx(-0.7037667 - 1.4157671j)


def current_error(out):
    return float(out.partition("error of i_L")[2].split(" A RMS")[0].split()[-1])


def test_a_stored_fits_corrections_are_undone(command):
    values = dict(L=330e-6, C=220e-6, r_load=1, v_in=24, r_L=0.2, r_C=0.03, r_on=0.05, v_diode=0)
    u, dt, dead_time = varying_duty(600), 10e-6, 500e-9
    states, y = Plant("buck", values, [9, 9]).record(u - dead_time / dt, dt)
    channels = {"u": u, "v": y + 0.2, "i": 1.1 * states[:, 0]}
    pbcobs.Recording(dt * np.arange(len(u)), channels).to_csv("run.csv")
    columns = ["--duty", "u", "--measure", "v_out=v", "--reference", "i_L=i"]
    status, out, errors = command(
        "observe", "run.csv", STORED / "format2-corrections.json", *columns
    )
    assert (status, errors) == (0, "")
    assert current_error(out) < 0.005  # of 10 A


def test_a_stored_fits_netlist_gives_the_same_converter(command):
    cls, values = stored_fits.load(STORED / "format2-netlist.json")
    stored, fresh = cls(**values), pbcobs.from_netlist("flyback", **values)
    assert (stored.model().states, stored.example_period) == (("i_Lp", "v_C1"), 1e-5)
    assert stored.replace(Rload=5, Vin=40) == stored.replace(r_load=5, v_in=40)
    assert "D1 conducts with the switch off" in stored.summary
    for name in "JRGQE":
        np.testing.assert_allclose(getattr(stored.model(), name), getattr(fresh.model(), name))

    run = pbcobs.simulate(fresh, pbcobs.PI(1e-5, 12, kp=0, ki=5), duration=0.02, pwm="center")
    run.to_csv("run.csv")
    columns = ["--duty", "duty", "--measure", "v_out=v_out", "--reference", "i_Lp=i_Lp"]
    status, out, _ = command(
        "observe", "run.csv", STORED / "format2-netlist.json", *columns, "--pwm", "center"
    )
    assert (status, current_error(out) < 1e-3) == (0, True)


@pytest.mark.filterwarnings("ignore:.*did not determine")
@pytest.mark.parametrize("name", ["format1-each.json", "format1-learned.json"])
def test_a_stored_fit_of_several_runs_or_of_a_learner_serves(command, name):
    stored = json.loads((STORED / name).read_text())
    cls, values = stored_fits.load(STORED / name)
    assert cls(**values).parameters == stored["parameters"]
    assert stored_fits.calibration(STORED / name).standard_errors == stored["standard_errors"]
    assert command("simulate", STORED / name)[0] == 0
