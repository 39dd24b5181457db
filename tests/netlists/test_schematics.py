"""A schematic gives the converter of its netlist, however it lies on the sheet."""

import os
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pbcobs
from pbcobs import NetlistError, cli
from pbcobs.netlists.converter import stage_of

OUTSIDE = Path(os.environ.get("PBCOBS_DATA", "absent/data")).parent / "circuits/schematics"
TURNS = {  # each orientation as a matrix
    "R0": (1, 0, 0, 1),
    "R90": (0, -1, 1, 0),
    "R180": (-1, 0, 0, -1),
    "R270": (0, 1, -1, 0),
    "M0": (-1, 0, 0, 1),
    "M90": (0, 1, 1, 0),
    "M180": (1, 0, 0, -1),
    "M270": (0, -1, -1, 0),
}
# The capacitor's pins lie inside wires, and the gate's wire crosses the input's.
BOOST = r"""Version 4
SHEET 1 880 680
WIRE 96 0 0 0
WIRE 320 0 176 0
WIRE 560 0 384 0
WIRE 0 96 0 0
WIRE 256 96 256 0
WIRE 560 96 560 0
WIRE 208 176 -96 176
WIRE 0 256 0 160
WIRE 256 256 256 192
WIRE 464 256 464 64
WIRE 560 256 560 176
WIRE 560 256 -96 256
FLAG 128 256 0
FLAG 560 0 out
SYMBOL voltage 0 64 R0
SYMATTR InstName Supply
SYMATTR Value 9
SYMBOL ind 80 16 R270
WINDOW 0 32 56 VTop 2
SYMATTR InstName choke
SYMATTR Value 47µ
SYMBOL nmos 208 96 R0
SYMATTR InstName M1
SYMATTR Value fet
SYMBOL schottky 320 -16 M90
SYMATTR InstName D1
SYMBOL cap 448 0 R0
SYMATTR InstName C1
SYMATTR Value 22µ
SYMATTR SpiceLine Rser=20m
SYMBOL res 544 80 R0
SYMATTR InstName LOAD
SYMATTR Value {r}
SYMBOL voltage -96 160 R0
SYMATTR InstName V2
SYMATTR Value PULSE(0 8 0 9n 9n 2u 5u)
TEXT 0 320 Left 2 !.param r=12\n.model fet VDMOS(Vto=2 Kp=20)
TEXT 0 400 Left 2 ;.param r=1
"""
NETLIST = """* boost.asc
V§Supply in 0 9
L§choke in sw 47u
M1 sw g 0 0 fet
D1 sw out D
C1 out 0 22u Rser=20m
R§LOAD out 0 12
V2 g 0 PULSE(0 8 0 9n 9n 2u 5u)
.model fet VDMOS(Vto=2 Kp=20)
.model D D
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("schematics")

    def read(text, name="a.asc", encoding="cp1252", **options):
        (folder / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
        return pbcobs.from_netlist(folder / name, **options)

    read.folder = folder
    return read


def moved(text, turn, dx, dy):
    a, b, c, d = TURNS[turn]

    def point(x, y):
        return [str(a * int(x) + b * int(y) + dx), str(c * int(x) + d * int(y) + dy)]

    lines = []
    for words in map(str.split, text.splitlines()):
        if words[0] == "WIRE":
            words[1:] = point(*words[1:3]) + point(*words[3:])
        elif words[0] == "FLAG":
            words[1:3] = point(*words[1:3])
        elif words[0] == "SYMBOL":
            e, f, g, h = TURNS[words[4]]
            product = a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h
            words[2:] = *point(*words[2:4]), next(k for k, x in TURNS.items() if x == product)
        lines.append(" ".join(words))
    return "\n".join(lines)


def values(converter):
    return pytest.approx(found(converter))


def found(converter):
    return converter.parameters | {"reference": converter.example_reference}


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(TURNS)),
    st.integers(-9999, 9999),
    st.integers(-9999, 9999),
    st.sampled_from(["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
)
def test_it_is_its_netlist_in_any_position_and_encoding(read, turn, dx, dy, encoding):
    drawn = read(moved(BOOST, turn, dx, dy), encoding=encoding)
    assert found(drawn) == values(read(NETLIST, "a.net"))
    assert (drawn.L_choke, drawn.r_L_choke, drawn.example_period) == (47e-6, 1e-3, 5e-6)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(0, len(BOOST)), st.integers(0, 30), st.text(" \n-0189RM!;\\{x", max_size=4))
def test_a_damaged_one_gives_a_converter_or_a_reason(read, start, lost, added):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            outcome = read(BOOST[:start] + added + BOOST[start + lost :]).summary
        except NetlistError as error:
            outcome = str(error)
    assert len(outcome) > 20


def test_parts_go_by_their_names_in_the_schematic(read):
    assert read(BOOST, source="supply", load="LOAD", choke=1e-4).L_choke == 1e-4
    assert read(NETLIST, "a.net", source="V§Supply", load="R§LOAD").r_load == 12
    assert "load      LOAD" in read(BOOST).summary
    with pytest.raises(NetlistError, match=r"a\.asc, line 20.*positive.*choke"):
        read(BOOST.replace("47µ", "-47µ"))


def test_a_symbol_beside_the_file(read):
    own = BOOST.replace("SYMBOL ind", r"SYMBOL Vendor\\Choke")
    with pytest.raises(NetlistError, match=r"no loop|power stage"):
        read(own)
    pins = "PIN 16 96 NONE 0\nPINATTR SpiceOrder 2\nPIN 16 16 NONE 0\nPINATTR SpiceOrder 1\n"
    (read.folder / "choke.asy").write_text(f"Version 4\nSYMATTR Prefix L\n{pins}")
    assert found(read(own)) == values(read(BOOST))
    (read.folder / "choke.asy").unlink()


def test_an_unknown_symbol_is_listed_outside_the_stage_and_refused_inside(read):
    with pytest.warns(UserWarning, match=r"U1 \(LT1001\)"):
        beside = read(BOOST + "SYMBOL Opamps\\\\LT1001 900 900 R0\nSYMATTR InstName U1\n")
    assert found(beside) == values(read(BOOST))
    across = "WIRE 560 0 800 0\nWIRE 560 256 800 256\nSYMBOL Big 800 128 R0\nSYMATTR InstName C9\n"
    with pytest.raises(NetlistError, match="C9 is in the power stage"):
        read(BOOST + across)


def test_a_part_that_misses_its_wire_is_named(read):
    with pytest.warns(UserWarning, match="a pin of C2"):
        read(BOOST + "SYMBOL cap 500 0 R0\nSYMATTR InstName C2\nSYMATTR Value 1m\n")


def test_the_limit_of_size(read):
    with pytest.raises(NetlistError, match="more than 5000 parts"):
        read(BOOST + "SYMBOL res 0 0 R0\n" * 5000)
    with pytest.raises(NetlistError, match="directions"):
        read(BOOST + "".join(f"WIRE 900 0 {901 + k} 1\n" for k in range(99)))


def test_a_command_takes_one(read, capsys):
    read(BOOST)
    assert cli.main(["check", str(read.folder / "a.asc")]) == 0
    assert "period 5 µs" in capsys.readouterr().out


@pytest.mark.skipif(not OUTSIDE.exists(), reason="other people's schematics are not at hand")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "states", "period", "gain"),
    [
        ("boost_bidirectional", 2, 20e-6, lambda u: 1 / (1 - u)),
        ("boost_switch_in_ic", 4, None, lambda u: 1 / (1 - u)),
        ("boost_two_mosfets", 2, 10e-6, lambda u: 1 / (1 - u)),
        ("buck_comparator", 2, 5e-6, lambda u: u),
        ("buck_driver", 2, 10e-6, lambda u: u),
        ("buck_oscillator", 2, None, lambda u: u - 0.06 * (1 - u)),
        ("flyback", 2, 25e-6, lambda u: u / (1 - u) / 3**0.5),
        ("sepic", 4, 3.33e-6, lambda u: u / (1 - u) - 0.26),
    ],
)
def test_other_peoples_schematics(name, states, period, gain):
    hidden = {"switch_nodes": "N001,0"} if name == "boost_switch_in_ic" else {}
    converter = pbcobs.from_netlist(OUTSIDE / f"{name}.asc", **hidden)
    assert (converter.model().n, converter.example_period) == (states, pytest.approx(period))
    ideal = converter.v_in * gain(stage_of(converter).duty or 0.5)
    assert converter.example_reference == pytest.approx(ideal, rel=0.06)
    if (netlist := OUTSIDE / f"{name}.net").exists():
        assert found(converter) == values(pbcobs.from_netlist(netlist))
