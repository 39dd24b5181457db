"""Symbols, blocks and multipliers are read as in LTspice, and an unread part never vanishes."""

import os
from pathlib import Path

import pytest

import pbcobs
from pbcobs import NetlistError
from pbcobs.netlists.ngspice import compare_with_ngspice
from reference.spice import needs_ngspice

FAULTS = Path(os.environ.get("PBCOBS_DATA", "absent/data")).parent / "circuits/faults"
PLATES, COIL, FET = [(16, 0), (16, 64)], [(16, 16), (16, 96)], [(48, 0), (0, 80), (48, 96)]
PINS = {"res": COIL, "ind": COIL, "nmos": FET, "voltage": [(0, 16), (0, 96)]}
PINS |= {"Misc\\\\jumper": [(-32, 64), (32, 64)]}
MODELS = ".model fet VDMOS(Vto=2 Kp=20 Rd=10m)\n.model dm D(Is=2u Rs=15m Cjo=100p)"
BOOST = {
    "V1": ("voltage", "in 0", "Value 9"),
    "L1": ("ind", "in sw", "Value 150u"),
    "M1": ("nmos", "sw g 0", "Value fet"),
    "D1": ("diode", "sw out", "Value dm"),
    "V2": ("voltage", "g 0", "Value PULSE(0 10 0 10n 10n 2.99u 10u)"),
    "C1": ("cap", "out 0", "Value 10u"),
    "R1": ("res", "out 0", "Value 20"),
}
NETLIST = f"""* boost.asc
V1 in 0 9
L1 in sw 150u
M1 sw g 0 0 fet
D1 sw out dm
V2 g 0 PULSE(0 10 0 10n 10n 2.99u 10u)
C1 out 0 10u
R1 out 0 20
{MODELS}
"""
BANK = ".subckt BANK a b\nC1 a b 22u\n.ends"


def sheet(parts, directives=MODELS):
    """Draw parts far apart, with a flag on each pin."""
    lines = ["Version 4", "SHEET 1 880 680"]
    for k, (name, (kind, nodes, *attributes)) in enumerate(parts.items()):
        pins = PINS.get(kind, PLATES if len(nodes.split()) == 2 else FET)
        flags = zip(pins, nodes.split(), strict=True)
        lines += [f"FLAG {1000 * k + x} {y} {node}" for (x, y), node in flags]
        lines += [f"SYMBOL {kind} {1000 * k} 0 R0", f"SYMATTR InstName {name}"]
        lines += [f"SYMATTR {attribute}" for attribute in attributes]
    return "\n".join(lines + [f"TEXT 0 500 Left 2 !{x}" for x in directives.splitlines()]) + "\n"


def symbol(*attributes):
    """Return one with the pins a and b, of which b is listed first."""
    pins = [
        f"PIN 16 {y} NONE 0\nPINATTR PinName {name}\nPINATTR SpiceOrder {order}"
        for y, name, order in [(64, "b", 2), (0, "a", 1)]
    ]
    return "\n".join(["Version 4", *(f"SYMATTR {x}" for x in attributes), *pins])


@pytest.fixture
def read(tmp_path):
    def read(text, files=None, **options):
        main = "a.asc" if text.startswith("Version") else "a.net"
        for name, content in {main: text, **(files or {})}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(content, "utf-8")
        return pbcobs.from_netlist(tmp_path / main, **options)

    return read


def capacitances(converter):
    return sorted(
        x
        for name, x in converter.parameters.items()
        if name.split("_")[-1][0] == "C" and name[0] != "r"
    )


@pytest.mark.parametrize("three", ["x3", "X3", "m=3"])
def test_a_multiplier_puts_parts_in_parallel_with_their_parasitics(read, three):
    text = NETLIST.replace("10u\nR1", f"33u Rser=90m {three} Rpar=3k\nR1")
    text = text.replace("150u", f"150u {three} Rser=60m").replace("0 20", f"0 60 {three}")
    found = read(text).parameters
    expected = {"C1": 99e-6, "r_C1": 0.03, "Rpar_C1": 1e3, "L1": 50e-6, "r_L1": 0.02, "r_load": 20}
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_a_multiplier_on_a_diode_or_a_transistor(read):
    short, long = (
        read(NETLIST.replace("0 fet", f"0 fet {x}").replace("out dm", f"out dm {x}"))
        for x in ("x2", "m=2")
    )
    assert short.parameters == long.parameters
    assert short.r_M1 == pytest.approx(read(NETLIST).r_M1 / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("more", "cause"), [("x2 m=3", "two mult"), ("x2 x3", "two mult"), ("m=-1", "positive")]
)
def test_a_doubtful_multiplier_is_refused(read, more, cause):
    with pytest.raises(NetlistError, match=cause):
        read(NETLIST + f"C2 out 0 1u {more}")


