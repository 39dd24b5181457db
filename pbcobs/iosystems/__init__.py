"""Converters and regulators as python-control systems. It is imported when one is made."""

from pbcobs.iosystems.block import as_block
from pbcobs.iosystems.converters import as_nlsys, as_statespace

__all__ = ["as_block", "as_nlsys", "as_statespace"]
