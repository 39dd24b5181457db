/* The bits of pbc_why_not_learned. */
enum {
    PBC_NO_FIT = 1,         /* no window has been fitted yet, or one is waiting for pbc_learn */
    PBC_NO_EXCITATION = 2,  /* the samples moved too little to tell the values */
    PBC_AT_BOUND = 4,       /* the fit took a value as far from its nominal as it may go */
    PBC_MISFIT = 8,         /* no values explain the samples */
    PBC_GAINS_GIVEN_UP = 16 /* the fast gains did not suit the board, and any later ones are lower */
};
