"""The regulator that learns, as a block diagram: `python docs/draw/pipeline.py`."""

import itertools
from pathlib import Path

import schemdraw
from schemdraw import elements as elm
from schemdraw import flow

BLOCKS = {  # the centre of each, and what it says
    "observer": ((2.5, 0), "Observer:\nKalman filter"),
    "law": ((9, 0), "Control law:\nLQR"),
    "protection": ((15, 0), "Protection"),
    "learning": ((5.75, 3), "Learning:\nfit, then tables"),
    "converter": ((9, -3.3), "Converter"),
}
ARROWS = [  # the corners of each, its label, and where that stands
    ([(4.2, 0), (7.3, 0)], "currents,\nvoltages", (5.75, 0.65)),
    ([(10.7, 0), (13.3, 0)], "duty", (12, 0.4)),
    ([(16.7, 0), (17.8, 0), (17.8, -3.3), (10.7, -3.3)], "duty, and gates on or off", (14.2, -2.9)),
    ([(7.3, -3.3), (-0.5, -3.3), (-0.5, 0), (0.8, 0)], "samples of v_out and v_in", (3.4, -2.9)),
    ([(-0.5, 0), (-0.5, 3.4), (4.05, 3.4)], "a window of samples", (1.7, 3.8)),
    ([(4.05, 2.6), (2.5, 2.6), (2.5, 0.8)], "model,\ngains", (1.6, 1.8)),
    ([(7.45, 2.6), (8.4, 2.6), (8.4, 0.8)], "gains", (7.6, 1.75)),
    ([(9.8, 2.6), (9.8, 0.8)], "reference", (10.1, 3)),
    ([(-0.5, -1.7), (15, -1.7), (15, -0.8)], "", (0, 0)),
]

if __name__ == "__main__":
    drawing = schemdraw.Drawing(canvas="matplotlib", show=False)
    drawing.config(inches_per_unit=0.42, margin=0.4, fontsize=12, lw=1.4)
    for name, (centre, words) in BLOCKS.items():
        box = flow.Box(w=3.4, h=1.6).fill("#eeeeee" if name == "converter" else "#dcebf7")
        drawing.add(box.anchor("center").at(centre).theta(0).label(words))
    for corners, words, place in ARROWS:
        for a, b in itertools.pairwise(corners):
            drawing.add((elm.Arrow if b == corners[-1] else elm.Line)().endpoints(a, b))
        drawing.add(elm.Label().at(place).label(words, ofst=0, fontsize=11))
    for junction in ((-0.5, 0), (-0.5, -1.7)):
        drawing.add(elm.Dot(radius=0.07).at(junction))
    drawing.save(str(Path(__file__).parents[1] / "images/pipeline.svg"), transparent=False)
