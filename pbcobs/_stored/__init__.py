"""Stored objects: the format number of pickles, and how older ones are brought up to date."""

import functools
import types
from typing import Any, ClassVar, TypeVar

from pbcobs._stored import format1, format2, format3

FORMAT = 4

MOVED = {
    f"pbcobs.{name}": f"pbcobs.converter.{name}"
    for name in ("conduction", "equilibrium", "model", "registry", "topology")
} | {f"pbcobs.{name}.designed": "pbcobs.synthesis.designed" for name in ("control", "observers")}
"""Modules that pickles name, and where each is now."""

State = dict[str, Any]
Self = TypeVar("Self", bound="Storable")


class Storable:
    """Copying and pickling for a class that keeps its memory in the kernel.

    The class says what it needs in `_store`, and names in `_OWN` the attributes that it makes
    again from that. Any others belong to a subclass or to the user, and are kept as they are.
    """

    _KIND: ClassVar[str]
    _OWN: ClassVar[tuple[str, ...]]

    def _store(self) -> State:
        raise NotImplementedError

    def _revive(self, state: State) -> None:
        raise NotImplementedError

    def _imitate(self, original: Any) -> None:
        """Become an independent copy."""
        raise NotImplementedError

    def _attributes(self) -> State:
        kind: type = type(self)
        others = {name: value for name, value in vars(self).items() if name not in self._OWN}
        return others | {name: getattr(self, name) for name in _slots(kind) if hasattr(self, name)}

    def __copy__(self: Self) -> Self:
        twin: Self = blank(type(self))
        twin._imitate(self)
        adopt(twin, self._attributes())
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return blank, (type(self),), self.__getstate__()

    def __getstate__(self) -> State:
        return {"format": FORMAT, **self._store(), "attributes": self._attributes()}

    def __setstate__(self, state: State) -> None:
        for number, module in enumerate((format1, format2, format3), start=1):
            if state.get("format") == number and self._KIND in module.MIGRATIONS:
                state = module.MIGRATIONS[self._KIND](state) | {"format": number + 1}
        require_format(state.get("format"), FORMAT)
        self._revive(state)
        adopt(self, state.get("attributes", {}))  # format 1 has none


def attributes_of(part: Storable) -> State:
    """Return the attributes that a subclass or the user has added."""
    return part._attributes()


def adopt(part: Storable, attributes: State) -> None:
    """Set such attributes, past a subclass's own `__setattr__`."""
    for name, value in attributes.items():
        object.__setattr__(part, name, value)


@functools.lru_cache(maxsize=64)
def _slots(kind: type) -> list[str]:
    return [
        name
        for cls in kind.__mro__[:-1]
        for name, member in vars(cls).items()
        if "__slots__" in vars(cls) and isinstance(member, types.MemberDescriptorType)
    ]


def require_format(found: object, newest: int) -> None:
    """Refuse what a later release has stored."""
    if found not in range(1, newest + 1):
        raise ValueError(
            f"this was stored in format {found!r}, and this pbcobs reads up to "
            f"format {newest}; upgrade pbcobs"
        )


def blank(cls: Any) -> Any:
    """Return an instance for `__setstate__` to fill. Pickles refer to this function by name."""
    return cls.__new__(cls)
