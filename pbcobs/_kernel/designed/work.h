/* ---- What the stages of a step share. A drive is the duty, signed so that more of it gives more output. */

enum { NO_FOOTING, ONE_SAMPLE, CONFIRMED };

typedef struct { /* what one stage of a step leaves for the next */
    pbc_real last;             /* the duty before this step's */
    pbc_real sample, estimate; /* of v_out; a missing sample is taken to have followed the ramp */
    pbc_real wanted, allowed;  /* the law's drive, and what the limits leave of it on the samples believed */
    pbc_real inner[PBC_STATES], outer[PBC_STATES]; /* the compensator's and the observer's change in a step */
    pbc_real correction[PBC_STATES];               /* of the observer, by this step's samples */
    const gains *g;
    bool doubted, starting, discontinuous, blocks; /* the first, of v_in's sample */
} work;

typedef struct { /* where a step finds everything; frame/step.h describes the first six */
    pbc_frame *f;
    const framing *k;
    pbc_supervisor *guard;
    const protection *p;
    int m;
    bool delay;

    pbc_compensator *c;
    const design *d;
    pbc_observer *o;
    int n;
    pbc_real *sampled; /* the estimated state, for the caller */
    work *w;
} regulator;
