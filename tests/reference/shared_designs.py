"""Each search for gains runs once in a test session, whichever test or process asks for it.

Only the numbers that it finds are shared. Every `design` still checks its arguments, builds its
own regulator and gives its own warnings.
"""

import dataclasses
import hashlib
import importlib
import io
import os
import pickle
import warnings

from pbcobs.synthesis.blueprint import Blueprint

DESIGN = importlib.import_module("pbcobs.synthesis.design")
SEARCHES = {"_tuned": DESIGN._tuned, "plan_for": DESIGN.plan_for}


def share(monkeypatch, folder):
    """Keep what the searches find in a folder."""

    def tuned(problem):
        def search():
            blueprint, path = SEARCHES["_tuned"](problem)
            return blueprint.design, path

        design, path = _once(folder / "linear", problem.spec, search)
        return Blueprint(problem.spec, design), path

    def plan_for(spec):
        def search():
            return dataclasses.replace(SEARCHES["plan_for"](spec), spec=None)

        return dataclasses.replace(_once(folder / "passivity", spec, search), spec=spec)

    monkeypatch.setattr(DESIGN, "_tuned", tuned)
    monkeypatch.setattr(DESIGN, "plan_for", plan_for)


def unshare(monkeypatch):
    for name, search in SEARCHES.items():
        monkeypatch.setattr(DESIGN, name, search)


def _once(stem, spec, search):
    pickler = pickle.Pickler(key := io.BytesIO())
    pickler.fast = True  # equal values give equal bytes, whether or not they are one object
    try:
        pickler.dump(spec.arguments)
    except (pickle.PicklingError, AttributeError):  # a converter whose class is local to a test
        return search()
    path = stem.with_suffix("." + hashlib.sha256(key.getvalue()).hexdigest())
    if path.exists():
        return pickle.loads(path.read_bytes())
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = search()
    finally:
        for warning in caught:
            warnings.warn(warning.message, stacklevel=2)
    if not caught:  # or the next to ask would not be warned
        (draft := path.with_suffix(f".{os.getpid()}")).write_bytes(pickle.dumps(found))
        draft.replace(path)
    return found
