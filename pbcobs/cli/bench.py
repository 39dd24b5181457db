"""Benchmark the observers on a converter: speed, convergence, noise and wrong values."""

import argparse
from pathlib import Path

from pbcobs._warning import warn
from pbcobs.cli import flags, options, values
from pbcobs.cli.flags import Flag
from pbcobs.experiments.benchmark import bench, lengthened

FLAGS = (
    *flags.CONVERTER,
    Flag(
        "--observer NAME",
        str,
        "the rows to run, such as GPEBO or a plugin's name; by default all",
        nargs="+",
        action="extend",
    ),
    flags.MEASURE,
    flags.DURATION,
    Flag("--noise V", values.quantity, "RMS noise on the samples (default 0.2%% of v_out)"),
    flags.SEED,
    Flag("--error SHARE", values.share, "how far the real L and C are off (default 10%%)"),
    flags.PLOT,
    Flag("--out FILE", Path, "save the table as CSV"),
)


def run(arguments: argparse.Namespace) -> int:
    """Print the table, and save what was asked for. Fail if an observer that was named does."""
    options.check_outputs(arguments)
    plan = options.planned(arguments)
    result = bench(
        lengthened(plan) if arguments.duration is None else plan,
        arguments.observer or (),
        measure=arguments.measure,
        noise=arguments.noise,
        error=arguments.error,
        seed=arguments.seed,
    )
    print(options.heading(arguments, plan.converter), result.conditions, sep="\n")
    print(f"{options.LATE_ERROR}\n")
    cells = [{"observer": name, **row.cells} for name, row in result.rows.items()]
    options.print_table([list(cells[0]), *(list(row.values()) for row in cells)])
    failures = {name: row.failure for name, row in result.rows.items() if row.failure}
    for name, failure in failures.items():
        warn(f"{name!r} failed: {failure}")
    if arguments.out:
        result.to_csv(arguments.out, Path(arguments.name).name)
    if arguments.plot:
        result.plot(arguments.plot, Path(arguments.name).name)
    return int(bool(failures and arguments.observer))
