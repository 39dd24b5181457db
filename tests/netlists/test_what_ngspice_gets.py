"""Whatever a netlist says, ngspice gets only lines that were understood, and that open nothing."""

import re
import subprocess
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pbcobs
from pbcobs.netlists import ngspice_run, ngspice_words
from pbcobs.netlists.ngspice import compare_with_ngspice
from reference.spice import needs_ngspice

BUCK = """A buck
Vin in 0 24
S1 in sw g 0 closed
D1 0 sw junction
L1 sw out 100u
C1 out 0 10u
Rload out 0 3
Vg g 0 PULSE(0 5 0 10n 10n 5u 10u)
.model closed SW(Vt=2.5 Ron=0.05 Roff=1e9)
.model junction D(Is=1u)
"""
HARMLESS_MODELS = {"d", "sidiode", "sw", "vswitch", "npn", "nmos", "vdmos", "r"}
NUMBER = r"[-+]?[\d.]+(e[-+]\d)?\w*"
COMMANDS = {".model", ".subckt", ".ends", ".param", ".func", ".global", ".temp", ".options"}


def read_as_ngspice(text):
    """Return the circuit's lines; fail at one that could open a file, or be read in two ways."""
    title, *lines, end, after = text.split("\n")
    assert (title, end, after) == ("pbcobs check", ".end", "")
    lines, scopes = lines[: [x.split()[0] for x in lines].index(".save")], [set()]
    for line in lines:
        assert not re.search(r"""[^ -~]|["'`;$#@\[\]]|//|\\$""", line), line
        is_own_name = line.startswith((".param", ".subckt", "x"))  # any name is a parameter's there
        assert is_own_name or not re.search(r"file\w* ?=", line), line
        first, *words = re.findall(r"[^\s(),=]+", line)  # to ngspice, = is one more space
        assert first in COMMANDS or re.match("[a-mqrstvwxz]", line), line
        bare = re.findall(r"[^\s()]+", re.sub(r"\{[^{}]*\}", "0", line))  # each {} is a number
        if first[0] in "vi":
            assert all(re.fullmatch(rf"pulse|pwl|(\w+=)?{NUMBER}", x) for x in bare[3:]), line
        if first == ".model":
            assert all(re.fullmatch(rf"\w+={NUMBER}", x) for x in bare[3:]), line
            assert words[1] in HARMLESS_MODELS, line
        if first in (".model", ".subckt"):
            assert (first, words[0]) not in scopes[-1], line
            scopes[-1].add((first, words[0]))
        if first.startswith("a"):
            assert any(x.startswith(f".model {words[-1]} sidiode") for x in lines), line
        scopes = (
            [*scopes, set()] if first == ".subckt" else scopes[: len(scopes) - (first == ".ends")]
        )
    assert len(scopes) == 1
    return lines


def compared(folder, text, library=""):
    (folder / "a.cir").write_bytes(text.encode())
    (folder / "b.lib").write_bytes(library.encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return compare_with_ngspice(folder / "a.cir", pbcobs.from_netlist(folder / "a.cir"), {})


def handed_over(folder, text, library=""):
    """Return the lines that a stand-in for ngspice got, or None; and the reason for the skip."""
    got = [None]

    def stand_in(command, cwd, **_):
        assert [path.name for path in Path(cwd).iterdir()] == [command[-1]]
        got.append(read_as_ngspice(Path(cwd, command[-1]).read_text("ascii")))
        return subprocess.CompletedProcess(command, 1, b"", b"")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ngspice_run.shutil, "which", lambda name: name)
        patch.setattr(ngspice_run.subprocess, "run", stand_in)
        reason = compared(folder, text, library)[1]
    return got[-1], reason


