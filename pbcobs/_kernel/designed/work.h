/* ---- What the stages of a step share. A drive is the duty, signed so that more of it gives more output. */

enum { NO_FOOTING, ONE_SAMPLE, CONFIRMED }; /* the values of `footing` */

typedef struct { /* what one stage of a step leaves for the next */
    pbc_real last;             /* the duty before this step's */
    pbc_real sample, estimate; /* of v_out; a missing sample is taken to have followed the ramp */
    pbc_real wanted, allowed;  /* the law's drive, and what the limits leave of it on the samples believed */
    pbc_real law_change[PBC_STATES], observer_change[PBC_STATES]; /* of each one's model, in a step */
    pbc_real correction[PBC_STATES]; /* of the observer, by this step's samples */
    const gains *g;
    bool v_in_rejected, starting;
    bool discontinuous, blocks; /* whether a diode blocks: by the volt-seconds, and by the observer */
} work;

typedef struct { /* where a step finds everything */
    pbc_frame *f;          /* the frame's memory */
    const framing *k;      /* and its constants */
    pbc_supervisor *guard; /* the supervisor's memory */
    const protection *p;   /* and its constants; null without protection */
    int m;                 /* the number of duties */
    bool delay;            /* whether they apply a step late */

    pbc_compensator *c;
    const design *d;
    pbc_observer *o;
    int n;             /* the number of states */
    pbc_real *sampled; /* the estimated state, for the caller */
    work *w;
} regulator;
