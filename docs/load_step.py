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
current.plot(run.t * 1e3, run["i_L"], "C0", linewidth=4, alpha=0.35, label="i_L")
current.plot(run.t * 1e3, run["i_L_estimate"], "C0", linewidth=1, label="estimate")
for axis, label in ((voltage, "output (V)"), (current, "current (A)")):
    axis.set(xlabel="time (ms); the load steps at 8, the input at 11", ylabel=label)
    axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    axis.grid(alpha=0.3)
figure.savefig(here / "load_step.png", dpi=90)
