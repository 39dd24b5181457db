"""The kernel for x86-64 with AVX2 and FMA; only the compiler flags differ."""

include "kernel.pxi"
