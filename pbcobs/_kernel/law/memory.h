typedef struct { /* the equilibrium that a law aims at */
    pbc_real state[PBC_STATES], duty[PBC_DUTIES]; /* z* and u* */
    pbc_real conductance, v_in;                   /* the load and the input that they are for */
    pbc_real reference, held[PBC_DUTIES];         /* of v_out, and of each row of a rule */
    pbc_real output;    /* the v_out of z*: the reference, or the nearest that can be reached */
    pbc_real x;         /* where the search stands */
    pbc_real lightest;  /* the load conductance below which a diode stops conducting */
    pbc_real reachable; /* 1 or 0 */
} pbc_target;

typedef struct {
    pbc_real integral[PBC_DUTIES];  /* -K_I x_c - u*: zero at the start and at equilibrium */
    pbc_real stiffness[PBC_DUTIES]; /* the slope of the next passive output against u, at z* */
    pbc_real G[PBC_DUTIES * PBC_STATES], QG[PBC_DUTIES * PBC_STATES]; /* G_N(z*), and Q times it */
    pbc_real ahead[PBC_STATES * PBC_STATES];                          /* A(u*) */
} pbc_pi;
