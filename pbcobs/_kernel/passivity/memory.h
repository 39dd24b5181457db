typedef struct {
    pbc_real target[PBC_TRACKED]; /* z*, and then the rest of x that it is for */
    pbc_real centre[PBC_DUTIES];  /* u* */
    pbc_real reference, ramp;     /* the latter is a size */
    pbc_real held[PBC_DUTIES], eased[PBC_DUTIES]; /* the same two, for the other rows of the rule */
    pbc_real balance[PBC_DUTIES];                 /* and their trims */
    pbc_real duty[PBC_DUTIES], v_in;
    pbc_real integral; /* of the voltage's error, as a current: it acts only while a diode blocks */
    pbc_real trim;     /* the same, as volts on the aim: what the filter leaves unexplained */
    pbc_real alarm;    /* the share of late in which the model has missed */
    pbc_real sag_load; /* the load that explained the output's sag at first */
    unsigned since_jump, sagging, missed; /* steps */
    unsigned probe, probed, probing; /* its shift register; steps into its last bit; and still to go */
    unsigned status;
    int started;
    int distrusted; /* 1 + the windows that had been kept when the model stopped fitting; else 0 */
} pbc_passivity;
