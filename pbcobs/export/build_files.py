"""The files by which CMake, ESP-IDF, Zephyr and PlatformIO build a folder of exports."""

import json
import os
from pathlib import Path

from pbcobs import _files
from pbcobs._version import __version__
from pbcobs.export.writer import BANNER, IDENTIFIER

_NOTICE = f"{BANNER}. Each export rewrites this file, unless you remove this notice."
# A user's file that the tool would no longer read, once ours is there.
_HIDDEN_BY = {"library.json": "library.properties", "zephyr/module.yml": "zephyr/module.yaml"}

_CMAKE = """\
# {notice}
set(exports {names})
set(sources {sources})

if(COMMAND idf_component_register)
  idf_component_register(SRCS ${{sources}} INCLUDE_DIRS .)
elseif(COMMAND zephyr_sources)
  zephyr_sources(${{sources}})
  zephyr_include_directories(.)
else()
  cmake_minimum_required(VERSION 3.13...4.0)
  project(pbcobs LANGUAGES C)
  foreach(name IN LISTS exports)
    add_library(pbcobs_${{name}} STATIC ${{name}}.c)
    add_library(pbcobs::${{name}} ALIAS pbcobs_${{name}})
    target_include_directories(pbcobs_${{name}} PUBLIC "${{CMAKE_CURRENT_SOURCE_DIR}}")
    target_compile_features(pbcobs_${{name}} PRIVATE c_std_99)
  endforeach()
endif()
"""


def write_build_files(folder: Path) -> None:
    """Describe every export in a folder, and leave the user's own files as they are."""
    names = sorted(
        header.stem
        for header in folder.glob("*.h")
        if IDENTIFIER.fullmatch(header.stem)
        and all(_opens_with(BANNER, header.with_suffix(ending)) for ending in (".h", ".c"))
    )
    for file, text in _texts(names).items():
        path = folder / file
        taken = any(os.path.lexists(folder / x) for x in (file, _HIDDEN_BY.get(file, file)))
        if _opens_with(_NOTICE, path) or not (taken or path.parent.is_file()):
            path.parent.mkdir(exist_ok=True)
            with _files.replacing(path) as scratch:
                scratch.write_text(text, encoding="ascii", newline="\n")


def _texts(names: list[str]) -> dict[str, str]:
    replays = [f"-<{name}_replay.c>" for name in names if f"{name}_replay" not in names]
    manifest = {
        "description": _NOTICE,
        "name": f"pbcobs-{names[0]}",
        "version": __version__,
        "keywords": ["dc-dc", "control"],
        # All but the replays, since the user's own sources may share the folder.
        "build": {"srcDir": ".", "includeDir": ".", "srcFilter": ["+<*>", *replays]},
    }
    sources = " ".join(f"{name}.c" for name in names)
    return {
        "CMakeLists.txt": _CMAKE.format(notice=_NOTICE, names=" ".join(names), sources=sources),
        "library.json": json.dumps(manifest, indent=2) + "\n",
        "zephyr/module.yml": f"# {_NOTICE}\nbuild:\n  cmake: .\n",
    }


def _opens_with(text: str, path: Path) -> bool:
    """Tell whether this is a readable file with `text` among its first lines."""
    try:
        with path.open("rb") as file:
            return text.encode() in file.read(200)
    except OSError:
        return False
