/* ---- The constants of the regulator that learns. Times are in steps. synthesis/passivity/plan.py works them out.

   A set of *tables* holds all that the interrupt knows of a board: a bilinear model, and the gains of the
   law and of the filter at some operating points, the *nodes*. The cautious set is made by the design, for
   the nominal board. The fast set is made after each fit, for the board that was found.

   The filter estimates x: the state, the load's conductance beyond the model's own, the input's error if that
   is not measured, and an *offset* on each duty, such as dead time gives. A *jump* is a step of the load. */

enum { CAUTIOUS, FAST_GAINS, SETS };
enum { MOST_FAILURES = 3 }; /* after which the fast gains are no faster than the cautious ones */

typedef struct { /* the variance that is added to each part of x */
    pbc_real state[PBC_STATES], load, line, offset;
} variances;

typedef struct { /* what a set's gains are optimal for */
    pbc_real state[PBC_STATES]; /* the law's cost of each state's squared error */
    pbc_real rule[PBC_DUTIES];  /* of each reference's */
    pbc_real effort;            /* and of a duty's */
    variances drift, jump;      /* the filter's process noise: in a step, and in a jump */
    pbc_real most_error;        /* of the output that the law acts on, which bounds the current it asks for */
    pbc_real lightest;          /* the least load, as x has it, that is believed while the offset is a usual one */
    int first_rung;             /* after a jump */
} weights;

typedef struct { /* where the parts of a set start; the model's rows come first */
    int sensor, offset, law, filter, unseen, size;
} table_layout;

typedef struct { /* of the offset, or of an input that is not measured */
    pbc_real most, usual; /* in size */
    pbc_real flattest;    /* the least of it that a siemens of load is taken to need */
} offset_range;

typedef struct {
    framing frame;
    sharing rule;
    table_layout at;
    weights sets[SETS];
    pbc_real turn; /* a step over the sqrt(L C) of the slowest resonance */

    /* The nodes */
    int ratios, node_at[PBC_BINS];                    /* over the ratio of the output to v_in; and each bin's */
    pbc_real ratio[PBC_NODES], highest_ratio;         /* each one's, and where the bins end */
    pbc_real load[PBC_LOADS], load_edge[PBC_LOADS];   /* the same for the load, as x has it */
    uint32_t dwell[PBC_RUNGS];                        /* on each of the filter's gains after a jump */
    int settled;                                      /* the first rung on which another jump is looked for */
    uint32_t calm;                                    /* and the quiet rounds after which it is sooner */
    int confirms;                                     /* whether a jump counts only from its second sample */
    int doublings;                                    /* the Riccati equations' horizon, as a power of 2 */

    /* The circuit */
    pbc_real state[PBC_STATES], duty[PBC_DUTIES];  /* the nominal equilibrium; the model is bilinear about it */
    pbc_real centre[PBC_DUTIES], held[PBC_DUTIES]; /* its duties as the rule counts them, and its other references */
    pbc_real unit[PBC_STATES];                     /* of each state that holds as much energy as a volt of output */
    pbc_real capacitor[PBC_STATES];                /* how the state moves with a volt on the output's capacitor */
    int drops;                                     /* whether it has a constant source, such as a diode's drop */
    int switched[PBC_STATES];                      /* whether the duties change what each state does */
    pbc_real least[PBC_DUTIES], most[PBC_DUTIES];  /* steady duties, which stop at the output's peak */
    pbc_real least_v_in;                           /* below which the gains grow no more */

    /* For each duty, the diode that blocks first, if it has any */
    int diodes;
    pbc_real current[PBC_DUTIES * PBC_STATES]; /* the row of its current; zero for none */
    pbc_real blocked; /* the filter's gain on the output while one blocks */

    /* The range of x */
    int ambiguous;                      /* whether steady samples cannot tell the load from an offset */
    pbc_real lowest, heaviest, highest; /* load: the second is the most that is believed with a usual offset */
    offset_range offset, line;

    pbc_real probe;        /* its amplitude, as a duty */
    pbc_real active;       /* a duty's distance from u* that neither noise nor a slow change of load gives */
    pbc_real dip;          /* just beyond the deepest dip of a load step under the fast gains, V */
    uint32_t bit, probing; /* the length of the probe's bits and of itself, in rounds of the slices; 0 never learns */
    uint32_t restless;     /* the `unrest` beyond any load step's, at which the fast gains are given up */
} passivity;
