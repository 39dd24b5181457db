"""AdaptiveGPEBO, which is written in C so that it exports as it is. structs.py reads the rest."""

cdef extern from "learning/kernel.h" nogil:
    enum:
        POOL_AT

    ctypedef struct pbc_filter:
        double x[24]
        int discontinuous

    ctypedef struct pbc_knowledge:
        double theta[24]

    ctypedef struct pbc_learner:
        pbc_filter filter
        pbc_knowledge known
        int identified

    ctypedef struct shape:
        int n, m

    ctypedef struct layout:
        int slopes, pool

    ctypedef struct adaptive:
        shape sizes
        layout at
        int measurements, values, load, line

    void adaptive_start(pbc_learner*, const adaptive*)
    void adaptive_mend(pbc_learner*, const adaptive*)
    void adaptive_update(pbc_learner*, const adaptive*, const double* y)
    void adaptive_predict(pbc_learner*, const adaptive*, const double* u, double v_in, double h)