@pytest.mark.parametrize(
    "more",
    [
        "C2 out 0 1m m=0",
        "R2 out 0 1 m={fitted}\n.param fitted=0",
        "L2 in out 1u x0",
        f"X1 out 0 BANK m=0\n{BANK}",
        "@1 out 0 zm fstart=1k fend=20k",
        "&1 out 0 sw 0",
    ],
)
def test_what_is_not_fitted_or_only_measures_changes_nothing(read, more):
    assert read(NETLIST + more).parameters == read(NETLIST).parameters


def test_the_analyser_is_a_wire(read):
    text = NETLIST.replace("R1 out", "@1 out top delay=1m fstart=1k fend=20k\nR1 top")
    assert read(text).parameters == read(NETLIST).parameters


def test_line_ends_do_not_change_the_dialect(read):
    assert read(NETLIST.replace("\n", "\r")).r_L1 == 1e-3


def test_the_rarer_basic_symbols(read):
    parts = {
        "C1": ("Misc\\\\EuropeanCap", "out 0", "Value 10u"),
        "J1": ("Misc\\\\jumper", "far out"),
        "R1": ("res2", "far 0", "Value 20"),
    }
    assert read(sheet(BOOST | parts)).parameters == read(NETLIST).parameters


@pytest.mark.parametrize("library", ["bank.lib", "Parts/Caps/Bank.LIB"])
@pytest.mark.parametrize(
    "attributes",
    [
        ["SpiceModel bank.lib", "Value a label", "Value2 BANK"],
        ["SpiceModel bank.lib", "Value BANK"],
        ["ModelFile bank.lib", "SpiceModel BANK", "Value2 unused=1"],
    ],
)
def test_a_symbol_in_a_subfolder_brings_its_library(read, attributes, library):
    files = {"Parts/Caps/Bank.asy": symbol("Prefix X", *attributes), library: BANK}
    converter = read(sheet(BOOST | {"U1": ("parts\\\\caps\\\\bank", "out 0")}), files)
    assert capacitances(converter) == [10e-6, 22e-6]


BLOCKS = {
    "sub/bank.asy": symbol(),
    "sub/bank.asc": sheet({"X1": ("cell", "a b", "SpiceLine c={2*size}")}, ".param size=1u"),
    "sub/cell.asy": symbol(),
    "sub/cell.asc": sheet({"C1": ("cap", "a b", "Value {c}")}, ".param c=1") + "FLAG 16 0 OUT\n",
    "rectifier.asy": symbol(),
    "rectifier.asc": sheet({"D1": ("diode", "a b", "Value dm")}, ""),
}
WITH_BLOCKS = {name: part for name, part in BOOST.items() if name != "D1"} | {
    "X1": ("sub\\\\bank", "out 0"),
    "X2": ("sub\\\\bank", "out 0", "SpiceLine size=3u"),
    "X3": ("rectifier", "sw out", "Value a label"),
}


def test_blocks_nest_and_take_parameters(read):
    converter = read(sheet(WITH_BLOCKS), BLOCKS)
    assert capacitances(converter) == pytest.approx([2e-6, 6e-6, 10e-6])
    assert converter.v_X3_D1 == pytest.approx(read(NETLIST).v_D1)


@needs_ngspice
def test_ngspice_agrees_on_blocks_multipliers_and_the_analyser(read, tmp_path):
    parts = WITH_BLOCKS | {
        "L1": ("ind", "in sw", "Value 300u", "Value2 x2"),
        "C2": ("cap", "out 0", "Value 2u", "SpiceLine Rser=90m x3"),
        "C3": ("cap", "out 0", "Value 1m", "SpiceLine m=0"),
        "R1": ("res", "out 0", "Value 40"),
    }
    converter = read(sheet(parts, MODELS + "\n@1 out top fstart=1k fend=9k\nR2 top 0 40"), BLOCKS)
    verdict, text = compare_with_ngspice(tmp_path / "a.asc", converter, {})
    assert verdict == "ok", text


