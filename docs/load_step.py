"""Draw the README's plot, from the README's example."""

import re
from pathlib import Path

from matplotlib import pyplot

here, example = Path(__file__).parent, {}
exec(re.search(r"```python\n(.*?)```", (here.parent / "README.md").read_text(), re.S)[1], example)
run = example["run"]

figure, (voltage, current) = pyplot.subplots(1, 2, figsize=(10, 2.8), layout="constrained")
voltage.plot(run.t * 1e3, run["v_out"], label="v_out")
voltage.plot(run.t * 1e3, run.reference, "k:", label="reference")
for name, colour in (("i_L1", "C0"), ("i_L2", "C1")):
    current.plot(run.t * 1e3, run[name], colour, linewidth=4, alpha=0.35, label=name)
    current.plot(run.t * 1e3, run[f"{name}_estimate"], colour, linewidth=1, label="estimate")
for axis, label in ((voltage, "output (V)"), (current, "current (A)")):
    axis.set(xlabel="time (ms); the load steps at 20", ylabel=label)
    axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    axis.grid(alpha=0.3)
figure.savefig(here / "load_step.png", dpi=90)
