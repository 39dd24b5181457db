/* ---- The protection's constants. Times are in steps. protection/guard.py works them out.

   The *drive* is the mean of the duties, each signed so that more of it gives more output. A *flux* is
   volt-seconds, as drive times steps. */

typedef struct {
    pbc_real rate, ease; /* its most rise in a step, V; and near its end, the share of what is left */
    pbc_real lead, pull; /* how far it may lead a saturated output, V; the share of any more that a step drops */
} soft_start;

typedef struct { /* rows act on the state, and then on 1 and v_in */
    pbc_real current[PBC_STATES]; /* signed so that it is positive at full load */
    pbc_real change[(PBC_DUTIES + 1) * (PBC_STATES + 2)]; /* the m + 1 terms of its change in a step */
    pbc_real output[PBC_STATES], by_output; /* the model's v_out, and what a volt more adds to that change */
    pbc_real least_swing; /* the least that a unit of duty is taken to add to it */
    pbc_real sign; /* of the current against its measurement */
    pbc_real pull[PBC_DUTIES]; /* 1 or -1 for each duty that drives it up or down */
    int channel; /* that measures it; negative for none */
} limited_current;

typedef struct {
    int measurements, output, limit_count;
    uint32_t settling, longest_start, wait;          /* before power good, a trip and a retry; a wait of 0 latches */
    unsigned patience;                               /* the missing samples in a row that are no fault: up to 1000 */
    unsigned repeats;                                /* of a reading, which noise would not give */
    pbc_real sign;                                   /* of the output */
    pbc_real along[PBC_DUTIES], most_drive;          /* each duty's signed share in the drive */
    pbc_real v_in, input_on[2], input_off[2];        /* its lowest; the windows in which it starts, and keeps running */
    pbc_real largest;                                /* reading that the converter could give */
    pbc_real dip, rise;                              /* from the reference to the under- and over-voltage trips, V */
    pbc_real flux, creep, allowed_creep; /* the trip levels of the two sums, and the drive that adds no creep */
    pbc_real dead_reading, dead_flux; /* below this reading, only so much flux is allowed */
    pbc_real per_ratio, drive[PBC_RATIOS]; /* the most that an output needs, by its ratio to v_in */
    pbc_real charging;                     /* and what a start may add to that */
    pbc_real over_current[PBC_MEASUREMENTS];
    pbc_real least_duty, low, high;
    pbc_real slew; /* the drive in a step that moves the output as the ramp descends */
    pbc_real idle[PBC_STATES * 2], idle_duty[PBC_DUTIES * 4]; /* the pre-bias, as soft_start.h uses it */
    soft_start ramp;
    limited_current limits[PBC_LIMITS];
} protection;
