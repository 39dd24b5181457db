"""The kernel's C without the branches that a design's constants rule out.

A compiler would drop them too; this is for the reader. It relies on the kernel's own style: every
branch has braces, and a constant struct has one instance. What it does not know, it leaves alone.
"""

import itertools
import numbers
import operator
import re
from collections.abc import Iterator, Mapping
from typing import Any

_COMMENT = re.compile(r"/\*.*?\*/", re.S)
_FUNCTION = re.compile(r"^(\w[^\n;{]*?(\w+)\)?\(([^;{}]*)\)\n\{)(\n.*?)(?<=\n)\}$", re.S | re.M)
_PATH = r"[A-Za-z_]\w*(?:(?:->|\.)\w+)*"
_COMPARISONS = {">": operator.gt, "<": operator.lt, "==": operator.eq, "!=": operator.ne}
_COMPARISONS |= {">=": operator.ge, "<=": operator.le}
_COMPARISON = re.compile(rf"({_PATH}) ({'|'.join(_COMPARISONS)}) ({_PATH}|\d+)")
_ASSIGNMENT = r" [-+*/|&^]?=\s"
_DECLARATION = re.compile(r"(\s*(?:const )?(?!return)\w+ )(\**\w+(?:\[| =|,|;).*)", re.S)
_ARITHMETIC = "clip|larger|smaller|magnitude|term|size_of|padded|REAL"
_TRUTHS = {"true": True, "false": False}


def without_comments(code: str) -> str:
    """Return the code with spaces in their place."""
    return _COMMENT.sub(lambda found: " " * len(found[0]), code)


def folded(code: str, instances: Mapping[str, Any]) -> str:
    """Fold each function. `instances` has the members of constant structs, by type or by name."""
    macros = re.findall(r"^#define (\w+) (\d+|true|false)\b(?!\.)", code, re.M)
    known: dict[str, Any] = {name: _TRUTHS[x] if x in _TRUTHS else int(x) for name, x in macros}
    known |= {name: x for name, x in instances.items() if name.isupper()}

    def function(found: re.Match[str]) -> str:
        head, name, parameters, body = found.groups()
        if "\n#" in body:
            return found[0]
        typed = re.findall(r"(\w+) \*?(\w+)(?= =|,|\))", without_comments(found[0]))
        own = {x: instances[kind] for kind, x in typed if kind in instances}
        body = _without_unused(_Scope(known | own, " bool " in head).block(body))
        if (rest := without_comments(body).strip()) in ("", "return true;", "return false;"):
            known[f"{name}()"] = _TRUTHS.get(rest[7:-1])
        names = re.findall(r"(\w+)(?:\[[^]]*\])*(?:,|$)", parameters)
        unused = [f"(void){x}" for x in names if not (_uses(body, x) or re.match("void|PBC_", x))]
        return head + f"\n    {', '.join(unused)};" * bool(unused) + body + "}"

    return _FUNCTION.sub(function, code)


