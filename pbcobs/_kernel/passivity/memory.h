typedef struct {
    pbc_real target[PBC_TRACKED]; /* z*, and then the rest of x that it is for */
    pbc_real centre;              /* u* */
    pbc_real reference, ramp;     /* the latter is a size */
    pbc_real duty, v_in;
    pbc_real integral; /* of the voltage's error, as a current: it acts only while a diode blocks */
    pbc_real trim;     /* the same, as volts on the aim: what the filter leaves unexplained */
    pbc_real alarm;    /* the share of late in which the model has missed */
    unsigned since_jump, missed;     /* steps */
    unsigned probe, probed, probing; /* its shift register; steps into its last bit; and still to go */
    unsigned status;
    int started;
    int distrusted; /* 1 + the windows that had been kept when the model stopped fitting; else 0 */
} pbc_passivity;
