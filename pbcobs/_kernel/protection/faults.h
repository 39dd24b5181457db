/* What pbc_fault returns. A fault of the input ends with its cause; the others wait for a retry, or latch. */
enum {
    PBC_NO_FAULT,
    PBC_INPUT_UNDER_VOLTAGE,
    PBC_INPUT_OVER_VOLTAGE,
    PBC_OVER_VOLTAGE,     /* of the output */
    PBC_UNDER_VOLTAGE,    /* the output fell below its trip level, or a start took too long */
    PBC_UNEXPLAINED_DUTY, /* more volt-seconds than the measured output needs: a short, or open feedback */
    PBC_FROZEN_READING,   /* the output's sample stayed exactly the same while the duty rose */
    PBC_MISSING_READING,  /* too many of its samples in a row were missing */
    PBC_OVER_CURRENT      /* of a measured current */
};
