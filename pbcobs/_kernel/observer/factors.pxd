"""The mixing step of DREM, for one sample."""
from ..algebra.linalg cimport constant, if_above, larger, multiply_add, real, smaller

include "mixing.pxi"
