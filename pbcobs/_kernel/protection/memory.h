enum { PBC_OFF, PBC_STARTING, PBC_RUNNING, PBC_FAULT };

/* Voltages are magnitudes, and a drive is the mean of the duties, each signed so that more of it gives more output. */
typedef struct {
    pbc_real least[PBC_LIMITS], most[PBC_LIMITS]; /* of each current that can be limited */
    pbc_real v_in;                 /* the last that was measured, or else the lowest of its range */
    pbc_real reference;            /* which `floor` and `ceiling` are for */
    pbc_real floor, ceiling;       /* the output's under- and over-voltage trip levels */
    pbc_real band;                 /* about the reference, for power good */
    pbc_real upper, lower;         /* the slew limits on the drive of a classical PI */
    pbc_real flux;                 /* volt-seconds: the drive beyond what the output needs, times steps */
    pbc_real reading, drive, creep; /* the last sample, the drive when it first came, and the sum of the rise since */
    pbc_real skipped[PBC_DUTIES];  /* the duty that is owed for pulses that were too short */
    pbc_real ramp;                 /* the soft start, for a law that has none */
    unsigned repeats, missed;      /* samples in a row that were the same, and missing */
    uint32_t steps, good;          /* in this start or this wait; and within the band */
    int state, fault, gates, limiting;
    volatile int enabled; /* 1 or 0; or 2, if it was off in between and no step has seen that */
} pbc_supervisor;