PIECES = [
    '.model src filesource file="own.txt"',
    '.model src filesource=0 d file="own.txt"',
    ".model src filesource=0 d\nD9 p 0 src",
    ".model src d_process\nR9 p 0 1 src",
    ".model src D(Is=1u)\nD9 p 0 src",
    ".model junction D(Is=1u)",
    ".model a/filesource d\nD8 p 0 a/filesource",
    "A1 %v([p]) src",
    ".subckt blk p\nA1 %v([p]) src\nR1 p 0 1k\n.ends\nX8 p blk",
    ".subckt blk p\nR1 p 0 1k\n.ends\nX9 p blk",
    ".subckt outer p\n.subckt blk p\nA1 p src\nR1 p 0 2\n.ends\nX1 p blk\n.ends\nX7 p outer",
    ".subckt unused p\nN1 p 0 osdi\n.ends",
    ".ends",
    ".control\nsource own.txt\n.endc",
    ".controls\nsource own.txt a b c d\n.endc",
    "*# source own.txt",
    "* why\f.include own.txt",
    ".title\n+ .include own.txt",
    ".include b.lib",
    ".lib b.lib",
    ".incl own.txt",
    ".options temp=30 rawfile=own.txt",
    ".global p\n.temp 30",
    '.param f="own.txt"',
    ".param k = 2 * 3\n.func f(x) {x*k}\nB1 p 0 V=f(v(g))",
    "V9 p 0 PWL file=own.txt",
    "V7 p 0 PWL own.txt",
    "V8 p 0 sound(file /own)",
    "E9 p 0 table {v(g)} = (0,0) (1,1)",
    "R8 p 0 1k ; why\nR7 p 0 {1k} $ why",
]
MARKS = [
    *" \t\n\r\f\v\x1c\x85\xa0\u2028\"'`{}()[]=,;$*#+\\/µ§ſ",
    *("\n+", "\\\\\n", "//", " own.txt ", " file=1 ", " filesource ", ".include own.txt"),
]


@st.composite
def odd_text(draw):
    """Some of the pieces, in any case, with marks put in at the ends of words or inside them."""
    text = "\n".join(draw(st.lists(st.sampled_from(PIECES), min_size=1, max_size=3, unique=True)))
    parts = re.findall(r"\w{1,6}|\W", draw(st.sampled_from([text, text.upper()])))
    for place, mark in draw(
        st.lists(st.tuples(st.integers(0, 99), st.sampled_from(MARKS)), max_size=2)
    ):
        parts.insert(place % (len(parts) + 1), mark)
    return "".join(parts) + "\n"


def test_no_netlist_gets_a_harmful_line_through(tmp_path):
    reached = []

    @settings(max_examples=400, derandomize=True)
    @given(st.sampled_from(["A buck", "*ng_script", "* a.asc", ".control"]), odd_text(), odd_text())
    def attempt(title, more, library):
        try:
            lines, _ = handed_over(tmp_path, BUCK.replace("A buck", title) + more, library)
        except pbcobs.NetlistError:
            return
        reached.append(lines is not None)

    attempt()
    assert reached.count(True) > 100
    assert reached.count(False) > 20


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (".model JUNCTION D(Is=2u)", r"junction is defined twice \(a.cir, line 10, and .* 11\)"),
        (
            ".subckt b p\nR1 p 0 1\n.ends\n.SUBCKT B p\n.ends\nX1 p b",
            r"\.subckt b is defined twice",
        ),
        (".model m filesource=0 d\nD9 p 0 m", "line 11: .* name=value stands in its place"),
        (".model m d_process\nR9 p 0 1 m", "line 11: the type 'd_process'"),
        (".model m d(is 1u)\nD9 p 0 m", "line 11: '1u' belongs to no name=value"),
        ("R9=1 .control p 0 1", "line 11: .* name=value stands in its place"),
        ("D9 p 0 junction $was m=2", "line 11: .* may start a comment"),
        ("R9 p 0 {1k", "line 11: a { is not paired"),
        ("V9 p 0 PWL file=own.txt", "line 11: file= names a file"),
        ("I9 p 0 sound(own)", "line 11: 'sound' is not a defined parameter"),
        ('.param f="own.txt"', "line 11: '\"' has no place"),
        ("B9 p 0 V=`own`", "line 11: '`' has no place"),
        ("B9 p 0 V=1 \\\\", r"line 11: '\\\\' has no place"),
    ],
)
def test_a_refusal_names_its_line_and_its_cause(tmp_path, more, cause):
    lines, reason = handed_over(tmp_path, BUCK + more)
    assert lines is None
    assert re.search(cause, reason), reason


