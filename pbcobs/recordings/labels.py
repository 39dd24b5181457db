"""What a column's name and unit mean."""

import re

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "": 1.0}
_PREFIXES |= {"pico": 1e-12, "nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "kilo": 1e3}
_UNIT = re.compile(
    f"(?P<prefix>{'|'.join(_PREFIXES)})"
    r"(?:(?P<time>s|secs?|seconds?)|v|volts?|a|amps?|amperes?|w|watts?)"
)
_TIME = re.compile(
    r"t|x|x[- _]?(axis|value)|secs?|seconds?|zeit|temps|tiempo|tempo|tijd|tid|czas|время|时间|時間"
    r"|((elapsed|relative|rel\.?|sim|simulation)[ _]?)?time([ _]?stamps?)?|tout"
)
_INDEX = re.compile(r"x|#|n|no\.?|index|idx|samples?([ _]?(number|no\.?))?|sequence|points?|")
_BRACKETED = re.compile(r"(?P<name>.*?)\s*[(\[{]\s*(?P<unit>[^()\[\]{}]*?)\s*[)\]}]")
_SUFFIXED = re.compile(r"(?P<name>.+?)(?P<link>\s*[/,]\s*|\s+in\s+|[_ ])(?P<unit>[^\s/,_]+)")
_PROBE = re.compile(r"(?i:[vi]x?)\((?!(?<=[vV]\()[muµk]V\)|(?<=[iI]\()[muµk]A\)).*\)")
_FULL_WIDTH = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")  # as East Asian keyboards type them


def bare(unit: str) -> str:
    """Strip a unit of its brackets."""
    return unit.translate(_FULL_WIDTH).strip().strip("()[]{}").strip()


def scale_of(unit: str) -> float | None:
    """Return a unit's size in SI, or None if it is not known.

    Case is ignored, so MV is millivolts: instruments write in capitals, and never in megavolts.
    """
    folded = bare(unit).casefold()
    if match := _UNIT.fullmatch(folded):
        return _PREFIXES[match["prefix"]]
    return {"%": 0.01, "min": 60.0}.get(folded)


def to_si(unit: str) -> float:
    """Return the factor on values in a unit; those in an unknown one stay as they are."""
    return scale_of(unit) or 1.0


def is_time_unit(unit: str) -> bool:
    """Tell whether a unit is one of time."""
    match = _UNIT.fullmatch(bare(unit).casefold())
    return bool(match and match["time"]) or bare(unit) == "min"


def is_time_name(name: str) -> bool:
    """Tell whether a column is named as a time axis."""
    return bool(_TIME.fullmatch(name.casefold()))


def split_time(name: str) -> tuple[str, set[str]]:
    """Split ``Time CH1`` into its word for time, if any, and the others. T is not t."""
    words = re.findall(r"\d+|[A-Z]?[a-z]+|[^\W\d_a-z]+", name)
    word = next(filter(is_time_name, words), "")
    return word.casefold() if word[1:] else word, {x.casefold() for x in words if x != word}


def is_index_name(name: str) -> bool:
    """Tell whether a column is named as a count of rows, or not at all."""
    return bool(_INDEX.fullmatch(name.casefold()))


def parse_label(label: str) -> tuple[str, str]:
    """Split ``Time (ms)``, ``I / mA`` or ``v_out_mV`` into name and unit; ``V(out)`` is a name."""
    label = label.strip()
    if _PROBE.fullmatch(label):
        return label, ""
    if label.startswith("in ") and is_time_unit(label[3:]):  # Rohde & Schwarz name no time
        return "time", bare(label[3:])
    if match := _BRACKETED.fullmatch(label.translate(_FULL_WIDTH)):
        name, unit = match["name"], match["unit"]
        if scale_of(unit) or is_time_name(name) or not unit.isascii():
            return name, unit
    elif match := _SUFFIXED.fullmatch(label):
        name, unit, scale = match["name"], match["unit"], scale_of(match["unit"])
        if is_time_name(name) and (is_time_unit(unit) or "/" in match["link"]):
            return name, unit
        # "Channel A" and "v_s" are names; "v_out_mV" has a unit.
        if scale and (match["link"] not in ("_", " ") or re.fullmatch(r"[mnuµμk][VA]|%", unit)):
            return name, unit
    return label, ""
