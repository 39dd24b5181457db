"""The kernel for any processor."""

include "kernel.pxi"