@pytest.mark.parametrize(
    "more",
    [
        ".controls\n.tran 1 2\n.options x rawfile=x\n.include /absent\n*# source x\n.ends",
        '.model m filesource file="x"\nA1 %v([p]) m',
        '.subckt b p\nN1 p 0 x\n.param f="x"\n.ends\n.subckt b p\n.ends\n.model m d\n.model m npn',
        ".MODEL Junction d is=1u",
        "* why\fR9 out 0 1\u2028R8 out 0 1",
    ],
    ids=["directives", "a code model", "unused", "the same again", "inside a comment"],
)
def test_what_the_circuit_does_not_use_is_left_out(tmp_path, more):
    assert handed_over(tmp_path, BUCK + more)[0] == handed_over(tmp_path, BUCK)[0] is not None


def test_a_library_that_is_included_twice_is_written_once(tmp_path):
    text, library = BUCK + "X1 p b\n.inc b.lib\n", ".subckt b p\nD1 p 0 m\n.ends\n.model m d"
    once, twice = (handed_over(tmp_path, x, library)[0] for x in (text, text + ".lib b.lib"))
    assert once == twice
    assert once[-4:] == [".subckt b p", "d1 p 0 m", ".ends", ".model m d"]


def test_a_second_definition_is_warned_of(tmp_path):
    (tmp_path / "a.cir").write_text(BUCK + ".model closed SW(Vt=2.5 Ron=0.2)")
    with pytest.warns(UserWarning, match="closed is defined twice"):
        assert pbcobs.from_netlist(tmp_path / "a.cir").r_S1 == 0.2


@given(st.lists(st.text("_x2f/5", min_size=1), min_size=20, unique=True))
def test_different_names_stay_different(names):
    names = {*names, *map(ngspice_words.name, names)}
    assert len(set(map(ngspice_words.name, names))) == len(names)


HONEST = {
    "odd names": {"sw ": "/Net-_U1$2 ", " g ": " g+ ", "L1": "L§é", "junction": "1N4148/A"},
    "a default model": {".model junction": ".model D D\n.model D", "sw junction": "sw D"},
    "functions": {"Vg g": ".func f(x) {2*x}\n.param h(x)={x/2}\nB1 p 0 V=f(h(v(g)))\nVg g"},
    "controlled sources": {
        "Vg g": "E1 p 0 poly(1) (g,0) 0 2\nE2 q 0 table {v(p)} = (0,0) (1,1)\nG1 r 0 value={v(q)}\n"
        "R9 r 0 1\nH1 s 0 Vin 2\nE3 t 0 g 0 {1+1}\nV9 u 0 PWL(0 0 1u 1 2u 0) r=0\nVg g"
    },
    "values": {"0 3": "0 'r / 2' tc=1m,0\n.param r = 2 * k, k=3\n.temp 60", "10u\n": "10µF\n"},
    "parameters": {
        "L1 sw out 100u": "X1 sw out c params:l=50u\n.subckt c a b l=1u\nL1 a b {2*l}\n.ends"
    },
    "an inner Rser": {"C1 out 0 10u": "X/1 out c\n.subckt c a\nC1 a 0 10u Rser=0.1\n.ends"},
    "a code model": {"D1": "A1", "D(Is=1u)": "sidiode(Vfwd=0.4 Ron=10m Roff=1Meg)"},
}


@needs_ngspice
@pytest.mark.slow
@pytest.mark.parametrize("name", HONEST)
def test_ngspice_runs_what_was_written(tmp_path, name):
    text = BUCK
    for old, new in HONEST[name].items():
        assert old in text
        text = text.replace(old, new)
    verdict, found = compared(tmp_path, text)
    assert verdict == "ok", found
