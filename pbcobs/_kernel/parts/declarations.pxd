"""What parts.h declares."""

cdef extern from "parts/parts.h" nogil:
    enum:
        NO_PART, DESIGNED_OBSERVER, DESIGNED_LAW, LEARNER, LEARNING_LAW, SUPERVISOR

    ctypedef struct Part "part":
        const void* constants
        void* memory
        size_t size, room, estimate_at
        int kind, n, m, measurements

    ctypedef struct LearnerReport "learner_report":
        const double* values
        double load, line
        int value_count
        bint identified, finds_line

    ctypedef struct LawReport "law_report":
        const double* duty
        double reference, ramp, line
        unsigned status
        bint reachable

    ctypedef struct SupervisorReport "supervisor_report":
        int state, fault
        bint gates, power_good, enabled

    ctypedef struct SupervisedStep "supervised_step":
        double v_out, ramp
        bint halts, starts

    bint measure_part(Part*, size_t)
    void mend_part(const Part*)
    void set_part_references(const Part*, const double*)
    LearnerReport report_learner(const Part*)
    LawReport report_law(const Part*)
    SupervisorReport report_supervisor(const Part*)
    void supervisor_reset(const Part*)
    void supervisor_enable(const Part*, bint)

    void designed_reset_observer(const Part*)
    void designed_reset_law(const Part*)
    void designed_update(const Part*, const double*)
    void designed_predict(const Part*, double, double)
    double designed_load(const Part*)
    double designed_regulate(
        const Part*, const Part*, const Part*, const double*, double, double, bint, double*
    )

    void adaptive_start(const Part*, bint)
    void adaptive_mend(const Part*)
    void adaptive_update(const Part*, const double*)
    void adaptive_predict(const Part*, const double*, double, double)
    const double* passivity_tables(const Part*, const Part*, int, bint)
    void passivity_reset(const Part*)
    void passivity_regulate(
        const Part*, const Part*, const Part*, const double*, double, bint, double*, double*
    )

    SupervisedStep supervisor_begin(const Part*, double*, const double*, double, double, double)
    void supervisor_start(const Part*, double*, const double*, double, double, bint)
    bint supervisor_limit(
        const Part*, double*, const double*, const double*, const double*, double, bint
    )
    void supervisor_end(const Part*, const SupervisedStep*, double, bint)


cdef inline double* estimate_of(const Part* observer) noexcept nogil:
    return <double*>(<char*>observer.memory + observer.estimate_at)
