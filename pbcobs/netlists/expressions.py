"""SPICE's numbers and arithmetic. Text is parsed here, and never run."""

import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

Lookup = Callable[..., Any]  # a name's value; or, given nodes as well, the voltage v(...)

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?[a-zµμω]*\d*"
_PARTS = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+))(?:e([-+]?\d{1,3}))?(meg|mil|[tgkmuµμnpfr]|)(\d*)[a-zω]*"
)
_POWERS = dict(zip("tgkmuµμnpf", (12, 9, 3, -3, -6, -6, -6, -9, -12, -15), strict=True), meg=6)
_TOKEN = re.compile(rf"\s*(v\s*\([^()]*\)|{_NUMBER}|[a-z_]\w*|\*\*|[<>=!]=|&&|\|\||\S)")
_BINARY: dict[str, tuple[int, Callable[[Any, Any], Any]]] = {
    **dict.fromkeys(("||", "|"), (1, np.logical_or)),
    **dict.fromkeys(("&&", "&"), (2, np.logical_and)),
    "==": (3, operator.eq), "!=": (3, operator.ne), "<": (3, operator.lt), ">": (3, operator.gt),
    "<=": (3, operator.le), ">=": (3, operator.ge),
    "+": (4, np.add), "-": (4, np.subtract), "*": (5, np.multiply), "/": (5, np.divide),
    "%": (5, np.fmod), "\\": (5, lambda x, y: np.trunc(np.divide(x, y))),
    **dict.fromkeys(("**", "^"), (7, np.power)),
}  # fmt: skip
_OF_LTSPICE = _BINARY | {"^": (1, lambda x, y: np.logical_xor(x > 0.5, y > 0.5))}
_UNARY = ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "tanh", "floor", "ceil", "abs")
_FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(np, name)) for name in _UNARY},
    "ln": (1, np.log), "atan": (1, np.arctan), "int": (1, np.trunc), "sgn": (1, np.sign),
    "round": (1, lambda x: np.floor(x + 0.5)), "pwr": (2, lambda x, y: np.abs(x) ** y),
    "u": (1, lambda x: x > 0), "min": (2, np.minimum), "max": (2, np.maximum), "pow": (2, np.power),
    "nint": (1, np.round), "mod": (2, np.fmod), "ternary_fcn": (3, np.where),
    "if": (3, lambda x, a, b: np.where(x > 0.5, a, b)), "limit": (3, np.clip),
}  # fmt: skip
_LONGEST = 300  # tokens


def number(text: str) -> float | None:
    """Read 4.7u, 1n2 or 10mOhm, in which M is milli too; None for what is no number."""
    if len(text) > 50 or not (match := _PARTS.fullmatch(text.lower())):
        return None
    digits, power, suffix, fraction = match.groups()
    if fraction and ("." in digits or power):
        return None
    digits += f".{fraction}" * bool(fraction)
    value = float(f"{digits}e{int(power or 0) + _POWERS.get(suffix, 0)}")
    return value * 25.4e-6 if suffix == "mil" else value


def evaluate(text: str, lookup: Lookup, ltspice: bool = False) -> Any:
    """Return an expression's value: a float, or an array if a lookup gives one.

    In ngspice ``^`` is a power, powers group from the left, and a sign after an operator belongs
    to its number: ``2**3**2`` is 64, and ``7+-2**2`` is 11. For `ltspice`, ``^`` is the exclusive
    or, and powers are read as in mathematics.
    """
    if (value := number(text)) is not None:
        return value
    if len(text) > 10 * _LONGEST:
        raise ValueError(f"an expression has at most {10 * _LONGEST} characters, got {len(text)}")
    tokens = _TOKEN.findall(text.lower().strip("'\"").translate({123: "(", 125: ")"}))
    if len(tokens) > _LONGEST:
        raise ValueError(f"an expression has at most {_LONGEST} terms, got {len(tokens)}")
    tokens, binary = ["", *reversed(tokens)], _OF_LTSPICE if ltspice else _BINARY

    def expect(token: str) -> None:
        if tokens[-1] != token:
            raise ValueError(f"cannot read {text!r} at {tokens[-1] or 'its end'!r}")
        tokens[-1:] = [] if token else [""]

    def expression(level: int = 0) -> Any:
        value = signed() if level and not ltspice and tokens[-1] == "-" else operand()
        while tokens[-1] in binary and (entry := binary[tokens[-1]])[0] > level:
            tokens.pop()
            value = entry[1](value, expression(entry[0] - (ltspice and entry[0] == 7))) * 1.0
        if level == 0 and tokens[-1] == "?":
            expect("?")
            chosen = expression()
            expect(":")
            value = np.where(value != 0, chosen, expression())
        return value

    def signed() -> Any:
        expect("-")
        is_number, value = number(tokens[-1]) is not None, operand()
        if tokens[-1] in ("**", "^") and not is_number:
            raise ValueError(f"simulators differ on the sign before a power in {text!r}; add ()")
        return -value

    def operand() -> Any:
        token = tokens.pop() if len(tokens) > 1 else ""
        if token in ("+", "-", "!"):
            value = expression(6)
            return (value == 0) * 1.0 if token == "!" else -value if token == "-" else value
        if token == "(":
            value = expression()
            expect(")")
            return value
        if re.match(r"v\s*\(", token):
            return lookup("v", *re.findall(r"[^\s,()]+", token)[1:])
        if token in _FUNCTIONS and tokens[-1] == "(":
            arguments = []
            for mark in "(,,"[: _FUNCTIONS[token][0]]:
                expect(mark)
                arguments.append(expression())
            expect(")")
            return _FUNCTIONS[token][1](*arguments) * 1.0
        if (value := number(token)) is not None:
            return value
        if token.isidentifier() and tokens[-1] == "(":
            raise ValueError(f"{token}() is no built-in function, and .func is not read")
        if not token.isidentifier():
            raise ValueError(f"cannot read {text!r} at {token or 'its end'!r}")
        return np.pi if token == "pi" else lookup(token)

    with np.errstate(all="ignore"):
        value = expression()
    expect("")
    return value
