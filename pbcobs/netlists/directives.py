"""What a netlist's directives set, and which of them are not read."""

import re

from pbcobs.netlists.deck import Deck

OPTIONS = (".opt", ".option", ".options")

_READ = {".param", ".params", ".model", ".subckt", ".ends", ".global", ".temp", ".tran"}
# These choose an analysis, its start or its output, and leave the circuit as it is.
_HARMLESS = re.compile(
    r"\.(ac|backanno|dc|disto|endl|four|fra|func|ic|keepnode|(load|save)(bias|state)|meas(ure)?|net|"
    r"nodeset|noise|op|plot|print|probe|pz|save|sens|tf|title|watch|wave|width)"
)
_KNOWN_OPTIONS = re.compile(  # the solver's, and the temperatures
    r".*tol|itl\d|gmin.*|method|gear|trap|maxord|maxstep|xmu|srcsteps?|noopiter|ramptime|piv.*|klu|"
    r"sparse|solver|plot.*|num.*|meas.*|no(march|page|mod|acct|init|de)|acct|list|opts|post|probe|"
    r"interp|savecurrents|filetype|fastaccess|topologycheck|seed|keepopinfo|ptran.*|temp|tnom"
)


def read_directives(deck: Deck) -> None:
    """Take the temperatures, the time step and the stepped parameters into the deck."""
    for statement in (x for x in deck.statements if x.command.startswith(".")):
        words, pairs = statement.words()
        words, lower = words[1:], [word.lower() for word in words[1:]]
        if statement.command == ".temp" and (values := words or [*pairs.values()]):
            deck.settings["temp"] = values[0]
            if len(values) > 1:
                deck.warnings.append(f"{statement.place}: only the first temperature is used")
        elif statement.command == ".tran" and len(words) > 1:
            deck.settings["step"] = words[0]
        elif statement.command in OPTIONS:
            deck.settings |= {name: pairs[name] for name in ("temp", "tnom") if name in pairs}
            if left := [x for x in [*lower, *pairs] if not _KNOWN_OPTIONS.fullmatch(x)][:10]:
                deck.warnings.append(f"{statement.place}: the option {', '.join(left)} is not read")
        elif statement.command == ".step" and "param" in lower[:-2]:
            name, *values = lower[lower.index("param") + 1 :]
            deck.stepped[name] = values[values[0] == "list" and len(values) > 1]
        elif statement.command not in _READ and not _HARMLESS.fullmatch(statement.command):
            deck.warnings.append(f"{statement.place}: {statement.text[:60]!r} is not read")
