"""The definitions that an export's functions need, with those of the interrupt first."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from pbcobs.export.folding import without_comments

_COMMENT = r"/\*(?:(?!\*/).)*\*/"
_REST = "/* ==== The interrupt ends here. The rest starts it, and serves the main loop. */\n"


class Definition(NamedTuple):
    """Something at the top level of a C file, with its comment."""

    heading: str  # of its section
    text: str
    names: frozenset[str]  # that it defines, as "f(", "type t" or "NAME"; none if it must stay
    needs: frozenset[str]


def pruned(code: str, interrupt: Sequence[str]) -> str:
    """Keep what the public functions reach; what those of the `interrupt` do is for fast RAM."""
    every = list(_definitions(code))
    fixed = [x for x in every if not x.names]
    public = [x for x in every if any(re.match(r"pbc_\w+\(", name) for name in x.names)]
    steps = [x for x in public if x.names & {f"{name}(" for name in interrupt}]
    first, needed = _reached([*fixed, *steps], every), _reached([*fixed, *public], every)
    placed = [x._replace(text=_in_fast_ram(x.text)) for x in every if x in first]
    return _joined(placed) + "\n" + _REST + _joined(x for x in every if x in needed - first)


def _definitions(code: str) -> Iterator[Definition]:
    heading, at = "", 0
    while start := re.compile(rf"(\s*(?:{_COMMENT}\n)*)(\S)", re.S).match(code, at):
        if found := re.compile(r"\s*(?=/\* ----)" + _COMMENT + "\n", re.S).match(code, at):
            heading, at = found[0].strip(), found.end()
            continue
        if found := re.compile(rf"\s*{_COMMENT}\n(?=\n)", re.S).match(code, at):  # a remark alone
            at = found.end()
            continue
        end = _end_of(code, start.start(2))
        text, bare = code[at:end], without_comments(code[start.start(2) : end])
        needs = {*re.findall(r"\w+\(", bare), *re.findall(r"(?<![\w.])(?<!->)\w+", bare)}
        needs |= {f"{name}(" for name in re.findall(r"SIZED\((\w+)", bare)}
        needs |= {
            f"type {name}"
            for name in re.findall(r"(\w+)(?= \**[A-Za-z_]| \*?\)|\)[{\w ]|\);)", bare)
        }
        yield Definition(heading, text, frozenset(_defined(bare)), frozenset(needs))
        at = end


def _end_of(code: str, start: int) -> int:
    """Return the end of the line on which the definition at `start` ends."""
    depth, conditional, bare = 0, code.startswith("#if", start), ""
    for line in re.compile(rf"(?:{_COMMENT}|[^\n])*\n", re.S).finditer(code, start):
        bare = without_comments(line[0]).strip()
        if conditional:
            depth += bare.startswith("#if") - bare.startswith("#endif")
        else:
            depth += bare.count("{") - bare.count("}")
        if not depth and (code[start] == "#" or bare.endswith((";", "}"))):
            return line.end()
    raise AssertionError(f"a definition has no end: {bare}")


def _defined(bare: str) -> list[str]:
    if bare.startswith(("#if", "#include", "#pragma", "typedef char")):  # the last is an assertion
        return []
    if bare.startswith("enum"):
        return re.findall(r"[{,]\s*(\w+)", bare)
    if found := re.match(r"typedef .*?(\w+);\s*$", bare, re.S):
        return [f"type {found[1]}"]
    patterns = r"#define (\w+)", r"static const [^=(]*?(\w+)[\[\]\w]* ="
    for pattern in patterns:
        if found := re.match(pattern, bare, re.S):
            return [found[1]]
    return [re.findall(r"(\w+)\)?\((?!pbc_step)", bare)[0] + "("]


def _reached(roots: Iterable[Definition], every: Sequence[Definition]) -> set[Definition]:
    reached, fresh = set(), set(roots)
    while fresh:
        reached |= fresh
        needs = frozenset().union(*(x.needs | x.names for x in fresh))
        fresh = {x for x in every if x.names & needs} - reached
    return reached


def _in_fast_ram(text: str) -> str:
    """Mark a table, or a function that is not inlined."""
    text = re.sub(r"^static const ", "PBC_FAST_TABLES static const ", text, flags=re.M)
    return re.sub(
        r"^(?!INLINE|PBC_FAST_)(?=\w[^;{}=#]*\)\n\{)(?<!,\n)", "PBC_FAST_CODE ", text, flags=re.M
    )


def _joined(definitions: Iterable[Definition]) -> str:
    texts, heading = [], ""
    for each in definitions:
        if each.heading != heading:
            texts.append(f"\n{(heading := each.heading)}\n\n{each.text.lstrip()}")
        else:
            texts.append(each.text)
    return "".join(texts)
