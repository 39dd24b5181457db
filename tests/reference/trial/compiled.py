"""Numba's compiler, as the trial uses it."""

from collections.abc import Callable
from typing import NamedTuple

import numba

# A period is one long chain of divisions by component values. These options let the compiler take
# their reciprocals once. None of them assumes finite numbers: an absent part has an infinite value.
jit = numba.njit(error_model="numpy", fastmath={"arcp", "contract"})
inline = numba.njit(error_model="numpy", fastmath={"arcp", "contract"}, forceinline=True)


class Partial(NamedTuple):
    """A compiled function and its last arguments, which compiled code can take apart again."""

    function: Callable
    arguments: tuple

    def __call__(self, *first):
        return self.function(*first, *self.arguments)
