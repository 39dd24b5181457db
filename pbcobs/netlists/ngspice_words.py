"""How a name, a value and a formula are spelt for ngspice.

Every word that ngspice gets from a netlist comes through here. None can hold a quote, start a
comment or continue a line. A value is a number or an expression in braces, and so never a path.
"""

import re
from collections.abc import Mapping

from pbcobs.netlists.expressions import number

_IDENTIFIER = r"[^\W\d]\w*"
_TERM = re.compile(
    rf"(?P<probe>[vi]) *\((?P<nodes>[^()]*)\)|(?P<name>{_IDENTIFIER})|(?P<number>\.?\d[\w.]*)|"
    r"(?P<sign>[-+*^%<>=!&|?:,(){} ]|/(?!/)|\\(?=[ \w(.]))|."
)


def name(text: str) -> str:
    """Spell a name. An odd character becomes its code, so that different names stay different."""
    return re.sub(r"[^a-z0-9_.+-]|_(?=x[0-9a-f])", lambda x: f"_x{ord(x[0]):x}_", text.lower())


def is_number(text: str) -> bool:
    """Tell a number, or a model's version such as 3.3.0, from an expression."""
    return number(text) is not None or bool(re.fullmatch(r"[0-9][0-9.]*", text))


def value(text: str) -> str:
    """Spell a number as it is, and anything else as one expression in braces."""
    if is_number(text):
        return _number(text)
    inside = re.sub(r"^\{([^{}]*)\}$|^'([^']*)'$", r"\1\2", text)
    return "{" + formula(inside).replace("{", "(").replace("}", ")") + "}"


def pairs(given: Mapping[str, str]) -> list[str]:
    """Spell each name=value."""
    for key in given:
        if not re.fullmatch(_IDENTIFIER, key):
            raise ValueError(f"{key!r} is no parameter's name")
    return [f"{name(key)}={value(text)}" for key, text in given.items()]


def formula(text: str) -> str:
    """Spell arithmetic on numbers, names, voltages and currents, term by term."""

    def spelt(term: re.Match[str]) -> str:
        if term["probe"]:
            nodes = re.findall(r"[^\s,]+", term["nodes"])
            return f"{term['probe']}({','.join(map(name, nodes))})"
        if not term.lastgroup:
            raise ValueError(f"{term[0]!r} has no place in an expression")
        return term["sign"] or (name(term[0]) if term["name"] else _number(term[0]))

    braced = re.sub(r"'([^']*)'", r"{\1}", " ".join(text.lower().split()))
    return _TERM.sub(spelt, braced)


def _number(text: str) -> str:
    return name(re.sub("[µμ]", "u", text.lower()).replace("ω", ""))
