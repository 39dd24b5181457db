"""The circuit of each topology, with its states marked: `python docs/draw/circuits.py`."""

import itertools
from pathlib import Path

import schemdraw
from schemdraw import elements as elm

IMAGES = Path(__file__).parents[1] / "images"
STATE, TOP = "#c0392b", 3  # the states' colour, and the height of the upper rail


class Sheet:
    """A drawing on a grid, with ground at height zero."""

    def __init__(self):
        self.d = schemdraw.Drawing(canvas="matplotlib", show=False)
        self.d.config(inches_per_unit=0.36, margin=0.7, fontsize=12, lw=1.5)

    def text(self, x, y, words, align="center", **style):
        self.d.add(elm.Label().at((x, y)).label(words, halign=align, ofst=0, **style))

    def wire(self, *points):
        for a, b in itertools.pairwise(points):
            self.d.add(elm.Line().endpoints(a, b))

    def dots(self, *points):
        for point in points:
            self.d.add(elm.Dot(radius=0.07).at(point))

    def part(self, element, a, b, name):
        """Name it above if it lies flat, and to its left if it stands."""
        self.d.add(element.endpoints(a, b))
        x, y = (a[0] + b[0]) / 2, (a[1] + b[1]) / 2
        self.text(*((x, y + 0.75, name) if a[1] == b[1] else (x - 0.6, y, name, "right")))
        return x, y

    def inductor(self, a, b, name, state):
        """Its current flows from a to b."""
        x, y = self.part(elm.Inductor(), a, b, name)
        flat = a[1] == b[1]
        ends = [(x - 0.5, y - 0.35), (x + 0.5, y - 0.35)]
        ends = ends if flat else [(x + 0.4, y - 0.5), (x + 0.4, y + 0.5)]
        self.d.add(elm.Arrow(color=STATE, lw=1.2).endpoints(*ends))
        self.text(*((x, y - 0.9, state) if flat else (x + 0.6, y, state, "left")), color=STATE)

    def capacitor(self, a, b, name, state):
        """Its voltage is that of a over b."""
        x, y = self.part(elm.Capacitor(), a, b, name)
        flat = a[1] == b[1]
        self.text(*((x - 0.5, y + 0.25) if flat else (x + 0.3, y + 0.5)), "+", color=STATE)
        self.text(*((x, y - 0.8, state) if flat else (x + 0.5, y, state, "left")), color=STATE)

    def switch(self, a, b, name="u"):
        self.part(elm.Switch(), a, b, name)

    def diode(self, anode, cathode, name=""):
        self.part(elm.Diode(), anode, cathode, name)

    def source(self):
        self.part(elm.SourceV(), (0, 0), (0, TOP), "v_in")

    def output(self, x, name="C", state="v_C", left=0):
        """The output capacitor at x, the load beside it, and the ground rail."""
        self.capacitor((x, TOP), (x, 0), name, state)
        self.d.add(elm.Resistor().endpoints((x + 2.6, TOP), (x + 2.6, 0)))
        self.text(x + 3.1, TOP / 2, "r_load", "left")
        self.text(x + 2.6, TOP + 0.5, "v_out")
        self.wire((x, TOP), (x + 2.6, TOP))
        self.wire((left, 0), (x + 2.6, 0))
        self.dots((x, TOP), (x, 0))


def buck(s):
    s.source()
    s.switch((0, TOP), (3, TOP))
    s.diode((3, 0), (3, TOP))
    s.inductor((3, TOP), (6, TOP), "L", "i_L")
    s.dots((3, 0), (3, TOP))
    s.output(6)


def boost(s):
    s.source()
    s.inductor((0, TOP), (3, TOP), "L", "i_L")
    s.switch((3, 0), (3, TOP))
    s.diode((3, TOP), (6, TOP))
    s.dots((3, 0), (3, TOP))
    s.output(6)


def _coupled_input(s):
    s.source()
    s.inductor((0, TOP), (3, TOP), "L1", "i_L1")
    s.switch((3, 0), (3, TOP))
    s.capacitor((3, TOP), (6, TOP), "C1", "v_C1")
    s.dots((3, 0), (3, TOP), (6, 0), (6, TOP))


