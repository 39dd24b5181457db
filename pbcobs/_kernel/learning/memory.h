/* The tracked vector x is the state, then the unknowns that may jump, then an offset on each duty.
   A window's theta is that, and then the logarithm of each value over its nominal. */
typedef struct {
    pbc_real x[PBC_TRACKED], P[PBC_TRACKED * PBC_TRACKED]; /* and its covariance */
    pbc_real F[PBC_TRACKED * PBC_STATES]; /* how the last period's change depended on it */
    pbc_real offset[PBC_DUTIES];          /* what the offsets leak towards: those of the last window */
    pbc_real anchor;                      /* and the load, beside an unknown input: that of the last jump */
    pbc_real closing[PBC_DUTIES];         /* the switches at the sampling instant */
    pbc_real sample[PBC_MEASUREMENTS];    /* the last, or what was expected in its place */
    pbc_real innovation[PBC_MEASUREMENTS];
    pbc_real noise[PBC_MEASUREMENTS];  /* the variance of the samples */
    pbc_real motion[PBC_MEASUREMENTS]; /* how far they have lately moved in a period */
    pbc_real bias[PBC_MEASUREMENTS];   /* the recent innovations' mean, in its standard errors */
    int present[PBC_MEASUREMENTS];     /* 1 for a sample of this instant, 0 for none; -1 before update */
    int jumped;                        /* whether this instant's samples showed a jump */
    int discontinuous;                 /* whether a diode blocked in the last period */
} pbc_filter;

typedef struct { /* what the windows have taught */
    pbc_real theta[PBC_VALUES];
    pbc_real information[PBC_VALUES * PBC_VALUES], score[PBC_VALUES]; /* Omega and Y, less the prior */
    pbc_real unknown[PBC_PARAMETERS], unknown_variance[PBC_PARAMETERS]; /* in the last one kept */
    pbc_real offset[PBC_DUTIES]; /* likewise: mostly the dead time */
    int kept;     /* windows, counted up to a thousand */
    int agreed;   /* of those, how many in a row agreed with what was known */
    int resting;  /* windows still to be passed over */
    int rejected; /* excited windows in a row that no values explained */
} pbc_knowledge;

typedef struct {
    pbc_real first[PBC_TRACKED], closing[PBC_DUTIES]; /* at its start */
    pbc_real last[PBC_TRACKED];       /* x at its end; and then the fit's, less that */
    int32_t counted[PBC_MEASUREMENTS]; /* samples in the row that is being filled */
    int rows;                         /* that are complete */
    int32_t periods;                  /* of the next row */
    int after_jump;                   /* whether it began at one */
    int overdue;                      /* whether a period has passed since its end */
} pbc_window;

/* The interrupt owns the window while it is FILLING, and the main loop while it is FULL. Only the
   main loop writes the model that is not live; once that is READY, the interrupt changes over. */
enum { PBC_FILLING, PBC_FULL, PBC_READY };

typedef struct {
    pbc_filter filter;
    pbc_knowledge known;
    pbc_window window;
    int live;       /* which of the two models is in use */
    int identified; /* whether that one comes from a window */
    /* Whether a law relies on it. A window that contradicts it is then taken for another kind of load,
       such as constant power, unless it moves a resonance far. */
    int relied_on;
    int adopted;    /* how many have been, modulo 4096 */
    volatile int phase;
    unsigned reasons;     /* why no window has been kept, as those bits */
    uint32_t bounded;     /* a bit for each value that PBC_AT_BOUND is about */
    pbc_real unexplained; /* the share of the rows' variance that the last misfit left */
} pbc_learner;
