"""The regulator that learns, which is written in C so that it exports as it is."""
from ..learning.declarations cimport adaptive, pbc_learner
from ..protection.declarations cimport pbc_supervisor, protection

cdef extern from "learning/kernel.h" nogil:
    ctypedef struct pbc_passivity:
        double reference, ramp, v_in
        double duty[4]
        double held[4]
        unsigned status
        int distrusted

    ctypedef struct sharing:
        double sign

    ctypedef struct passivity:
        sharing rule
        int output

    void passivity_reset(pbc_passivity*, const passivity*)
    void passivity_regulate(
        pbc_passivity*, const passivity*, pbc_learner*, const adaptive*, pbc_supervisor*,
        const protection*, const double* y, double v_in, bint delay, double* sampled,
    )
