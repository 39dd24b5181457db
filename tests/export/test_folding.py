"""What the export drops of the kernel's C, on cases that are small enough to check by eye."""

import pytest

from pbcobs.export.folding import folded
from pbcobs.export.pruning import pruned

DESIGN = {"design": {"diodes": 0, "m": 1, "gain": 0.5, "frame": {"low": 0.0}}}


def fold(*lines):
    body = "".join(f"    {line}\n" for line in lines)
    code = folded(f"INLINE float f(const design *d, float x)\n{{\n{body}}}\n", DESIGN)
    return " ".join(
        x.strip() for x in code.splitlines()[2:-1] if not x.strip().startswith("(void)")
    )


@pytest.mark.parametrize(
    ("source", "left"),
    [
        ("return d->diodes > 0 ? g(x) : d->m > 1 ? 2 : x;", "return x;"),
        ("return x > 0 ? (d->diodes ? 1 : x) : d->m == 1 ? 3 : 4;", "return x > 0 ? (x) : 3;"),
        ("return (d->diodes ? x : 1) / 2;", "return (d->diodes ? x : 1) / 2;"),  # not 1 / 2
        ("return x * (d->m && d->frame.other);", "return x * ((bool)(d->frame.other));"),
        ("return g(x) && d->diodes ? 1 : 2;", "return g(x) && false ? 1 : 2;"),  # g may act
        ("return x > 1 || d->frame.low == 0 ? 1 : 2;", "return 1;"),
        ("return d->gain > 1 ? 1 : 2;", "return d->gain > 1 ? 1 : 2;"),  # float32 might round
        ("return !d->diodes && d->unknown ? 1 : 2;", "return d->unknown ? 1 : 2;"),
    ],
)
def test_an_expression(source, left):
    assert fold(source) == left


def test_branches_loops_and_what_only_they_used():
    left = fold(
        "const bool blocks = d->diodes > 0 && g(x);",
        "const float y = 2 * x, z = g(x);",
        "for (int k = 1; k < d->m; k++) {",
        "    x += y;",
        "}",
        "if (blocks) {",
        "    return y;",
        "} else if (x > 0) {",
        "    x = 1;",
        "}",
        "if (d->m == 1) {",
        "    return x;",
        "}",
        "return h(x);",
    )
    assert left == "const float z = g(x); (void)z; if (x > 0) { x = 1; } return x;"


def test_only_what_is_reached_stays_and_the_interrupt_comes_first():
    names = {"slow": "TABLE[0]", "unused": "1", "quick": "2", "pbc_learn": "slow()"}
    code = "static const float TABLE[1] = {1};\n" + "".join(
        f"\nfloat {name}(void)\n{{\n    return {value};\n}}\n"
        for name, value in (names | {"pbc_step": "quick()"}).items()
    )
    left = pruned(code, ["pbc_step"])
    order = (
        "PBC_FAST_CODE float quick",
        "PBC_FAST_CODE float pbc_step",
        "====",
        "TABLE",
        "\nfloat slow",
    )
    assert "unused" not in left
    assert (places := [*map(left.index, order)]) == sorted(places)
