"""However a netlist is written, it gives the same converter or says what is wrong."""

import contextlib
import time
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pbcobs
from pbcobs import NetlistError

BUCK = """A buck
Vin in 0 24
S1 in sw g 0 sw
D1 0 sw d
L1 sw out 100u Rser=0.1
C1 out 0 47u
Rload out 0 6
Vg g 0 PULSE(0 1 0 1n 1n 4u 10u)
.model sw SW(Ron=0.05 Vt=0.5)
.model d D(Vfwd=0.5 Ron=0.01)
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "a.cir").write_bytes(text.encode(encoding))
        return pbcobs.from_netlist(tmp_path / "a.cir", **options)

    return read


@pytest.mark.parametrize(
    ("word", "ohms"),
    [
        ("6M", 6e-3), ("2Meg", 2e6), ("1k2", 1200), ("4R7", 4.7), ("6Ohm", 6), ("6Ω", 6),
        (".5e1", 5), ("{ 2 * (1 + 2) }", 6), ("'2*3'", 6), ("{sqrt(36)}", 6), ("{2*{3}}", 6),
        ("{max(1, pow(2, 3))}", 8), ("{-2**2 + 10}", 6), ("{1 > 2 ? 3 : 4}", 4), ("R = 6", 6),
        ("12 m=2", 6), ("6 noiseless", 6), ("{1200000000*1n2}", 1.44), ("6 tc=0,0", 6),
    ],
)  # fmt: skip
def test_values(read, word, ohms):
    assert read(BUCK.replace("0 6", f"0 {word}")).r_load == pytest.approx(ohms)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
def test_encodings(read, encoding):
    assert read(BUCK.replace("0u", "0µ").replace("\n", "\r\n"), encoding) == read(BUCK)


@pytest.mark.parametrize(("comment", "encoding"), [("Дроссель", "cp1251"), ("变换器", "gbk")])
def test_comments_in_a_foreign_code_page(read, comment, encoding):
    assert read(BUCK + f"* {comment * 4}\n" * 9, encoding) == read(BUCK)


def test_a_long_comment_that_is_not_ascii(read):
    assert read(f"* {'═' * 99}\n" * 50 + BUCK.replace("A buck", "")) == read(BUCK)


def test_another_encoding_is_named(read):
    with pytest.raises(NetlistError, match=r"a\.cir: it is not text in UTF-8.*Save it as UTF-8"):
        read(BUCK + "* 測定、一\n", "shift_jis")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("100u", "100μH"),
        ("out 100u", "out ; why\n* more\n\n  + 100u $ why\n+"),
        ("0 24", "GND DC 24V AC 1"),
        ("0 24", "0 dc=24"),
        ("in 0 24", "0 in -24"),
        ("0 6\n", "0 {a}\n.PARAM A = 2 * b, b=3\n"),
        ("4u 10u)", "on period)\n.param on=4u period=10u"),
        ("A buck", "Vin 24 V buck"),
        ("A buck", ".title buck"),
        ("6\n", "6\n.control\nshell false\n.endc\n.tran 1m\n"),
        ("Ron=0.01)\n", "Ron=0.01)\n.end\nrubbish"),
    ],
)
def test_spellings(read, old, new):
    other, plain = read(BUCK.replace(old, new)), read(BUCK)
    assert (other.parameters, other.example_period) == (plain.parameters, plain.example_period)


@pytest.mark.parametrize("first", ["C2 out 0 10u", ".param x=1"])
def test_a_first_line_that_is_no_title(read, first):
    with pytest.warns(UserWarning, match="line 1"):
        assert ("C2" in read(BUCK.replace("A buck", first)).parameters) == (first[0] == "C")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("47u", "47 u", "line 6: expected one value"),
        ("47u", "4,7u", "line 6: expected one value"),
        ("47u", "-47u", "line 6.*positive"),
        ("47u", "", "line 6"),
        ("0 24", "0 2,4", "line 2: expected one value"),
        ("0 24", "0 DC 2,4", "line 2: expected one value"),
        ("0 6", "0 0", "line 7"),
        ("47u", "{x}", "line 6.*'x' is not a defined"),
        ("47u", "{x}\n.param x=y y=x", "line 6.*defined by itself"),
        ("47u", "{1/0}", "line 6"),
        ("47u", "{__import__('os')}", "line 6"),
        ("47u", "{" + "(" * 999 + "}", "at most"),
        ("47u", "47u\nc1 out 0 1u", "another"),
        ("47u", "47u\nK1 L1 L9 1", "no inductor L9"),
        ("47u", "47u\nK1 L1 1", "two or more"),
        ("47u", "47u\nB1 out 0 I=1", "line 7.*no part that can be modelled"),
        ("47u", "47u\nXC2 out 0 absent", "line 7.*include its library"),
        ("47u", "47u\n.subckt x a", "no .ends"),
        ("47u", "47u\n.include a.cir", "line|nest"),
        ("D1 0 sw", "D1 sw 0", "diode|output"),
        ("A buck", "Version 4\nSHEET 1 880 680", "line 3: cannot read"),
    ],
)
def test_faults(read, old, new, message):
    with pytest.raises(NetlistError, match=message):
        read(BUCK.replace(old, new))


def test_nested_subcircuits(read):
    library = """.global rail
