"""Circuits as engineers draw them give the converters that they are."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest

import pbcobs
from pbcobs import NetlistError
from pbcobs.netlists.converter import stage_of

COMMON = """
Vin in 0 12
Vg g 0 PULSE(0 10 0 1n 1n 3.999u 10u)
Vn n 0 PULSE(0 10 4.05u 1n 1n 5.899u 10u)
.model on SW(Ron=0.05 Vt=5)
.model wire SW(Ron=0 Vt=5)
.model d D(Vfwd=0.5 Ron=0)
.model nfet VDMOS(Rd=10m Kp=1e4 Vto=2)
.model pfet VDMOS(pchan Rd=10m Kp=1e4 Vto=-2 Ron=10m)
"""
OUT = "Co out 0 100u Rser=0.02|Rload out 0 10|"
FILTER = "L1 sw out 100u Rser=0.1|" + OUT
BUCK = "S1 in sw g 0 on|D1 0 sw d|" + FILTER
FLYBACK = "Lp in sw 400u|S1 sw 0 g 0 on|Ls 0 b 100u|D1 b out d|K1 Lp Ls 1|" + OUT
CLAMP = "Dc sw c d|Cc c in 47n|Rc c in 10k|"
OUTSIDE = Path(os.environ.get("PBCOBS_DATA", "absent/data")).parent / "circuits/outside"


@pytest.fixture
def read(tmp_path):
    def read(lines, **options):
        (tmp_path / "a.cir").write_text("title\n" + lines.replace("|", "\n") + COMMON)
        return pbcobs.from_netlist(tmp_path / "a.cir", **options)

    return read


def volts(converter, duty=0.4):
    duties = np.full(stage_of(converter).m, duty)
    return converter.model().output("v_out", duties) @ converter.steady_state(duties).state


def duties(converter):
    return {switch.name: switch.duty for switch in stage_of(converter).of_kind("S")}


ONE = dict(L=1e-4, C=1e-4, r_L=0.1, r_C=0.02)
TWO = dict(L1=1e-4, L2=2e-4, C1=1e-5, C2=1e-4, r_L1=0.1, r_L2=0.2, r_C2=0.02)
L1, L2 = "100u Rser=0.1", "200u Rser=0.2"
BUILT_IN = {
    "buck": (ONE, BUCK),
    "boost": (ONE, f"L1 in sw {L1}|S1 sw 0 g 0 on|D1 sw out d|{OUT}"),
    "cuk": (TWO, f"L1 in a {L1}|S1 a 0 g 0 on|C1 a b 10u|D1 b 0 d|L2 b out {L2}|{OUT}"),
    "quadratic": (
        TWO,
        f"L1 in a {L1}|Da a b d|Db a c d|C1 b 0 10u|L2 b c {L2}|S1 c 0 g 0 on|Dc c out d|{OUT}",
    ),
}


@pytest.mark.parametrize(
    ("name", "drop"), [*((x, 0.5) for x in BUILT_IN), ("buck", 0), ("boost", 0), ("cuk", 0)]
)
def test_the_built_in_converters(read, name, drop):
    values, lines = BUILT_IN[name]
    ours = read(lines if drop else lines.replace("D1", "S2").replace(" d|", " n 0 wire|"))
    theirs = pbcobs.example(name).replace(**values, r_load=10, v_in=12, r_on=0.05, v_diode=drop)
    found, wanted = (
        (m.J, m.R, m.Q, m.G @ m.E, m.outputs["v_out"]) for m in (ours.model(), theirs.model())
    )
    for a, b in zip(found, wanted, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-12, atol=1e-13)


FLOATING = "Vh h sw PULSE(0 10 0 1n 1n 3.999u 10u)|"
HIGH_SIDES = [
    "E1 h 0 g 0 2|M1 in h sw sw nfet",
    FLOATING + "Rg h gh 4.7|Rp gh sw 10k|M1 in gh sw sw nfet|Db sw in d",
    FLOATING + "Rg h gh 4.7|Cgd gh in 100p|Cgs gh sw 1n|M1 in gh sw sw nfet",
    FLOATING + "M1 in h s s nfet|Rs s sw 1m",
    "E1 h sw g 0 1|M1 in h sw sw nfet",
    "B1 h sw V=if(v(g)>5, 10, 0)|M1 in h sw sw nfet",
    "E1 h 0 n 0 1.2|M1 sw h in in pfet",
    "Vh h in PULSE(0 -10 0 1n 1n 4u 10u)|M1 sw h in in pfet",
    FLOATING + "M1 in h sw sw nfet|Dboot in boot d|Cboot boot sw 100n|XU1 boot sw n9 n8 driver",
]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("high", HIGH_SIDES)
def test_a_synchronous_buck(read, high, order):
    low = "Rl n gl 2|M2 sw gl 0 0 nfet|D2 0 sw d"
    buck = read("|".join([high, low, FILTER][::order]))
    assert duties(buck) == {"M1": 1, "M2": -1}
    assert stage_of(buck).duty == pytest.approx(0.4, abs=0.011)
    assert volts(buck) == pytest.approx(4.8 / 1.011, rel=1e-3)


@pytest.mark.parametrize("order", [1, -1])
def test_a_synchronous_boost(read, order):
    lines = [
        "M1 sw g s s nfet|Rs s 0 5m|D1 s sw d",
        "E1 h sw n 0 1|M2 out h sw sw nfet|D2 sw out d",
    ]
    boost = read("|".join([*lines[::order], f"L1 in sw {L1}", OUT]))
    assert duties(boost) == {"M1": 1, "M2": -1}
    assert volts(boost) == pytest.approx(19.37, rel=3e-3)


def test_an_unknown_transistor_on_the_input_rail_is_a_pmos(read):
    with pytest.warns(UserWarning, match="ideal"):
        buck = read("M1 sw n in in IRF9540|M2 sw n 0 0 nfet|" + FILTER)
    assert duties(buck) == {"M1": 1, "M2": -1}


@pytest.mark.parametrize(
    "control",
    [
        "XU1 in h l fb 0 controller|Rp l 0 10k|Rq h sw 10k",
        "Vr r 0 1|E1 e 0 r fb 1e4|Rf e x 10k|Cf x fb 1n|B1 h sw V=v(e)>v(g)|B2 l 0 V=v(e)<v(g)",
    ],
)
@pytest.mark.parametrize("switches", [None, "m1"])
def test_gates_from_a_controller(read, control, switches):
    lines = "M2 sw l 0 0 nfet|M1 in h sw sw nfet|R1 out fb 40k|R2 fb 0 10k|" + FILTER
    with pytest.warns(UserWarning, match="drive of M. is unknown|cannot be traced"):
        buck = read(lines + control, switches=switches)
    assert duties(buck) == {"M1": 1, "M2": -1}
    assert (stage_of(buck).duty, len(buck.model().states)) == (None, 2)


def test_gates_that_do_not_take_turns(read):
    with pytest.raises(NetlistError, match=r"line 2.*both on for 40%"):
        read("M1 in g sw sw nfet|M2 sw g 0 0 nfet|" + FILTER)


@pytest.mark.parametrize(
    "lines",
    [
        BUCK + "Cin in 0 10u Rser=5m|Rbleed in 0 1k",
        BUCK + "Rs sw x 10|Cs x 0 1n|Cds in sw 200p",
        BUCK + "Rs sw x 10|Cs x 0 100n",
        BUCK + "R1 out fb 400k|R2 fb 0 100k|Cff out fb 22p|E1 e 0 fb 0 -9|Rf e fb 1k",
        BUCK.replace("100u Rser=0.02", "50u Rser=0.04|C2 0 out 50u Rser=0.04"),
        BUCK.replace("sw out 100u", "sw x 60u|L2 out x 40u"),
        BUCK.replace("L1 sw", "Vs sw x 0|L1 x").replace("D1 0", "Vd 0 y DC 0|D1 y"),
        BUCK.replace("S1 in", "Lstray in x 300n|S1 x"),
        BUCK.replace("S1 in", "Lstray in x 300n|Cds x sw 1n|S1 x"),
    ],
)
def test_what_does_not_change_a_buck(read, lines):
    ours, plain = read(lines).model(), read(BUCK).model()
    for name in "JRGQ":
        np.testing.assert_allclose(getattr(ours, name), getattr(plain, name), 1e-9, 1e-5)


def test_a_capacitors_lead_makes_no_tank(read):
    buck = read(BUCK.replace("Co out 0 100u Rser=0.02", "Lesl out x 5n|Co x 0 100u"), output="out")
    assert buck.model().states == ("i_L1", "v_Co")


def test_unlike_capacitors_and_parallel_resistances(read):
    buck = read(BUCK.replace("=0.1", "=0.1 Rpar=50k") + "C2 out 0 470u Rser=0.2")
    assert (buck.model().states, buck.Rpar_L1) == (("i_L1", "v_Co", "v_C2"), 5e4)


@pytest.mark.parametrize("gate", ["PULSE(0 10 1m)", "PULSE(0 10 1m 1u 1u 1m 2m)", "PWL(0 0 1m 9)"])
def test_a_switch_that_steps_the_load(read, gate):
    with pytest.warns(UserWarning, match="S2 only steps"):
        buck = read(BUCK + f"S2 out x q 0 on|R2 x 0 5|Vq q 0 {gate}")
    assert volts(buck) == pytest.approx(volts(read(BUCK)))


@pytest.mark.parametrize("k", [0.5, 0.98])
def test_a_sepic_with_coupled_inductors(read, k):
    lines = f"L1 in a {L1}|S1 a 0 g 0 on|C1 a b 10u|L2 0 b {L1}|D1 b out d|{OUT}"
    sepic = read(lines + f"K1 L1 L2 {k}")
    assert np.linalg.inv(sepic.model().Q)[0, 2] == pytest.approx(k * 1e-4)
    assert volts(sepic) == pytest.approx(volts(read(lines)))


ISOLATED = FLYBACK.replace("Ls 0", "Ls ret").replace("out 0", "ret out")


@pytest.mark.parametrize("lines", [FLYBACK, ISOLATED, ISOLATED + "Ri ret 0 1Meg|Cy ret in 1n"])
def test_a_flyback(read, lines):
    flyback = read(lines)
    assert len(flyback.model().states) == 2
    assert volts(flyback) == pytest.approx(3.5, rel=5e-3)


@pytest.mark.parametrize(
    "lines",
    [
        FLYBACK + CLAMP,
        FLYBACK.replace("Ls 1", "Ls 0.99"),
        FLYBACK.replace("Ls 1", "Ls 0.99") + CLAMP,
        FLYBACK.replace("Ls 1", "Ls 0.99") + "Dc sw c d|Dz in c d",
        FLYBACK.replace("Lp in", "Lk in p 8u|Lp p") + CLAMP,
    ],
)
def test_a_flybacks_leakage_and_clamp_are_left_out(read, lines):
    with pytest.warns(UserWarning, match="clamp|leakage"):
        assert volts(read(lines)) == pytest.approx(volts(read(FLYBACK)))


def test_a_current_sink(read):
    buck = read(BUCK.replace("Rload out 0 10", "I1 out 0 2"))
    assert volts(buck) == pytest.approx(4.8 - 0.3 - 2 * (0.1 + 0.4 * 0.05))


def phases(cell, delay):
    gates = "Va{k} a{k} 0 PULSE(0 10 {t}u 1n 1n 4.95u 10u)|Eb{k} b{k} 0 VALUE={{10-v(a{k})}}|"
    return "".join((gates + cell).format(k=k, t=k * delay) for k in range(2)) + OUT


BUCK_CELL = "Sl{k} s{k} 0 b{k} 0 on|Sh{k} in s{k} a{k} 0 on|L{k} s{k} out 47u Rser=0.1|"
BOOST_CELL = "L{k} in s{k} 47u Rser=0.1|Sh{k} s{k} 0 a{k} 0 on|D{k} s{k} out d|"


@pytest.mark.filterwarnings("ignore:.*phases share")
@pytest.mark.parametrize(("cell", "reference"), [(BUCK_CELL, 5), (BOOST_CELL, 20)])
def test_interleaved_phases(read, cell, reference):
    converter = read(phases(cell, 5))
    assert (duties(converter)["Sh0"], duties(converter)["Sh1"]) == (1, 2)
    state = converter.equilibrium(reference).state
    assert state[0] == pytest.approx(state[1])
    assert converter.model().shifts == (0, 0.5)
    assert read(phases(cell, 0)).model().m == 1


@pytest.mark.filterwarnings("ignore:.*cannot be traced")
def test_a_four_switch_buck_boost(read):
    lines = f"S1 in a g 0 on|S2 a 0 n 0 on|L1 a b {L1}|S4 b out n 0 on|S3 b 0 g 0 on|{OUT}"
    assert duties(read(lines)) == {"S1": 1, "S2": -1, "S3": 1, "S4": -1}
    unknown = lines.replace(" g ", " x ").replace(" n ", " y ")
    with pytest.raises(NetlistError, match=r"line 2.*switches="):
        read(unknown)
    assert volts(read(unknown, switches=["S1", "S3"])) == pytest.approx(volts(read(lines)))
    assert read(unknown, switches=[["S1", "~S2"], ["S3", "~S4"]]).model().m == 2


def test_the_options_that_errors_ask_for(read):
    lines = BUCK.replace("Rload", "Ra").replace("out", "x") + "L2 x y 10u|C2 y 0 47u|Rb y 0 20"
    with pytest.raises(NetlistError, match=r"Ra.*line 6.*Rb.*output="):
        read(lines)
    assert read(lines, output="V(Y)").r_load == read(lines, load="rb").r_load == 20
    for output in ("in", "sw", "nowhere"):
        with pytest.raises(NetlistError, match="output"):
            read(lines, output=output)
    charger = BUCK + "Rb out bat 1|Vbat bat 0 4"
    with pytest.raises(NetlistError, match=r"Vbat.*line 8.*source="):
        read(charger)
    assert read(charger, source="vin").v_in == read(charger, load="Vbat").v_in == 12


def test_values_by_their_own_names(read):
    buck = read(BUCK.replace("out 100u", "out {size}") + ".param size=1m", SIZE=2e-4, rload=5)
    assert (buck.L1, buck.r_load) == (2e-4, 5)
    assert buck.replace(Vin=20, co=1e-5) == buck.replace(v_in=20, Co=1e-5)
    assert pickle.loads(pickle.dumps(buck)) == buck
    assert read(BUCK + ".param Rload=3", Rload=7).r_load == 7
    assert read(BUCK.replace("0 10|", "0 {2*Rload}|") + ".param Rload=3", Rload=7).r_load == 14
    with pytest.raises(TypeError, match="L9"):
        read(BUCK, L9=1)


@pytest.mark.skipif(not OUTSIDE.exists(), reason="other people's netlists are not at hand")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "output", "reference"),
    [
        ("boost_ltspice.net", None, 15.2),
        ("buck_boost_kicad.net", None, -32.6),
        ("interleaved_buck.cir", None, 13),
        ("three_converters.net", "out_boost", 60.2),
        ("three_converters.net", "out_buck", 7.1),
        ("three_converters.net", "out_inv", -52.2),
    ],
)
def test_other_peoples_netlists(name, output, reference):
    converter = pbcobs.from_netlist(OUTSIDE / name, output=output)
    assert converter.example_reference == pytest.approx(reference, rel=0.01)
