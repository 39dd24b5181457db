typedef struct {
    pbc_real z[PBC_STATES];
    pbc_real load; /* the current injected beside the model's own resistor, A */
    pbc_real v_in;
} pbc_model;

typedef struct {
    pbc_model model;
    pbc_real mean_duty; /* over about sqrt(L C); it picks the gains */
    pbc_real last_duty;
    int started;
} pbc_observer;

typedef struct {
    pbc_frame frame;
    pbc_model model;
    pbc_real offset, mean_offset; /* of the model's v_in from the measured one, V */
    pbc_real base, damping;       /* the duty is the first less the second, within its limits */
    pbc_real last_error, last_v_in;
    pbc_real volt_seconds; /* the most current that the diodes can have left, in duty times steps */
    pbc_real v_in_bound;   /* the highest that the input may be, over the measured one */
    pbc_real trim[PBC_LIMITS]; /* what each limit adds to its estimate of a measured current, A */
    int footing;           /* the samples that the models are based on: none, one, or several */
    int open_wire;         /* the steps in a row that have suggested one */
} pbc_compensator;
