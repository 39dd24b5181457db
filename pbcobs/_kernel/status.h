/* The bits of pbc_status. */
#define PBC_CONVERGED 0x01u     /* the samples have determined the state */
#define PBC_MISSING 0x02u       /* the last sample, or one of them, was not usable */
#define PBC_HOLDING 0x04u       /* the samples do not identify the unknown parameters just now */
#define PBC_UNREACHABLE 0x08u   /* the output is held as near to the reference as it can be */
#define PBC_SATURATED 0x10u     /* the last duty was at a limit */
#define PBC_LIMITING 0x20u      /* a current limit holds the duty back */
#define PBC_DISCONTINUOUS 0x40u /* by the estimate, a diode blocks in each period */
#define PBC_LOST 0x80u          /* the samples stay missing, and the duty gives the least output */
#define PBC_PROBING 0x100u      /* a small random signal is on the duty, to learn the board by */
