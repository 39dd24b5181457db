"""The compiled kernel: the fastest build that this processor can run."""

import importlib
import importlib.util
import os
import sys

try:
    from pbcobs._kernel.cpu import has_avx2
except ImportError as error:
    raise ImportError(
        "the compiled kernel of pbcobs is missing. In a checkout, build it with "
        "`pip install -e .`; to use an installed pbcobs, start Python outside the checkout."
    ) from error


def _choose_build() -> str:
    wanted = os.environ.get("PBCOBS_KERNEL", "")
    if wanted not in ("", "baseline"):
        raise ImportError(f"PBCOBS_KERNEL must be 'baseline' or unset, got {wanted!r}")
    if not wanted and has_avx2() and importlib.util.find_spec(f"{__name__}.avx2"):
        return "avx2"
    return "baseline"


BUILD = _choose_build()

# The bindings take their arithmetic from the module of this name, when they are imported.
sys.modules[f"{__name__}.numerics"] = importlib.import_module(f"{__name__}.{BUILD}")

from pbcobs._kernel import kernel  # noqa: E402

__all__ = ["BUILD", "kernel"]
