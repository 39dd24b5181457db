"""Compare the observers on the same samples of a converter."""

import argparse
from pathlib import Path
from typing import Any

from pbcobs.cli import flags, options
from pbcobs.cli.flags import Flag
from pbcobs.cli.values import names, seconds, share
from pbcobs.experiments.comparison import compare

_MEASURE = "what is sampled, such as v_out,i_L1 (default v_out)"
FLAGS = (
    *flags.CONVERTER,
    *flags.RUN,
    Flag("--measure NAMES", names, _MEASURE, default=("v_out",)),
    Flag("--error SHARE", share, "how far the real L and C are off, such as 10%%", default=0.0),
    Flag("--plot FILE", Path, "save a figure of the errors"),
    Flag("--out FILE", Path, "save the errors as CSV"),
)


def run(arguments: argparse.Namespace) -> None:
    """Print the table, and save what was asked for."""
    options.check_outputs(arguments)
    plan = options.planned(arguments)
    run: dict[str, Any] = {"reference": plan.references, "dt": plan.dt, "duration": plan.duration}
    run |= {name: vars(arguments)[name] for name in ("noise", "error", "seed", "measure")}
    chart = compare(plan.converter, **run)
    print(options.heading(arguments, plan.converter))
    print(f"Samples of {', '.join(arguments.measure)}; dt = {seconds(plan.dt)}.")
    print(f"{options.LATE_ERROR}\n")
    rows = [("observer", "t_c", "within 1 %", "RMS error", "late error")]
    for name, s in chart.scores.items():
        times = seconds(s.converged_at, "-"), seconds(s.within_1_percent)
        rows.append((name, *times, f"{s.rms:.1e}", f"{s.late_error:.1e}"))
    options.print_table(rows)
    if arguments.plot:
        chart.plot(arguments.plot)
    if arguments.out:
        chart.to_csv(arguments.out)