def cuk(s):
    _coupled_input(s)
    s.diode((6, TOP), (6, 0))
    s.inductor((6, TOP), (9.5, TOP), "L2", "i_L2")
    s.output(9.5, "C2", "v_C2")


def sepic(s):
    _coupled_input(s)
    s.inductor((6, 0), (6, TOP), "L2", "i_L2")
    s.diode((6, TOP), (9.7, TOP))
    s.output(9.7, "C2", "v_C2")


def quadratic(s):
    s.source()
    s.inductor((0, TOP), (3, TOP), "L1", "i_L1")
    s.diode((3, TOP), (5.5, TOP), "D1")
    s.capacitor((5.5, TOP), (5.5, 0), "C1", "v_C1")
    s.inductor((5.5, TOP), (9, TOP), "L2", "i_L2")
    s.wire((3, TOP), (3, 4.7))
    s.diode((3, 4.7), (9, 4.7), "D2")
    s.wire((9, 4.7), (9, TOP))
    s.switch((9, 0), (9, TOP))
    s.diode((9, TOP), (12, TOP), "D3")
    s.dots((3, TOP), (5.5, TOP), (5.5, 0), (9, TOP), (9, 0))
    s.output(12, "C2", "v_C2")


def interleaved_buck(s):
    s.source()
    s.switch((0, TOP), (3, TOP), "u₁")
    s.diode((3, 0), (3, TOP))
    s.wire((3, TOP), (4.5, TOP))
    s.inductor((4.5, TOP), (8, TOP), "L1", "i_L1")
    s.wire((0, TOP), (0, 5.3))
    s.switch((0, 5.3), (4.5, 5.3), "u₂")
    s.diode((4.5, 0), (4.5, TOP - 0.2))
    s.wire((4.5, TOP + 0.2), (4.5, 5.3))  # the gap is where two wires cross
    s.inductor((4.5, 5.3), (8, 5.3), "L2", "i_L2")
    s.wire((8, 5.3), (8, TOP))
    s.dots((0, TOP), (3, TOP), (3, 0), (4.5, 0), (4.5, 5.3))
    s.output(8)


def four_switch(s):
    s.source()
    s.switch((0, TOP), (3.2, TOP), "u₁")
    s.switch((3.2, 0), (3.2, TOP), "1 − u₁")
    s.inductor((3.2, TOP), (6.4, TOP), "L", "i_L")
    s.switch((6.4, 0), (6.4, TOP), "u₂")
    s.switch((6.4, TOP), (9.6, TOP), "1 − u₂")
    s.dots((3.2, 0), (3.2, TOP), (6.4, 0), (6.4, TOP))
    s.output(9.6)


def rectifier(s):
    for y in (0, 1.5, 3):
        s.d.add(elm.SourceSin().scale(0.8).endpoints((0, y), (2.5, y)))
        s.d.add(elm.Inductor().endpoints((2.5, y), (5.5, y)))
    s.wire((0, 0), (0, TOP))
    s.dots((0, 1.5))
    s.text(1.25, 3.9, "peak v_in")
    s.text(4, 3.75, "L")
    s.d.add(elm.Arrow(color=STATE, lw=1.2).endpoints((3.5, -0.4), (4.5, -0.4)))
    s.text(4, -0.95, "i_d, i_q", color=STATE)
    s.wire((5.5, -0.5), (5.5, 3.5), (8, 3.5), (8, -0.5), (5.5, -0.5))
    s.text(6.75, 1.9, "bridge")
    s.text(6.75, 1.1, "u_d, u_q")
    s.wire((8, TOP), (10, TOP))
    s.output(10, left=8)


if __name__ == "__main__":
    for draw in (buck, boost, cuk, sepic, quadratic, interleaved_buck, four_switch, rectifier):
        draw(sheet := Sheet())
        sheet.d.save(str(IMAGES / f"{draw.__name__}.svg"), transparent=False)
