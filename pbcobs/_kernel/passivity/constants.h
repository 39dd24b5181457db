/* ---- What a passivity-based design consists of. Times are in steps, and voltages are sizes. */

typedef struct {
    pbc_real damping; /* K_P G_N' Q G_N: the pole that K_P alone would give, times the step */
    pbc_real voltage; /* the pole of the voltage term, times the step */
    pbc_real follow;  /* the share of its distance to the estimates that the target closes */
    pbc_real trim;    /* the share of a lasting error that is taken off the aim */
} pole_placement;

typedef struct {
    pole_placement cautious, fast;
    pbc_real light;   /* the voltage's pole while a diode blocks, times the step */
    pbc_real turn;    /* the angle of the slowest mode in a step */
    pbc_real lasting; /* the most of an error that is integrated, V */
    pbc_real imbalance[PBC_DUTIES]; /* and the same for each other row of the rule */
    sharing rule;
    pbc_real least_drive[PBC_DUTIES]; /* the duties that give the least output */
    pbc_real capacitor[PBC_STATES]; /* the output's row, less what an ESR adds */
    pbc_real idle[PBC_STATES * 2], idle_duty[PBC_DUTIES * 4]; /* as a protection's */
    pbc_real brownout, least_ceiling;            /* the input below which the output folds back, to this */
    pbc_real largest;                            /* reading that the converter could give */
    pbc_real probe;                              /* its size, as a duty */
    unsigned bit, probing, patience;             /* the length of its bits and of itself; missing samples */
    int output;
    soft_start ramp;
} passivity;
