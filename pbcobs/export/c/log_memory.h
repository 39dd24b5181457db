typedef struct {
    pbc_real sample[PBC_LOG_SAMPLES], duty[PBC_DUTIES];
    unsigned flags; /* the status, the gates and the fault */
} pbc_log_row;

typedef struct {
    uint32_t left;      /* rows until it stops */
    uint32_t triggered; /* 1 while those count down, and else 0 */
    uint32_t serial;    /* of the dump that is being written */
    unsigned newest;    /* row; they are written downwards, which wraps round in fewer instructions */
} pbc_log;
