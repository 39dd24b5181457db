"""Gates behind drivers, loads of several parts, and what the check with ngspice may fail."""

import pytest

import pbcobs
from pbcobs import NetlistError
from pbcobs.netlists.converter import stage_of
from pbcobs.netlists.ngspice import compare_with_ngspice
from reference.spice import needs_ngspice

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BOOST = """* a boost
V1 in 0 9
L1 in sw 150u Rser=50m
M1 sw g 0 0 fet
D1 sw out dm
C1 out 0 47u
.model fet VDMOS(Vto=2 Kp=20 Rd=10m Cjo=20p Cgs=20p)
.model pfet VDMOS(pchan Vto=-2 Kp=1)
.model qn NPN(Bf=150)
.model qp PNP(Bf=150)
.model dm D(Is=2u Rs=15m)
.model ls SW(Ron=10m Vt=0.5)
"""
PULSE = "Vp p 0 PULSE(0 9 0 10n 10n 2.99u 10u)|"
GATE, LOAD = PULSE.replace(" p ", " g "), "R1 out 0 20|"
INVERTER = "Rb p b 2.2k|Q1 g b 0 qn|Rp in g 330|"
STEP = "Vc c 0 PULSE(0 1 2m 1u 1u 1m 2m)|"


@pytest.fixture
def write(tmp_path):
    def write(lines, *changes):
        text = BOOST + lines
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "a.cir").write_text(text.replace("|", "\n") + "\n")
        return tmp_path / "a.cir"

    return write


def verdict(path, **wrong):
    return compare_with_ngspice(path, pbcobs.from_netlist(path).replace(**wrong), {})[0]


@pytest.mark.parametrize(
    ("driver", "duty"),
    [
        (INVERTER, 0.7),
        ("Vcc cc 0 12|" + INVERTER.replace(" in ", " cc "), 0.7),
        ("M2 g p 0 0 fet|Rp in g 330", 0.7),
        ("M2 d p 0 0 fet|M3 d p in in pfet|Rg d g 5", 0.7),
        ("Rb p b 2k|Q1 g b in qp|Rp g 0 330", 0.7),
        ("Q1 in p e qn|Q2 0 p e qp|Rg e g 5", 0.3),
        ("M2 n p 0 0 fet|Rn in n 1k|M3 g n 0 0 fet|Rp in g 330", 0.3),
        ("M2 n p 0 0 fet|Rn in n 1k|Q1 in n e qn|Q2 0 n e qp|Rg e g 5", 0.7),
    ],
)
def test_a_drivers_polarity_is_followed(write, driver, duty):
    boost = pbcobs.from_netlist(write(PULSE + LOAD + driver))
    assert stage_of(boost).duty == pytest.approx(duty, abs=2e-3)
    assert boost.example_reference == pytest.approx(9 / (1 - duty), rel=0.07)


@pytest.mark.parametrize("driver", ["XU1 p g in 0 driver", INVERTER.replace("qn", "absent")])
def test_an_unknown_driver_gives_a_period_and_no_duty(write, driver):
    with pytest.warns(UserWarning, match="duty is unknown"):
        stage = stage_of(pbcobs.from_netlist(write(PULSE + LOAD + driver)))
    assert (stage.period, stage.duty) == (pytest.approx(1e-5), None)


@pytest.mark.parametrize("node", ["out", "n7"])
@pytest.mark.parametrize(
    ("load", "ohms"),
    [
        ("R1 out t 18|R2 t 0 2", 20),
        ("R1 out t 36|R2 out t 36|R3 t u 1|R4 u 0 1", 20),
        ("R1 out t 18|R2 t 0 2|Rb out 0 100k|R3 out fb 90k|R4 fb 0 10k", 20),
        (STEP + "R1 out t 20|S1 t 0 c 0 ls", 20.01),
        (STEP + "R1 out t 18|R2 t 0 2|R3 out u 5|S1 u 0 c 0 ls", 20),
    ],
)
def test_a_load_of_several_parts(write, load, ohms, node):
    path = write(GATE + load, ("out", node))
    for options in ({}, {"output": f"V({node})"}):
        boost = pbcobs.from_netlist(path, **options)
        assert (boost.r_load, boost.example_period) == (ohms, pytest.approx(1e-5))
        assert boost.example_reference == pytest.approx(12.4, rel=0.01)


@pytest.mark.parametrize("switches", [None, "M1"])
def test_a_load_step_beside_a_controller_is_no_complement(write, switches):
    path = write(LOAD + STEP + "XU1 g out in 0 chip|R2 out a 40|S1 a 0 c 0 ls")
    with pytest.warns(UserWarning, match="S1 only steps"):
        boost = pbcobs.from_netlist(path, switches=switches)
    assert (boost.r_load, boost.v_in, boost.example_period) == (20, 9, None)
    assert [switch.name for switch in stage_of(boost).of_kind("S")] == ["M1"]
    assert "S1 is held off" in boost.summary


@pytest.mark.parametrize(
    "other",
    [
        "R2 out a 40|S1 a 0 c 0 ls",
        "L2 in b 150u Rser=50m|S1 b 0 c 0 ls|D2 b out dm",
        "S1 sw 0 c 0 ls",
    ],
    ids=["load", "second phase", "parallel"],
)
def test_a_switch_that_is_not_named_must_be_able_to_take_turns(write, other):
    with pytest.raises(NetlistError, match=r"S1 .*takes turns"):
        pbcobs.from_netlist(write(f"{LOAD}XU1 g c out 0 chip|{other}"), switches="M1")


FAST = ("150u Rser=50m", "2.2u Rser=12m"), ("47u", "120u")


@needs_ngspice
@pytest.mark.parametrize(
    "switch",
    ["M1 sw g 0 0 absent", "M1 sw g 0 0 fet", "S1 sw 0 g 0 s|.model s SW(Ron=1m Von=4 Voff=0)"],
)
def test_slow_edges_pass_and_a_misreading_behind_them_fails(write, switch):
    lines = "Vg g 0 PULSE(0 5 0 200n 200n 2u 4u)|R1 out 0 5"
    path = write(lines, *FAST, ("M1 sw g 0 0 fet", switch))
    assert verdict(path) == "ok"
    assert verdict(path, v_in=9.3) == verdict(path, C1=100e-6) == "FAIL"


@needs_ngspice
def test_a_slow_gate_is_warned_of_and_fails_only_beyond_its_effect(write):
    path = write(PULSE + LOAD + "Rg p g 100|Cg g 0 3n")
    with pytest.warns(UserWarning, match="slow edges"):
        assert verdict(path) == "skip"
    assert verdict(path, v_in=18) == "FAIL"


@needs_ngspice
def test_an_inverting_driver_agrees(write):
    assert verdict(write(PULSE + LOAD + INVERTER)) == "ok"


@needs_ngspice
def test_a_diode_in_discontinuous_conduction_is_taken_at_its_true_current(write):
    path = write(GATE + "R1 out 0 820", ("150u", "22u"))
    peak = 9 * 3e-6 / 22e-6
    assert pbcobs.from_netlist(path).r_D1 == pytest.approx(0.015 + 0.02586 / (peak / 2), rel=0.02)
    assert verdict(path) == "ok"
