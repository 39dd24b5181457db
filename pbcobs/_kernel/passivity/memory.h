/* The filter's x and its samples' statistics are in the learner, whose own filter does not run. A jump is a
   step of the load, a rung is one of the filter's gains, and a round is eight steps. */
typedef struct {
    pbc_frame frame;
    pbc_real centre[PBC_DUTIES];     /* the steady duties u* */
    pbc_real shortfall;              /* by how much the ramp is beyond the most that a steady duty gives, V */
    pbc_real continuous[PBC_DUTIES]; /* the last duties, as they would be if no diode blocked */
    pbc_real probe[PBC_DUTIES];      /* the test signal on them */
    pbc_real held[PBC_DUTIES], eased[PBC_DUTIES]; /* the references beside v_out, and their ramps */
    pbc_real ruled[PBC_DUTIES];                   /* those ramps, with what the rule's own table adds */
    pbc_real steepest, reached;                   /* the ramp's slope limit, and the highest output of this start */
    pbc_real least_v_in;                          /* that the gains are scaled to */
    pbc_real bias, spread;                        /* a leaky sum of v_out's innovations, and its usual variance */
    pbc_real faded;                               /* the least that this sum has been since a jump's peak */
    pbc_real trough;                              /* the least that the output has been since a jump */
    uint32_t dwell;            /* steps still to go on this rung */
    uint32_t quiet;            /* rounds in a row of a transient whose innovations were small */
    uint32_t sequence, probed; /* the probe's shift register, and the rounds into its last bit */
    uint32_t probing;          /* rounds that are left of the probe; and then of the fast gains' trial */
    unsigned mode;             /* the bits of the status that the slices set */
    uint32_t unrest;           /* a count that rises in each round with large innovations, and else falls */
    int jumped;            /* whether the load has, in this round */
    int doubted;           /* whether the last sample was taken for a spike */
    int risen;             /* whether the output has, from its trough */
    int noting;            /* the rows that the window is to be filled to; 0 while it is closed */
    int spanning;          /* whether the window goes on across jumps */
    int ratio, load, rung; /* the indices of the gains in use */
    int law_at, rungs_at;  /* and where the tables have those */
    int set;               /* of tables: CAUTIOUS or FAST_GAINS */
    int trusted;           /* whether the fast ones suit the board */
    int checking;          /* whether this window only checks what is known */
    int handed_over;       /* whether the set has just changed */
    int banked, hasty;     /* whether extra capacitance has slowed a start that arrived; whether this one may not slow */
    int failures;          /* of the fast gains on this board, each of which has lowered them */
    volatile int offered;  /* whether the main loop has new ones, and the fit's x in the window */
    volatile int bank;     /* where the fast tables are; only the main loop moves them */
} pbc_passivity;
