"""The models of many converters that differ only in their values, from one call of `model`."""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.model import PortHamiltonian, arguments_only, check_structure, extremes

Method = TypeVar("Method", bound=Callable[..., PortHamiltonian])


def stackable(model: Method) -> Method:
    """Mark a topology's `model` as plain arithmetic, which `sweep` does for many cases at once.

    Each value that is varied then stands for all of its cases. It takes ``+ - * / **``, may be put
    in lists and NumPy arrays, and may be compared if every case gives the same answer. If `model`
    does anything else, such as ``math.sqrt`` or `PortHamiltonian.from_circuits`, the cases are
    built one by one, as without the mark. So they are if the stack differs from the models at the
    least and the most of any value, which is the only guard against a test of a value's type.
    """
    vars(model)["stackable"] = True
    return model


def _arithmetic(operation: Callable[[Any, Any], Array]) -> Any:
    def apply(self: "Varied", other: object) -> Any:
        if isinstance(other, Varied | int | float):
            return Varied(operation(self.cases, _cases(other)))
        return NotImplemented  # an array then takes it entry by entry

    return apply


def _comparison(operation: Callable[[Any, Any], Any]) -> Any:
    def apply(self: "Varied", other: object) -> bool:
        answers = operation(self.cases, _cases(other))
        if answers.any() != answers.all():
            raise ValueError("the cases take different branches")
        return bool(answers[0])

    return apply


class Varied:
    """A number that differs from case to case."""

    def __init__(self, cases: Array) -> None:
        self.cases = cases

    __add__ = __radd__ = _arithmetic(operator.add)
    __mul__ = __rmul__ = _arithmetic(operator.mul)
    __sub__, __rsub__ = _arithmetic(operator.sub), _arithmetic(lambda a, b: b - a)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv), _arithmetic(lambda a, b: b / a)
    __pow__, __rpow__ = _arithmetic(operator.pow), _arithmetic(lambda a, b: b**a)
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)

    def __neg__(self) -> "Varied":
        return Varied(-self.cases)

    def __bool__(self) -> bool:
        return bool(self != 0)


def stacked_models(
    converters: Sequence[Any], first: PortHamiltonian
) -> list[PortHamiltonian] | None:
    """Return the models of converters like the `first`; None if they must be built one by one."""
    cls = type(converters[0])
    if not (getattr(cls.model, "stackable", False) and all(type(x) is cls for x in converters)):
        return None
    try:
        with arguments_only(), np.errstate(all="raise"):
            given = vars((twin := _varied(converters)).model())
        models = _models(given, first, len(converters))
        columns = [x.cases for x in vars(twin).values() if isinstance(x, Varied)]
        ends = {0} | {int(k) for x in columns for k in (x.argmin(), x.argmax())}
        alone = {k: converters[k].model() if k else first for k in ends}
        return models if all(_numbers(alone[k]) == _numbers(models[k]) for k in ends) else None
    except Exception:  # whatever is wrong with a case, its own model will say
        return None


def _varied(converters: Sequence[Any]) -> Any:
    """Return one converter whose values stand for those of all."""
    twin, rows = object.__new__(type(converters[0])), list(map(vars, converters))
    for name, value in rows[0].items():
        column = [row[name] for row in rows]
        same = column.count(value) == len(column)
        vars(twin)[name] = value if same else Varied(np.array(column, float))
    return twin


def _models(given: dict[str, Any], first: PortHamiltonian, count: int) -> list[PortHamiltonian]:
    """Check the arguments of the model as stacks, and deal them out to the cases."""
    J, G, R, Q, E = (_stack(given[name], getattr(first, name), count) for name in "JGRQE")
    outputs, diodes = (
        {name: _stack(given[kind][name], x, count) for name, x in getattr(first, kind).items()}
        for kind in ("outputs", "diodes")
    )
    fixed = [given["duty_range"] or (), () if given["shifts"] is None else given["shifts"]]
    fixed += [given["outputs"][name] for name in outputs.keys() & set(first.states)]
    for numbers in fixed:
        np.array(numbers, float)  # which refuses what is `Varied`
    check_structure(J, R, Q, extremes(first))
    models = [object.__new__(PortHamiltonian) for _ in range(count)]
    for k, model in enumerate(models):
        vars(model).update(vars(first), J=J[k], G=G[k], R=R[k], Q=Q[k], E=E[k])
        model.outputs = {name: rows[k] for name, rows in outputs.items()}
        model.diodes = {name: rows[k] for name, rows in diodes.items()}
    return models


def _stack(given: object, first: Array, count: int) -> Array:
    """Return an argument for each case. A model stores it as it is given, and then zeros."""
    stack = np.zeros((count, first.size))
    for k, entry in enumerate(np.array(given, object).flat):
        if isinstance(entry, Varied) or entry:
            stack[:, k] = _cases(entry)
    if not np.isfinite(stack).all():
        raise ValueError("a model must be finite")
    stack.setflags(write=False)
    return stack.reshape(count, *first.shape)


def _numbers(model: PortHamiltonian) -> list[Any]:
    arrays = [getattr(model, name) for name in "JGRQE"]
    arrays += [*model.outputs.values(), *model.diodes.values()]
    return [model.states, model.duty_range, model.shifts, *(x.tolist() for x in arrays)]


def _cases(value: object) -> Any:
    return value.cases if isinstance(value, Varied) else value
