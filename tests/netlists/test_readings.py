"""Options, directives and gate drives mean what they mean to a simulator, or are named."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import pbcobs
from pbcobs import NetlistError, cli
from pbcobs.netlists.converter import stage_of
from pbcobs.netlists.expressions import evaluate
from pbcobs.netlists.ngspice import compare_with_ngspice

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")

BUCK = """* a buck
Vin in 0 18
Vg g 0 PULSE(0 4 0 10n 10n 3.99u 10u)
S1 in sw g 0 closed
D1 0 sw junction
L1 sw out 68u
C1 out 0 10u
Rload out 0 2.5
.model closed SW(Ron=30m Roff=1Meg Vt=2)
.model junction D(Is=2u Rs=50m)
"""
SWITCH = "S1 in sw g 0 closed"


def mosfet(model, volts=4, against="sw"):
    gate = f"Vg g {against} PULSE(0 {volts}"
    return {SWITCH: f"M1 in g sw sw fet|.model fet {model}", "Vg g 0 PULSE(0 4": gate}


@pytest.fixture
def write(tmp_path):
    def write(changes):
        text = BUCK
        for old, new in changes.items():
            assert old in text
            text = text.replace(old, new.replace("|", "\n"), 1) if old else text + new
        (tmp_path / "a.cir").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return tmp_path / "a.cir"

    return write


def ngspice(folder, text):
    (folder / "whole.cir").write_text(text)
    run = subprocess.run(["ngspice", "-n", "-b", "whole.cir"], cwd=folder, capture_output=True)
    return run.stdout.decode()


SAME_AS_NGSPICE = {
    "a diode's copies": {"sw junction": "sw junction m=3", "Rs=50m": "Rs=0.6"},
    "a diode's area": {"sw junction": "sw junction area=3", "Rs=50m": "Rs=0.6"},
    "a sink's copies": {"": "I1 out 0 2 m=4"},
    "a subcircuit's copies": {"": "X1 out 0 cell m=5|.subckt cell a b|R1 a b 2|.ends"},
    "scale": {"0 2.5": "0 2.5 scale=0.2"},
    "a hot resistor": {"sw out 68u": "sw x 68u|RL x out 0.4 tc1=4m tc2=1e-5|.temp 110"},
    "a hot diode": {"Is=2u": "Is=1p N=1.5", "": ".options temp=120"},
    "a part's own temperature": {"sw out 68u": "sw x 68u|RL x out 0.4 tc1=4m dtemp=90"},
    "hysteresis": {"10n 10n 3.99u": "6u 1u 1u", "Vt=2": "Vt=2 Vh=1"},
    "a threshold of 0": {"(0 4 0 10n 10n": "(-1 4 0 1u 1u", " Vt=2": ""},
    "edges of 0": {"10n 10n": "0 0"},
    "a weak drive": mosfet("NMOS(Vto=2.5 Kp=4)"),
    "saturation at the peak": mosfet("NMOS(Vto=2.5 Kp=2.45)"),
    "Ron as a label": mosfet("VDMOS(Vto=2 Kp=9 Rd=0.2 Rs=0.1 Ron=5m)", 9),
    "a level shifter": {
        SWITCH: "B1 h 0 V=V(sw)+2*V(g)|M1 in h sw sw f|.model f NMOS(Vto=2 Kp=0.6)"
    },
    "a blocking diode": {"68u": "6u", "0 2.5": "0 15"},
    "an outer default": {
        "Rload out 0 2.5": ".param r=1|X1 out 0 ld|.subckt ld a b params: r={r}|Rload a b {r}|.ends"
    },
    "modulo": {"0 2.5": "0 {9%4}"},
    "parallel inductors": {"68u": "200u|L2 out sw 100u ic=0"},
    "a pulse as the half bridge": {
        "Vin in 0 18\nVg g 0 PULSE(0 4": "Vsw sw 0 PULSE(0 18",
        f"{SWITCH}\nD1 0 sw junction\n": "",
    },
    "a totem pole on the input": {
        "Vin in 0 18": "Vin src 0 18|Rs src in 0.1|Cin in 0 22u",
        SWITCH: "B1 n 0 V=4-V(g)|Su in d n 0 closed|Sd d 0 g 0 closed|Rg d h 5|M1 sw h in in f",
        "": ".model f PMOS(Vto=-3 Kp=2)",
    },
}


@needs_ngspice
@pytest.mark.filterwarnings("ignore:.*(edge of 0|saturates)")
@pytest.mark.parametrize("name", SAME_AS_NGSPICE)
def test_the_default_reference_is_what_ngspice_settles_at(write, tmp_path, name):
    analysis = ".tran 0.5u 2m 0 10n uic|.meas tran mean avg v(out) from=1.9m to=2m|.end"
    changes = SAME_AS_NGSPICE[name]
    path = write(changes | {"": f"{changes.get('', '')}|{analysis}"})
    mean = float(re.search(r"mean\s*=\s*(\S+)", ngspice(tmp_path, path.read_text()))[1])
    assert pbcobs.from_netlist(path).example_reference == pytest.approx(mean, rel=0.006)
    assert mean != pytest.approx(pbcobs.from_netlist(write({})).example_reference, rel=0.01) or (
        name in ("parallel inductors", "a totem pole on the input")
    )


def random_expression(random, depth):
    if not depth:
        return random.choice(["2", "3", "1.5", "-2", "500m", "7"])
    left, right = (random_expression(random, random.integers(depth)) for _ in range(2))
    form = random.choice(
        [
            *(f"{{}}{sign}{{}}" for sign in "+-*/%<>"),
            "({}+{})",
            "min({},{})",
            "max({},{})",
            "{}*abs({})",
            "{}**2+{}",
            "{}^2^2-{}",
            "({}?{}:4)",
            "{}*floor({})",
        ]
    )
    return form.format(left, right)


@needs_ngspice
def test_random_expressions_against_ngspice(tmp_path):
    random = np.random.default_rng(0)
    texts = [random_expression(random, 4) for _ in range(300)]
    texts += ["-2**2", "7+-2**2", "2**3**2", "2**-1**2", "7\\2", "-7%4", "1<2<3", "3--2**2"]
    ours = {text: float(evaluate(text, None)) for text in texts}
    ours = {text: value for text, value in ours.items() if abs(value) < 1e12}
    lines = [f".param p{k}={{{text}}}" for k, text in enumerate(ours)]
    listed = ngspice(tmp_path, "\n".join(["t", *lines, ".control", "listing param", ".endc", ""]))
    theirs = {int(k): float(x) for k, x in re.findall(r"p(\d+) = (\S+)", listed)}
    assert len(theirs) > 200
    assert {text: theirs[k] for k, text in enumerate(ours)} == pytest.approx(ours, 1e-5, 1e-9)


def test_the_dialect_comes_from_the_file_or_the_caller(write):
    xor = {"0 2.5": "0 {3+(2^0)*(2^2)}"}
    with pytest.warns(UserWarning, match="simulators differ.*dialect=ltspice"):
        assert pbcobs.from_netlist(write(xor)).r_load == 7
    assert pbcobs.from_netlist(write(xor), dialect="ngspice").r_load == 7
    assert pbcobs.from_netlist(write(xor | {"": ".control|.endc"})).r_L1 == 0
    for path, options in ((xor | {"": ".backanno"}, {}), (xor, {"dialect": "ltspice"})):
        with pytest.warns(UserWarning, match="as in LTspice"):
            buck = pbcobs.from_netlist(write(path), **options)
        assert (buck.r_load, buck.r_L1) == (3, 1e-3)
    with pytest.raises(ValueError, match="dialect"):
        pbcobs.from_netlist(write({}), dialect="pspice")


@pytest.mark.filterwarnings("ignore:.*simulators differ")
def test_the_check_reads_the_file_in_the_callers_dialect(write, tmp_path, monkeypatch):
    load = ".param k=2|X1 out 0 ld r={7+-k**2}|.subckt ld a b r=1|Rload a b {r}|.ends"
    buck = pbcobs.from_netlist(path := write({"Rload out 0 2.5": load}), dialect="ltspice")
    assert buck.r_load == 3
    monkeypatch.setenv("PATH", str(tmp_path))
    assert compare_with_ngspice(path, buck, {}, "ltspice") == ("skip", "it is not installed")


def test_a_switchs_series_voltage(write):
    plain, dropping = (pbcobs.from_netlist(write(x)) for x in ({}, {"Vt=2": "Vt=2 Vser=1"}))
    lost = plain.steady_state(0.4).state[1] - dropping.steady_state(0.4).state[1]
    assert lost == pytest.approx(0.4 * 1.0, rel=0.05)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"68u": "68u flux=1"}, "L1: flux"),
        ({"10u\nRload": "10u Lser=5u|Rload"}, "C1: lser"),
        ({"Is=2u": "Is=2u Ikf=0.1"}, "D1: ikf"),
        ({"Is=2u": "Is=2u BV=5"}, "D1 blocks 17.9 V"),
        ({"Roff=1Meg": "Roff=50"}, "S1: roff"),
        ({"Vt=2": "Vt=2 Ilimit=1"}, "S1: ilimit"),
        ({"": ".options rshunt=10 reltol=1e-4"}, "option rshunt is"),
        ({"": ".step temp 0 100 50"}, "step temp.* is not read"),
        ({"": ".step param r 2 6 2", "0 2.5": "0 {r}"}, "r is stepped, and is taken as 2"),
        ({"0 2.5": "0 R = (time<1m ? 2.5 : 1)"}, "Rload varies in time"),
        (mosfet("NMOS(Vto=2 Kp=9 Theta=1)"), "M1: theta"),
        (mosfet("VDMOS(Vto=2 Ron=9m)"), "no Kp"),
        ({SWITCH: "E1 h in g 0 2|M1 sw h in in f|.model f NMOS(Vto=2 Kp=9)"}, "swapped"),
    ],
)
def test_nothing_is_ignored_in_silence(write, changes, named):
    with pytest.warns(UserWarning, match=named):
        pbcobs.from_netlist(write(changes))


@pytest.mark.parametrize(
    "changes",
    [
        {"Is=2u": "Is=2u Cjo=1n M=0.4 TT=5n BV=60 mfg=acme"},
        {"": ".op|.options reltol=1e-4 method=gear|.ic v(out)=1|.save v(out)"},
        {"": "Cx sw 0 0"},
        {"": "¥1 in 0 mon ¥ g ¥ ¥ OR"},
        {"": "Sb sw in sw in body|.model body SW(Ron=9m Vt=0)"},
        {"": "Vd d 0 9|Db d boot junction|Cb boot sw 100n|Rb boot 0 1Meg"},
    ],
)
def test_what_is_harmless_changes_nothing(write, changes):
    plain = pbcobs.from_netlist(write({})).parameters
    assert pbcobs.from_netlist(write(changes)).parameters == pytest.approx(plain)


def test_a_keyword_sets_a_parameter_that_only_step_defines(write):
    path = write({"": ".step param r list 2 6", "0 2.5": "0 {2*r}"})
    with pytest.warns(UserWarning, match="stepped"):
        assert pbcobs.from_netlist(path).r_load == 4
    assert pbcobs.from_netlist(path, r=5).r_load == 10


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (mosfet("NMOS(Vto=2 Kp=9)", 12, "0"), "source follower"),
        ({SWITCH: "M1 in g sw sw absent"}, "source follower"),
        ({SWITCH: "Q1 in g sw q|.model q NPN(Bf=100)"}, "emitter follower"),
        (mosfet("NMOS(Vto=5 Kp=9)"), "stays off"),
        (mosfet("NMOS(Vto=3 Kp=1)"), "0.5 A at most"),
        ({SWITCH: "M1 sw g in in p|.model p PMOS(Vto=-2 Kp=9)"}, "never turns off"),
    ],
)
def test_a_transistor_that_is_not_driven_fully_is_no_switch(write, changes, cause):
    with pytest.raises(NetlistError, match=f"line 4.*no switch.*{cause}"):
        pbcobs.from_netlist(write(changes))
    with pytest.warns(UserWarning, match="though|ideal|not modelled"):
        named = pbcobs.from_netlist(write(changes), switches=changes[SWITCH][:2])
    assert named.model().states == ("i_L1", "v_C1")


def test_a_filters_inductor_before_a_diode_is_no_leakage(write):
    path = write({"Rload out 0 2.5": "Lf out f 2u|D2 f bat junction|Vbat bat 0 6"})
    assert "i_Lf" in pbcobs.from_netlist(path, source="Vin").model().states


def test_includes(write, tmp_path):
    (tmp_path / "b.inc").write_text("R8 out 0 20\n.end\nC2 out 0 5u\n")
    (tmp_path / "b.lib").write_text(".lib one\n.param r=1\n.endl\n.lib two\n.param r=2\n.endl\n")
    path = write({"": ".include b.inc|.lib b.lib two", "0 2.5": "0 {r}"})
    buck = pbcobs.from_netlist(path)
    assert (buck.C2, buck.r_load) == (5e-6, 2)
    if shutil.which("ngspice"):
        assert compare_with_ngspice(path, buck, {})[0] == "ok"
    with pytest.raises(NetlistError, match="no section three; it has one, two"):
        pbcobs.from_netlist(write({"": ".lib b.lib three"}))


@needs_ngspice
@pytest.mark.filterwarnings("ignore:.*not read")
def test_ngspice_reads_what_is_not_read_here(write):
    path = write({"": ".options rshunt=5"})
    assert compare_with_ngspice(path, pbcobs.from_netlist(path), {})[0] == "FAIL"


@needs_ngspice
@pytest.mark.filterwarnings("ignore:.*ideal")
def test_absent_models_get_stand_ins(write):
    path = write(mosfet("D", 10) | {"sw fet": "sw IRF1", "sw junction": "sw MBR1"})
    verdict, text = compare_with_ngspice(path, pbcobs.from_netlist(path), {})
    assert (verdict, "stand-ins for IRF1, MBR1" in text) == ("ok", True), text


def test_an_n_and_a_p_mosfet_without_models_on_one_gate(write):
    boost = "L1 in sw 68u|M1 sw g 0 0 IRF1|M2 sw g out out IRF2"
    path = write({f"{SWITCH}\nD1 0 sw junction\nL1 sw out 68u": boost, "0 18": "0 2.4"})
    with pytest.warns(UserWarning, match="ideal"):
        assert pbcobs.from_netlist(path).example_reference == pytest.approx(2.4 / 0.6)


@pytest.mark.filterwarnings("ignore:.*ideal")
def test_a_hidden_switch_is_named_and_its_period_is_asked_for(write, capsys):
    path = write({SWITCH: "XU1 in sw fb 0 controller", "PULSE(0 4 0 10n 10n 3.99u 10u)": "4"})
    with pytest.raises(NetlistError, match=r"switch_nodes=.*L1 at sw-out"):
        pbcobs.from_netlist(path)
    with pytest.raises(NetlistError, match="nowhere"):
        pbcobs.from_netlist(path, switch_nodes="in,nowhere")
    assert stage_of(pbcobs.from_netlist(path, switch_nodes="in,SW")).period is None
    assert cli.main(["design", str(path), "--switch-nodes", "in,sw"]) == 1
    assert "give --dt" in capsys.readouterr().err
    abbreviated = ["--sw", "switch1", "--d", "10u"]
    assert cli.main(["check", str(path), "--switch-nodes", "in,sw", *abbreviated]) == 0
    assert capsys.readouterr().out.startswith("skip  ngspice")


def test_a_pulse_that_steps_the_load_gives_no_period(write):
    path = write({SWITCH: "S1 in sw hidden 0 closed", "3.99u 10u": "1m 2m"})
    buck = pbcobs.from_netlist(path)
    assert buck.example_period is None
    with pytest.warns(UserWarning, match="tell no period"):
        pbcobs.check(buck)


@pytest.mark.slow
def test_a_multiplier_whose_capacitors_even_out_within_a_period_is_regulated(write):
    cell = "L1 in sw 390u Rser=0.1|S1 sw 0 g 0 closed|D1 sw a junction|Ca a 0 27u Rser=20m|"
    cell += "D2 a b junction|Cb b sw 27u Rser=20m|D3 b out junction|C1 out 0 27u|Rload out 0 180\n"
    old = BUCK[BUCK.index(SWITCH) : BUCK.index(".model")]
    plant = pbcobs.from_netlist(write({old: cell, "Rs=50m": "Rs=10m"}))
    regulator = pbcobs.design(plant, 1e-5, 60, r_load=(180, 250))
    run = pbcobs.simulate(
        plant.replace(r_load=220),
        regulator.controller,
        regulator.observer,
        duration=0.15,
        pwm="center",
    )
    assert run.mean_output[-500:] == pytest.approx(60, rel=0.01)