class _Scope:
    """What is known within a block: values by name, and under ``name()`` what a call comes to."""

    def __init__(self, known: Mapping[str, Any], returns_bool: bool) -> None:
        self.known, self.returns_bool = dict(known), returns_bool

    def block(self, code: str) -> str:
        """Fold the statements between two braces."""
        inner, kept, returned = _Scope(self.known, self.returns_bool), [], False
        for before, statement, after in _statements(code):
            returned &= not statement.startswith(("case ", "default:"))
            if not returned and (text := inner.statement(statement)):
                kept.append(before + text + after)
                *_, (_, last, _) = _statements(text)
                returned = last.startswith("return")
        return "".join(kept) + code[len(code.rstrip()) :]

    def statement(self, code: str) -> str:
        """Fold one; nothing is left of one that does nothing."""
        if code.startswith("if ("):
            return self._choice(code)
        if code.endswith("}"):
            head, body = code[: (start := _flat(code).index("{"))], code[start + 1 : -1]
            loop = re.search(rf"for \(int (\w+) = (\d+); \1 < ({_PATH});", head)
            count = self.value(loop[3]) if loop else None
            if loop and count is not None and count <= int(loop[2]):
                return ""
            body = self.block(body)
            return "" if loop and _is_blank(body) else f"{head}{{{body}}}"
        if _name_called(code[:-1]) in self.known and _is_pure(code[code.index("(") :]):
            return ""
        boolean = code.startswith("const bool") or (code.startswith("return") and self.returns_bool)
        code = self.expression(code[:-1], boolean, exact=" / " not in code) + code[-1]
        if re.match("const (bool|int) ", code):
            for part in _split(code[:-1].split(" ", 2)[2], ",")[::2]:
                name, _, given = part.strip().partition(" = ")
                self.known[name] = self.value(given)
        return code

    def _choice(self, code: str) -> str:
        branches = []
        for branch in _split(code, r"(?<=\}) else ")[::2]:
            head, body = branch[: (start := _flat(branch).index("{"))], branch[start + 1 : -1]
            condition = self.condition(head.strip()[4:-1]) if head else "true"
            if condition != "false":
                branches.append((condition, self.block(body), head[len(head.rstrip()) :]))
            if condition == "true":
                break
        while branches and _is_blank(branches[-1][1]) and _is_pure(branches[-1][0]):
            branches.pop()
        if branches and branches[0][0] == "true" and not _declares(body := branches[0][1]):
            return body.replace("\n    ", "\n").strip()
        return " else ".join(
            f"if ({x}){gap}" * (x != "true") + f"{{{body}}}" for x, body, gap in branches
        )

    def value(self, code: str) -> Any:
        """Return that of a literal, of a constant's member or of a comparison; None if unknown."""
        if code in _TRUTHS or code.isdigit():
            return _TRUTHS[code] if code in _TRUTHS else int(code)
        if comparison := _COMPARISON.fullmatch(code):
            sides = self.value(comparison[1]), self.value(comparison[3])
            whole = all(isinstance(x, numbers.Integral) for x in sides)
            if whole or (isinstance(sides[0], float) and comparison[3] == "0"):
                return bool(_COMPARISONS[comparison[2]](*sides))
            return None
        if name := _name_called(code):
            return self.known.get(name) if _is_pure(code[code.index("(") :]) else None
        found: Any = self.known
        for name in re.split(r"->|\.", code):
            found = found.get(name) if isinstance(found, Mapping) else None
        return found if isinstance(found, numbers.Real | Mapping) else None

    def condition(self, code: str) -> str:
        """Fold an expression of which only the truth counts."""
        code = self.expression(code, boolean=True).strip()
        negated, bare = code.startswith("!"), code.removeprefix("!")
        value = self.value(bare[1:-1] if re.fullmatch(r"\( *\)", _flat(bare)) else bare)
        unknown = value is None or (negated and _COMPARISON.fullmatch(bare))
        return code if unknown else str(bool(value) != negated).lower()

    def expression(self, code: str, boolean: bool = False, exact: bool = True) -> str:
        """Fold one. Brackets are left alone unless `exact`: a choice's type decides a division."""
        if code != (bare := code.strip()):
            return code.replace(bare, self.expression(bare, boolean, exact), 1)
        for separator in (",", _ASSIGNMENT, "^return "):
            if len(parts := _split(code, separator)) > 1:
                parts[::2] = [self.expression(x, boolean, exact) for x in parts[::2]]
                return "".join(parts)
        if (question := (flat := _flat(code)).find("?")) >= 0:
            depths = itertools.accumulate((x == "?") - (x == ":") for x in flat[question:])
            colon = question + [*depths].index(0)
            condition = self.condition(code[:question])
            yes, no = (
                self.expression(x, boolean, exact)
                for x in (code[question + 1 : colon], code[colon + 1 :])
            )
            if condition in _TRUTHS:
                return (yes if _TRUTHS[condition] else no).strip()
            return f"{condition}{code[len(code[:question].rstrip()) : question]}?{yes}:{no}"
        for sign, decisive in ((r"\|\|", "true"), ("&&", "false")):
            if len(parts := _split(code, rf"\s+{sign}\s+")) > 1:
                return self._chain(parts, decisive, boolean)
        if _COMPARISON.fullmatch(code):
            return code if (truth := self.value(code)) is None else str(truth).lower()
        return "".join(self._within_brackets(code, boolean, exact))

    def _chain(self, parts: list[str], decisive: str, boolean: bool) -> str:
        """Fold operands that are joined by && or by ||, of which a `decisive` one settles all."""
        kept: list[str] = []
        for sign, operand in zip(["", *parts[1::2]], parts[::2], strict=True):
            if (operand := self.condition(operand)) == decisive:
                return decisive if _is_pure("".join(kept)) else "".join([*kept, sign, decisive])
            kept += [sign, operand][not kept :] * (operand not in _TRUTHS)
        if len(kept) == 1 and not boolean and not _COMPARISON.search(_flat(kept[0])):
            return f"(bool)({kept[0]})"
        return "".join(kept) or str(decisive == "false").lower()

    def _within_brackets(self, code: str, boolean: bool, exact: bool) -> Iterator[str]:
        flat, done = _flat(code), 0
        for found in re.finditer(r"[(\[]( *)[)\]]", flat):
            inner, called = code[slice(*found.span(1))], re.search(r"\w$", flat[: found.start()])
            whole = boolean and flat.lstrip("!") == found[0]
            yield code[done : found.start(1)]
            yield self.expression(inner, whole, exact) if exact or called else inner
            done = found.end(1)
        yield code[done:]


