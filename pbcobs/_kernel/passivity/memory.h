/* The filter's x and its samples' statistics are in the learner, whose own filter does not run. */
typedef struct {
    pbc_frame frame;
    pbc_real centre[PBC_DUTIES];     /* u* */
    pbc_real shortfall;              /* by how much the ramp is beyond the most that a steady duty gives, V */
    pbc_real continuous[PBC_DUTIES]; /* the last duties, as they would be if no diode blocked */
    pbc_real probe[PBC_DUTIES];
    pbc_real held[PBC_DUTIES], eased[PBC_DUTIES]; /* the references beside v_out, and their ramps */
    pbc_real ruled[PBC_DUTIES];                   /* those ramps, with what the rule's own table adds */
    pbc_real steepest, reached;                   /* the ramp's slope and the output, at most, since the start */
    pbc_real least_v_in;                          /* that the gains are scaled to */
    pbc_real bias, spread;                        /* a leaky sum of v_out's innovations, and its usual variance */
    pbc_real faded;                               /* the least that it has been since a jump's peak */
    pbc_real trough;                              /* and the least that the output has been since a jump */
    uint32_t dwell;                               /* steps still to go on this rung */
    uint32_t quiet;                               /* rounds in a row of a transient that held no surprise */
    uint32_t sequence, probed;          /* the probe's shift register, and the rounds into its last bit */
    uint32_t probing;                   /* rounds that are left of it; and then of the fast gains' probation */
    unsigned mode;                      /* the bits of the status that the slices set */
    uint32_t unrest;                    /* rounds in which the model missed while the law was active, less the hits */
    int jumped;            /* whether the load has, in this round */
    int doubted;           /* whether the last sample was taken for a spike */
    int risen;             /* whether the output has, from its trough */
    int noting;            /* the rows that the window is to be filled to; 0 while it is closed */
    int spanning;          /* whether it goes on across jumps */
    int ratio, load, rung; /* the nodes in use */
    int law_at, rungs_at;  /* and where the tables have them */
    int set;               /* of tables: CAUTIOUS or FAST_GAINS */
    int trusted;           /* whether the fast ones suit the board */
    int checking;          /* whether this window only checks what is known */
    int handed_over;       /* whether that has just changed */
    int banked, hasty;     /* whether a start has had to slow down, and arrived; and whether this one may not */
    int failures;          /* of the fast gains on this board, each of which has lowered them */
    volatile int offered;  /* whether the main loop has new ones, and the fit's x in the window */
    volatile int bank;     /* where the fast tables are; only the main loop moves them */
} pbc_passivity;
