typedef struct { /* a signal's products with the oscillator, summed */
    pbc_real sine, cosine;
} pbc_phasor;

typedef struct { /* over the blocks at one frequency, for least squares */
    pbc_phasor duty, v_out, bias;
    pbc_real weight, squares;
} pbc_sums;

typedef struct {
    pbc_real duty[PBC_DUTIES]; /* with the sine */
    int on, which;             /* whether there is one, and on which duty */
    uint32_t left;             /* steps of this block; at zero its sums are the main loop's */
    unsigned usual, unusual;   /* the regulator's condition, and the bits of it that differed in this block */
    pbc_real sine, cosine, turn, amplitude; /* turn is 2 sin(angle / 2), for the angle of a step */
    pbc_real centre, headroom; /* of the regulator's duty */
    pbc_phasor of_duty, of_v_out, of_bias;

    pbc_sums all, steady;  /* the blocks that were not spoiled, and those of them that had settled */
    pbc_real half_cosine;  /* of half the angle of a step */
    pbc_real reference;    /* at the start */
    uint32_t steps, spent; /* in a block, and at this frequency */
    int blocks, settled;   /* the steady ones so far, and whether the next is */
    int state, done, planned, wanted; /* the last three count points */
    pbc_point points[PBC_POINTS];
} pbc_analyser;