def _flat(code: str) -> str:
    """Return the code with spaces in the place of comments, and of all within brackets."""
    depth, kept = 0, []
    for character in without_comments(code):
        depth -= character in ")]}"
        kept.append(" " if depth else character)
        depth += character in "([{"
    return "".join(kept)


def _split(code: str, separator: str) -> list[str]:
    """Split outside of brackets; the separators are every second part."""
    cuts = [k for found in re.finditer(separator, _flat(code)) for k in found.span()]
    return [code[a:b] for a, b in zip([0, *cuts], [*cuts, len(code)], strict=True)]


def _statements(code: str) -> Iterator[tuple[str, str, str]]:
    """Yield each with the comments before it, and that on its own line after it."""
    statement = r"\{ *\}|(?:case \w+|default):|\S[^;]*?(?:;|\)\s+\{ *\}(?! else)|else \{ *\})"
    done = 0
    for found in re.finditer(statement, _flat(code)):
        after = re.match(r"(?: +/\*.*?\*/)?", code[found.end() :], re.S)
        assert after
        yield code[done : found.start()], code[slice(*found.span())], after[0]
        done = found.end() + after.end()


def _name_called(code: str) -> str:
    found = re.fullmatch(r"(\w+)\( *\)", _flat(code))
    return f"{found[1]}()" if found else ""


def _is_blank(code: str) -> bool:
    return not without_comments(code).strip()


def _is_pure(code: str) -> bool:
    """Tell whether an expression surely changes nothing."""
    return not re.search(
        rf"{_ASSIGNMENT}|\+\+|--|\b(?!(?:{_ARITHMETIC})\()\w+\(", without_comments(code)
    )


def _declares(block: str) -> bool:
    return any(_DECLARATION.match(statement) for _, statement, _ in _statements(block))


def _uses(code: str, name: str) -> int:
    return len(re.findall(rf"(?<![\w.])(?<!->){name}\b", without_comments(code)))


def _without_unused(body: str) -> str:
    """Drop the variables that nothing uses any more, and mark those that are only written."""
    kept: list[str] = []
    for before, statement, after in reversed([*_statements(body)]):
        if statement.endswith("}"):
            parts = _split(statement, r"(?<=\{) *(?=\})")
            parts[1::2] = map(_without_unused, parts[1::2])
            statement = "".join(parts)
        elif declaration := _DECLARATION.fullmatch(statement):
            used, unread = list[str](), ""
            for part in reversed(_split(declaration[2][:-1], r",")[::2]):
                target, _, value = part.partition(" = ")
                name, later = re.findall(r"\w+", target)[0], "\n".join([*used, *kept])
                if _uses(later, name) or not _is_pure(value):
                    used.insert(0, part)
                    stores = len(re.findall(rf"^ *{name}(?:\[\w+\])* = ", later, re.M))
                    unread += f" (void){name};" * (_uses(later, name) == stores)
            statement = f"{declaration[1]}{','.join(used).strip()};{unread}" * bool(used)
        kept.insert(0, (before + statement + after) * bool(statement))
    return "".join(kept) + body[len(body.rstrip()) :]
