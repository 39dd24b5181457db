"""The mixing step of DREM, for one sample."""
from ..algebra.linalg cimport constant, if_above, larger, real, smaller

include "mixing.pxi"