def test_an_error_in_a_block_names_its_own_file(read):
    broken = {"sub/cell.asc": sheet({"C1": ("cap", "a b", "Value -1u")}, "")}
    with pytest.raises(NetlistError, match=r"cell\.asc, line 5.*positive"):
        read(sheet(WITH_BLOCKS), BLOCKS | broken)


@pytest.mark.parametrize("step", [0, 1], ids=["in itself", "a long chain"])
def test_blocks_without_an_end_are_refused(read, step):
    files = {f"b{k}.asy": symbol() for k in range(13)}
    for k in range(13):
        files[f"b{k}.asc"] = sheet({f"X{n}": (f"b{k + step}", "a b") for n in range(9)}, "")
    with pytest.raises(NetlistError, match="nest more than 10 deep"):
        read(sheet(BOOST | {"X1": ("b0", "out 0")}), files)


@pytest.mark.parametrize(
    "more",
    [
        "X1 out 0 BANK",
        "X1 out esr BANK\nR2 esr 0 15m",
        "R2 out a 15m\nL2 a b 1n\nX1 b 0 BANK",
        "X1 out a BANK\nX2 a 0 BANK",
        "X1 out out 0 0 BANK",
        "X1 in 0 out 0 BANK",
        "X1 out far BANK\nR2 far 0 50",
    ],
)
def test_an_unread_part_that_may_carry_power_is_refused(read, more):
    with pytest.raises(NetlistError, match=r"X1 is in the power stage.*BANK.*bank\.lib could not"):
        read(NETLIST + ".lib bank.lib\n" + more)


@pytest.mark.parametrize(
    "more", ["X1 in out comp 0 CHIP\nC2 comp 0 1n", "X1 out a CHIP\nR2 a 0 10k", "X1 in 0 CHIP"]
)
def test_controllers_and_sensors_are_listed_as_unread(read, more):
    converter = read(NETLIST + more)
    assert converter.parameters == read(NETLIST).parameters
    assert "not read, and taken to draw no power: X1\n" in converter.summary


@pytest.mark.parametrize(
    ("name", "nodes"), [("M1", "sw g 0"), ("L1", "in sw"), ("D1", "sw out"), ("M2", "sw h out")]
)
def test_a_missing_symbol_is_named_with_its_file(read, name, nodes):
    with pytest.raises(NetlistError, match=rf'{name} .*Put "My part\.asy" beside'):
        read(sheet(BOOST | {name: ("Vendor\\\\My part", nodes)}))


def test_a_missing_upper_switch_is_named(read):
    buck = {"L1": ("ind", "sw out", "Value 47u"), "D1": ("diode", "0 sw"), "U1": ("FET", "in h sw")}
    with pytest.raises(NetlistError, match=r"^U1 .*FET\.asy"):
        read(sheet(BOOST | buck))


def test_a_missing_symbol_whose_pins_are_on_junctions_is_refused(read):
    rails = "".join(
        f"WIRE -984 {y} -900 {y}\nWIRE -984 {y} -2000 {y}\n"
        f"FLAG -900 {y} {node}\nFLAG -2000 {y} {node}\n"
        for y, node in [(0, "out"), (64, "0")]
    )
    with pytest.raises(NetlistError, match="U1 is in the power stage"):
        read(sheet(BOOST) + rails + "SYMBOL bank -1000 0 R0\nSYMATTR InstName U1\n")


@pytest.mark.skipif(not FAULTS.exists(), reason="needs the folder that PBCOBS_DATA names")
def test_outside_files():
    assert capacitances(pbcobs.from_netlist(FAULTS / "bank/boost.asc")) == [220e-6, 1e-3]
    tripled = pbcobs.from_netlist(FAULTS / "capacitor_x3.asc")
    assert (tripled.C1, tripled.r_C1) == pytest.approx((99e-6, 0.03))
    buck = pbcobs.from_netlist(FAULTS / "fra.net")
    assert (buck.v_in, buck.r_load, buck.example_reference) == pytest.approx((20, 3, 5.7), rel=0.01)
    with pytest.raises(NetlistError, match=r"^U1 .*MYFET\.asy"):
        pbcobs.from_netlist(FAULTS / "switch_symbol_missing.asc")
