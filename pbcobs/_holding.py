"""What a user's object can get at: through attributes, closures, globals and its class."""

import dis
import functools
import gc
import types
import weakref
from collections.abc import Iterable


def held(start: object, wanted: Iterable[object]) -> list[object]:
    """Return those of `wanted` that `start` leads to. Code in other modules is not searched."""
    goals, seen, queue = {id(x): x for x in wanted}, {id(start): start}, [start]
    homes = (cls.__module__ for cls in type(start).__mro__[:-1])
    modules = {name for name in homes if not name.startswith("pbcobs.")}
    while queue:
        for x in _referents(queue.pop(), modules):
            if gc.is_tracked(x) and id(x) not in seen:
                seen[id(x)] = x
                queue += [x] * (id(x) not in goals)
    return [x for key, x in goals.items() if key in seen]


def _referents(x: object, modules: set[str]) -> list[object]:
    if isinstance(x, types.ModuleType | types.FrameType | weakref.KeyedRef):
        return []
    if isinstance(x, weakref.ref):
        return [x()]
    if isinstance(x, type):  # what a constructor has read, it has put in attributes
        own = vars(x).items() if x.__module__ in modules else ()
        return [*x.__bases__, *(member for name, member in own if name != "__init__")]
    if not isinstance(x, types.FunctionType):
        return gc.get_referents(x)
    named = [x.__globals__.get(name) for name in _globals_in(x.__code__)]
    near = [y for y in named if getattr(y, "__globals__", x.__globals__) is x.__globals__]
    return [x.__closure__, x.__defaults__, x.__kwdefaults__, *near]


@functools.lru_cache(maxsize=1024)
def _globals_in(code: types.CodeType) -> tuple[str, ...]:
    own = [step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"]
    nested = [x for x in code.co_consts if isinstance(x, types.CodeType)]
    return (*own, *(name for x in nested for name in _globals_in(x)))
