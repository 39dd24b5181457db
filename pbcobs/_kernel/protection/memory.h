/* What pbc_fault returns. The first two end with their cause; the others wait, or latch. */
enum {
    PBC_NO_FAULT,
    PBC_INPUT_UNDER_VOLTAGE,
    PBC_INPUT_OVER_VOLTAGE,
    PBC_OVER_VOLTAGE,
    PBC_UNDER_VOLTAGE,
    PBC_UNEXPLAINED_DUTY,
    PBC_FROZEN_READING,
    PBC_MISSING_READING,
    PBC_OVER_CURRENT
};

enum { PBC_OFF, PBC_STARTING, PBC_RUNNING, PBC_FAULT };

/* Voltages are sizes, and a drive is the mean of the duties, each signed so that more of it gives more output. */
typedef struct {
    pbc_real least[PBC_LIMITS], most[PBC_LIMITS]; /* of each current that can be limited */
    pbc_real v_in;                 /* the last that was measured, or else the lowest of its range */
    pbc_real reference;            /* which `floor` and `ceiling` are for */
    pbc_real floor, ceiling;       /* of the output */
    pbc_real band;                 /* about the reference, in which a start ends */
    pbc_real upper, lower;         /* on the drive of a law that is still to catch up */
    pbc_real flux;                 /* the drive beyond what the output explains, times steps */
    pbc_real reading, drive, creep; /* the last sample; the drive when it came; and the excess since */
    pbc_real skipped[PBC_DUTIES];  /* the duty that is owed for pulses that were too short */
    pbc_real ramp;                 /* the soft start, for a law that has none */
    unsigned repeats, missed;      /* samples in a row */
    uint32_t steps, good;          /* of this start or this wait; and near the reference */
    int state, fault, gates, limiting;
    volatile int enabled; /* 1 or 0; or 2, if it was off in between and no step has seen that */
} pbc_supervisor;
