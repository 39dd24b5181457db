"""Classes whose steps a user may override: how to tell, and how to copy what the user adds."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

from pbcobs import _checks
from pbcobs._checks import Array
from pbcobs._stored import State, Storable, adopt, attributes_of

Self = TypeVar("Self", bound="Extensible")

_OURS: set[int] = set()  # the ids of what the package's own classes define
_AT_START = "_attributes_at_start"


class Extensible(Storable):
    """A compiled part of a loop, which runs in Python once one of its `_STEPS` is overridden.

    The user's attributes are then a part of its state, so copies do not share them.
    """

    _STEPS: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("pbcobs."):
            _OURS.update(id(member) for base in cls.__mro__ for member in vars(base).values())
            return
        for name in cls._STEPS:
            owner = next(base for base in cls.__mro__ if name in vars(base))
            inherited = owner is not cls and issubclass(owner, Extensible)  # and so watched already
            if inspect.isfunction(method := vars(owner)[name]) and not inherited:
                setattr(cls, name, _watched(name, method))

    def _call_override(
        self, name: str, method: Callable[..., Any], /, *args: Any, **kw: Any
    ) -> Any:
        return method(self, *args, **kw)

    def _reset_attributes(self) -> None:
        """Return the user's attributes to what the first step found, unless `reset` is theirs."""
        if _AT_START in vars(self) and not overrides(self, "reset"):
            restore_attributes(self, vars(self)[_AT_START])

    def __copy__(self: Self) -> Self:
        twin = super().__copy__()
        if overrides(self):
            copy_attributes(self, twin)
        return twin


def overrides(part: Extensible, *names: str) -> list[str]:
    """Return which of the names, by default those of its steps, the user has defined for a part."""
    kind, own = type(part), vars(part)
    return [x for x in names or part._STEPS if x in own or id(getattr(kind, x)) not in _OURS]


def copy_attributes(part: Extensible, twin: Extensible) -> None:
    """Give a twin copies of the attributes that the user has added to a part."""
    adopt(twin, _copied(attributes_of(part), part, twin))


def saved_attributes(part: Extensible) -> State:
    """Return copies of the attributes that the user has added to a part."""
    return _copied(attributes_of(part), part, part)


def restore_attributes(part: Extensible, saved: State) -> None:
    """Put back what `saved_attributes` returned."""
    for name in attributes_of(part).keys() - saved.keys():
        delattr(part, name)
    adopt(part, _copied(saved, part, part))


def returned(part: object, method: str, what: str, value: object, size: int) -> Array:
    """Check what a user's method has returned: `size` finite numbers."""
    name = f"the {what} that {type(part).__name__}.{method} returns"
    return _checks.array(name, _checks.vector(name, value, size))


def _watched(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(self: Extensible, /, *args: Any, **kw: Any) -> Any:
        if _AT_START not in vars(self) and not overrides(self, "reset"):
            vars(self)[_AT_START] = saved_attributes(self)
        return self._call_override(name, method, *args, **kw)

    return call


def _copied(attributes: State, part: Extensible, twin: Extensible) -> State:
    """Copy deeply, for a `twin` of the part. What cannot be copied, as an open file, is shared."""
    copies, memo = dict(attributes), {id(part): twin}
    for name, value in attributes.items():
        trial = dict(memo)  # a copy that fails leaves half-made objects in it
        try:
            copies[name], memo = copy.deepcopy(value, trial), trial
        except TypeError:
            continue
    return copies