.subckt choke a b params: L=1u
L1 a b {L} Rser={r}
.ends
.subckt filter a b size=1
.param r=0.2
X1 a b choke L={size*50u}
C1 rail 0 10u
.ends
"""
    text = BUCK.replace("L1 sw out 100u Rser=0.1", "XF sw out filter size=3\nVs rail out 0")
    buck = read(text + library)
    assert (buck.XF_X1_L1, buck.r_XF_X1_L1, buck.XF_C1) == pytest.approx((150e-6, 0.2, 10e-6))


@pytest.mark.parametrize("line", ['.lib "My Parts.lib" slow', r".lib C:\x\MY PARTS.LIB Slow"])
def test_library_sections(read, tmp_path, line):
    sections = ".lib slow\n.inc slow.inc\n.endl\n.lib fast\n.param r=1\n.endl\n"
    (tmp_path / "My Parts.lib").write_text(sections)
    (tmp_path / "slow.inc").write_text(".param r=9")
    assert read(BUCK.replace("0 6", "0 {r}") + line).r_load == 9


@pytest.mark.parametrize("name", ["absent.lib", "secret.lib"])
def test_an_unknown_part_is_ideal(read, tmp_path, name):
    (tmp_path / "secret.lib").write_bytes(b"\r\n<Binary File>\r\n\x1a\0\1")
    with pytest.warns(UserWarning, match=f"ideal.*{name}.*D1"):
        assert read(BUCK.replace("sw d\n", f"sw MBR340\n.lib {name}\n")).v_D1 == 0


DOUBLING = "".join(f".subckt s{k} a\n" + f"X1 a s{k + 1}\n" * 9 + ".ends\n" for k in range(8))
EXCESSES = {
    "bytes": "* filler\n" * 300_000,
    "doubling": f"X1 in s0\n{DOUBLING}",
    "text": f"X1 in s0\n{DOUBLING}.subckt s8 a\n" + ".param a=1\n" * 9999 + ".ends",
    "recursion": "X1 in s\n.subckt s a\nX1 a s\n.ends",
    "includes": ".inc absent\n" * 9999,
    "ladder": "".join(f"Ra{k} out n{k} 1\nCa{k} n{k} 0 1u\n" for k in range(2000)),
}


@pytest.mark.parametrize("name", EXCESSES)
def test_limits_are_met_quickly(read, name):
    start = time.process_time()
    with pytest.raises(NetlistError, match=r"limit|more than|over"):
        read(BUCK + EXCESSES[name])
    assert time.process_time() - start < 3


WORDS = [*BUCK.split(), *"{}()='+*;\n\0", "", "-1", "1e29", "1f", ".subckt", "\nK1", "\nX1", "\nE1"]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, 54), st.sampled_from(WORDS)), min_size=1, max_size=3))
def test_a_damaged_netlist_is_read_or_refused(tmp_path_factory, edits):
    words = BUCK.replace("\n", " \n ").replace("=", "= ").split(" ")
    for place, word in edits:
        words[place * len(words) // 55] = word
    path = tmp_path_factory.getbasetemp() / "damaged.cir"
    path.write_text(" ".join(words))
    with warnings.catch_warnings(), contextlib.suppress(NetlistError):
        warnings.simplefilter("ignore", UserWarning)
        assert pbcobs.from_netlist(path).summary
