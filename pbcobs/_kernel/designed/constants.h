/* ---- The constants of a linear design

   A row acts on a model: on its states, then on 1, v_in and the load's current. Times are in
   steps, unless they are said to be in periods. */

#define ROW (PBC_STATES + INPUTS)

typedef struct {
    pbc_real current[ROW]; /* through it, while it conducts */
    pbc_real swing[ROW];   /* its ripple: the slope with the switch on less that with it off, A a period */
    pbc_real kick[PBC_STATES]; /* how a voltage across it moves the state, for each ampere */
    pbc_real off[PBC_STATES], on[PBC_STATES]; /* and what follows from that in a period */
} diode;

typedef struct {
    pbc_real current[ROW]; /* signed so that it is positive at full load */
    pbc_real swing[ROW];   /* its ripple, as a diode's */
    pbc_real least_swing, most; /* the least that this is taken to be; and the limit, A */
    pbc_real unexplained[2]; /* the most that the model may miss of it in a step, in the duty */
    pbc_real sign;           /* of it against its measurement */
    int channel;             /* that measures it; negative for none */
} current_limit;

typedef struct { /* those of the law are divided by |v_out| + v_in before use */
    pbc_real state[PBC_STATES], load, offset; /* the compensator's Kalman gain */
    pbc_real change[PBC_STATES], error;       /* its LQ gain */
    pbc_real kp, kd, kv; /* on the sample's error and its change, and on the change of v_in */
    pbc_real ripple;     /* mean v_out less its sample, over the duty and |v_out| + v_in */
    pbc_real observer[PBC_MEASUREMENTS][PBC_STATES + 1]; /* the observer's Kalman gain */
} gains;

typedef struct {
    pbc_real kp, ki;
    pbc_real volt_seconds, v_in_bound; /* the most of the first, and the least of the second */
    pbc_real forget;                   /* the share by which the second returns to that in a step */
} light_load;

typedef struct {
    framing frame;
    int degree, diode_count, limit_count, periods;
    pbc_real map[PBC_STATES][ROW][DEGREE + 1]; /* the change in a step, by rising powers of u */
    pbc_real sensor[PBC_MEASUREMENTS][ROW][2]; /* in the same way, of the last duty */
    pbc_real lead;      /* the share of the off-time that comes before the on-time */
    pbc_real rising;    /* 1 if more duty takes the output further from zero, else -1 */
    pbc_real blind;     /* 1 if the input is not measured */
    pbc_real smoothing, leak, filter; /* the poles of the mean duty, the load and the damping */
    pbc_real least_v_in, most_v_in;   /* of the compensator's model */
    pbc_real conductance, first_duty;
    light_load light;
    diode diodes[DIODES];
    current_limit limits[LIMITS];
    gains schedule[SCHEDULE]; /* evenly from a mean duty of 0 to 1 */
} design;
