typedef struct { /* z = xi + Phi theta, and Y = Omega theta */
    pbc_real xi[PBC_STATES], Phi[PBC_THETA * PBC_STATES];
    pbc_real Omega[PBC_THETA * PBC_THETA], Y[PBC_THETA];
    pbc_real theta[PBC_THETA]; /* DREM's estimate of it, which starts at zero */
    pbc_real learned;          /* 1 - omega, carried as such because it cancels when mu is small */
    pbc_real energy, samples;  /* the sum of (y - C xi)^2, and of how many */
    pbc_real unused;           /* keeps the next regression aligned */
} pbc_regression;

enum { PBC_LOAD, PBC_LINE }; /* what can be unknown: a conductance or a power, and v_in */

typedef struct {
    pbc_real value[PBC_PARAMETERS];
    pbc_real prior_mean[PBC_PARAMETERS], prior_variance[PBC_PARAMETERS]; /* from past windows */
    pbc_real noise_variance; /* of the samples, in recent windows that the model fitted */
    pbc_real rejected_v_in;  /* the estimate of v_in from which a load came back in vain */
    int identified;
    int mismatch_count; /* against the load as the one unknown */
    int substituted;    /* whether v_in is being estimated in its place */
    int hold_off;       /* windows for which a load that has come back is still on trial */
} pbc_parameters;

typedef struct {
    pbc_real estimate[PBC_STATES];
    pbc_real port[PBC_STATES]; /* the last period's b_port, until its closing sample has come */
    pbc_real anchored[2][PBC_PARAMETERS]; /* the parameters that each regression's xi runs on */
    pbc_parameters parameters;
    pbc_real residual; /* the last v_out sample less its estimate */
    pbc_real age;      /* of the younger regression */
    int older;
    int windows_done;  /* counted up to three */
    int discontinuous; /* whether a diode blocked in the last period, by the estimate */
} pbc_tracker;
