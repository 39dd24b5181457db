"""Reproduce the paper's figures, each with its data."""

import argparse
from pathlib import Path

from pbcobs.cli.flags import Flag
from pbcobs.experiments.paper import EXPERIMENTS

FLAGS = (Flag("--out DIR", Path, "where to write", required=True),)


def run(arguments: argparse.Namespace) -> None:
    """Write a PNG and a CSV for each experiment."""
    arguments.out.mkdir(parents=True, exist_ok=True)
    for experiment in EXPERIMENTS:
        chart, stem = experiment(), arguments.out / experiment.__name__
        chart.plot(stem.with_suffix(".png"))
        chart.to_csv(stem.with_suffix(".csv"))
        print(f"{stem}.png, .csv: {chart.title.splitlines()[0]}", flush=True)
