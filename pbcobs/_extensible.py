"""Classes whose steps a user may override: how to tell, and how to copy what the user adds."""

import copy
import functools
import inspect
import weakref
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeVar

from pbcobs import _checks, _warning
from pbcobs._checks import Array
from pbcobs._holding import held
from pbcobs._stored import State, Storable, adopt, attributes_of

Self = TypeVar("Self", bound="Extensible")

_OURS: set[int] = set()  # the ids of what the package's own classes define
_AT_START = "_attributes_at_start"
_PARTNERS = "_partners_in_loop"
_READ = ("reference", "parameters", "signals")  # what a loop may read, beside calling the steps


class Extensible(Storable):
    """A compiled part of a loop, which runs in Python once one of its `_STEPS` is overridden.

    The user's attributes are then a part of its state, so copies do not share them. A part
    may hold the others of its loop. Those are copied with it, and are no part of its state.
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
            restore_attributes([vars(self)[_AT_START]], self)

    def _attributes(self) -> State:
        return {name: x for name, x in super()._attributes().items() if name != _PARTNERS}

    def _members(self) -> tuple["Extensible", ...]:
        """Return the parts that it is made of."""
        return ()

    def _twin(self: Self) -> Self:
        """Return a copy that still shares the user's attributes."""
        return super().__copy__()

    def __copy__(self: Self) -> Self:
        return copies(self, first=self._twin())[0]


def assignable(method: Callable[[Any], Any]) -> Any:
    """Make a property that a user may assign to, or fill in; the method gives its first value."""
    key = f"_assigned_{method.__name__}"
    return property(
        lambda self: vars(self).setdefault(key, method(self)),
        lambda self, value: vars(self).update({key: value}),
        doc=method.__doc__,
    )


def overrides(part: Extensible, *names: str) -> list[str]:
    """Return which of the names, by default those of its steps, the user has defined for a part."""
    kind, own = type(part), vars(part)
    return [x for x in names or part._STEPS if x in own or id(getattr(kind, x)) not in _OURS]


def in_python(part: Extensible) -> bool:
    """Tell whether a loop may call any code of the user's in a part."""
    read = [name for name in _READ if hasattr(type(part), name)]
    return bool(overrides(part, *part._STEPS, *read))


def join(*parts: Extensible) -> None:
    """Note that some parts run in one loop, so that a reset of one leaves it holding the others."""
    for part in filter(in_python, parts):
        partners = vars(part).setdefault(_PARTNERS, weakref.WeakValueDictionary())
        partners.update({id(x): x for x in parts})


def twin_of(part: Self) -> Self:
    """Return the start of a copy, for `copies` to finish."""
    return copy.copy(part) if overrides(part, "__copy__") else part._twin()


def copies(*parts: Any, first: Extensible | None = None) -> list[Any]:
    """Copy the parts of a loop together: where one holds another, its copy holds the other's.

    None stays None. The copy of the `first` part may have been begun already.
    """
    begun = [] if first is None else [first]
    made = [*begun, *(None if x is None else twin_of(x) for x in parts[len(begun) :])]
    olds, news = (
        [x for part in each if part is not None for x in (part, *part._members())]
        for each in (parts, made)
    )
    if any(map(in_python, olds)):
        memo = {id(old): new for old, new in zip(olds, news, strict=True)}
        for old, new in zip(olds, news, strict=True):
            attributes = attributes_of(old)
            if new is not first and overrides(old, "__copy__"):  # which has settled the rest
                attributes = {name: x for name, x in attributes.items() if held(x, olds)}
            adopt(new, _copied(attributes, memo))
        join(*news)
    return made


def warn_of_originals(originals: Sequence[Any], twins: Sequence[Any]) -> None:
    """Warn if the user's code in a copy can still read one of the parts that were copied."""
    for twin in (x for x in twins if x is not None and in_python(x)):
        for original in held(twin, (x for x in originals if x is not None)):
            _warning.warn(
                f"{type(twin).__name__} refers to your own {type(original).__name__} through a "
                "closure, a global, its class or something that cannot be copied. The loop runs a "
                "copy, so what it reads there never changes. Hold it in an attribute, and read "
                "that in a method"
            )


def saved_attributes(*parts: Extensible) -> list[State]:
    """Return copies of the attributes that the user has added to each of some parts."""
    memo = _kept(parts)
    return [_copied(attributes_of(part), memo) for part in parts]


def restore_attributes(saved: Sequence[State], *parts: Extensible) -> None:
    """Put back what `saved_attributes` returned."""
    memo = _kept(parts)
    for part, attributes in zip(parts, saved, strict=True):
        for name in attributes_of(part).keys() - attributes.keys():
            delattr(part, name)
        adopt(part, _copied(attributes, memo))


def _kept(parts: Sequence[Extensible]) -> dict[int, Any]:
    """Return by id what is not their own state: themselves, their partners and what those hold."""
    own = {id(part): part for part in parts}
    others = [x for part in parts for x in vars(part).get(_PARTNERS, {}).values()]
    shared = [y for x in others if id(x) not in own for y in (x, *attributes_of(x).values())]
    return own | {id(x): x for x in shared}


def returned(part: object, method: str, what: str, value: object, size: int) -> Array:
    """Check what a user's method has returned: `size` finite numbers."""
    name = f"the {what} that {type(part).__name__}.{method} returns"
    return _checks.array(name, _checks.vector(name, value, size))


def _watched(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(self: Extensible, /, *args: Any, **kw: Any) -> Any:
        if _AT_START not in vars(self) and not overrides(self, "reset"):
            vars(self)[_AT_START] = saved_attributes(self)[0]
        return self._call_override(name, method, *args, **kw)

    return call


def _copied(attributes: State, memo: dict[int, Any]) -> State:
    """Copy deeply, and add to the `memo`. What cannot be copied, as an open file, is shared."""
    result = dict(attributes)
    for name, value in attributes.items():
        before = dict(memo)
        try:
            result[name] = copy.deepcopy(value, memo)
        except TypeError:  # which has left half-made objects in the memo
            memo.clear()
            memo.update(before)
    return result
