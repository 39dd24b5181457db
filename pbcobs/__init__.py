"""Finite-time observers and passivity-based PI control for DC-DC converters.

`GPEBO` and `PIPBC` are the observer and the law of Bobtsov, Ortega, Nikolaev and He (2021).
`design`, `AdaptiveGPEBO` and `TrackingGPEBO` are this library's additions.

The names exported here, which ``__init__.pyi`` lists, are the public interface; the modules behind
them may change. Each module is loaded when one of its names is first used.
"""

from pbcobs import _lazy
from pbcobs._stored import MOVED as _MOVED
from pbcobs._version import __version__ as __version__

__getattr__, __dir__, __all__ = _lazy.exported(globals())
_lazy.redirect(_MOVED)
