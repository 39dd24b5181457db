"""The ``pbcobs`` command. Each subcommand is a module with its `FLAGS` and `run`."""

import argparse
import importlib
import io
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from pbcobs._kernel import BUILD
from pbcobs._version import __version__
from pbcobs.cli import flags
from pbcobs.netlists.deck import NetlistError
from pbcobs.recordings.recording import RecordingError
from pbcobs.synthesis.rehearsal import DesignWarning

_MODULES = (
    "demo listing design simulate loop_gain compare bench paper observe fit diagnose check "
    "export_c export_fmu"
)
# A module named list would hide the built-in here.
_COMMANDS = {
    name.replace("listing", "list").replace("_", "-"): importlib.import_module(f"{__name__}.{name}")
    for name in _MODULES.split()
}
# Released abbreviations, which later flags would make ambiguous.
_ABBREVIATED = {"--m": "--measure", "--me": "--measure", "--u": "--unknown", "--un": "--unknown"}
_ABBREVIATED |= {"--d": "--dt"} | {"--switches"[:k]: "--switches" for k in range(4, 9)}
_REFUSALS = ValueError, TypeError, OSError, ImportError, MemoryError, argparse.ArgumentTypeError


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command; return 0 on success, 1 if it or its design failed, or was refused."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a console without Ω or µ is no reason to fail
    words = _join_negative_values([*map(_spelt_out, sys.argv[1:] if argv is None else argv)])
    parser = argparse.ArgumentParser(
        prog="pbcobs", description="Observe and regulate DC-DC converters from the output voltage."
    )
    parser.add_argument(
        "--version", action="version", version=f"pbcobs {__version__} ({BUILD} kernel)"
    )
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        command = subparsers.add_parser(name, help=module.__doc__, description=module.__doc__)
        flags.add(command, module.FLAGS)
    if not words or words[0] not in _COMMANDS:
        parser.parse_args(words or ["--help"])
    if words[0] in ("fit", "observe"):  # released before they had --delay
        words = [re.sub(r"^--del(?==|$)", "--delimiter", word) for word in words]
    arguments = subparsers.choices[words[0]].parse_intermixed_args(words[1:])

    warned: list[type[Warning]] = []

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        warned.append(category)
        _report("warning", _as_flags(str(message)))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = show
            return int(_COMMANDS[words[0]].run(arguments) or DesignWarning in warned)
    except RecordingError as error:
        remedy = re.sub(r"\b(\w+)=", lambda m: f"--{m[1].replace('_', '-')} ", error.remedy)
        _report("error", RecordingError(error.cause, remedy))
        return 1
    except NetlistError as error:
        _report("error", _as_flags(str(error)))
        return 1
    except BrokenPipeError:
        return 1
    except _REFUSALS as error:
        _report("error", error)
        return 1
    except KeyboardInterrupt:
        _report("error", "interrupted")
        return 130


def _as_flags(message: str) -> str:
    """Spell a netlist's options as the command line has them."""
    options = r"\b(output|source|load|switches|switch_nodes|dialect)=(?=[A-Z]|ltspice)"
    return re.sub(options, lambda found: f"--{found[1].replace('_', '-')} ", message)


def _report(level: str, message: object) -> None:
    print(f"pbcobs: {level}: {message}", file=sys.stderr)


def _spelt_out(word: str) -> str:
    flag, equals, value = word.partition("=")
    return _ABBREVIATED.get(flag, flag) + equals + value


def _join_negative_values(words: Sequence[str]) -> list[str]:
    """Turn ``--reference -15V`` into one word, since argparse takes -15V for an option."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"[-−][\d.]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
