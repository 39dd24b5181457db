/* ---- The constants of an AdaptiveGPEBO. observers/learning.py works them out. */

typedef struct { /* passed by value, so that literal sizes give straight-line code */
    int n, m, tracked; /* the numbers of states, of duties, and of the entries of x */
} shape;

/* Where things are. A *circuit* is Q, the m + 1 terms of the flat map's derivative for the fluxes
   and charges, and the sensor's rows. A *model* is what follows from one: the map as a polynomial, and
   each diode's vectors; Q's inverse, the derivative in A and V, and those rows; and scratch for a map.
   The *pool* starts with the models. All after them, from `rows` to `pool`, serves only the window. */
typedef struct {
    int circuit, row, slope; /* lengths; a value's slope is that of the polynomial and of the diodes */
    int diodes, storage, derivative, sensor, scratch; /* in a model */
    int second; /* the model that is not live; 0 if the interrupt reads none, so that one is enough */
    int rows, slopes;
    int regressions, sensitivities, regressors; /* Y and Omega, Phi, and phi */
    int course;                                 /* x in the row that is being replayed */
    int prior, guess, end, best;                /* aged Y and Omega, theta, x after the last row, another theta */
    int pool;
} layout;

typedef struct { /* of a polynomial in the duties */
    int monomials, nodes;
    const pbc_real *node, *weight; /* duties to take exact maps at, and each one's share in a monomial */
} basis;

typedef struct {
    shape sizes;
    layout at;
    int measurements, values, slopes, diodes, pwm, switched;
    int load, line; /* their places in x; 0 for one that is known */
    /* One steady sample cannot tell an unknown load from an unknown input, and the noise would push the two
       apart. So the load is then held near what its last jump showed; as is one that is said to be known. */
    int ambiguous;
    pbc_real knee;   /* zero, unless the unknown load is a constant power; as in siemens_per_unit */
    int rows;        /* in a window */
    int32_t block;   /* the periods that a row is the mean of */
    int periods;     /* of the switches, in a step */
    int parent[PBC_MONOMIALS], factor[PBC_MONOMIALS]; /* each is an earlier one times a 2u - 1 */
    int gate[PBC_DIODES];                             /* the duty that each diode complements */
    pbc_real current[PBC_DIODES * PBC_STATES];        /* and the row of its current */
    pbc_real dt, rate;
    pbc_real shift[PBC_DUTIES]; /* of each duty's carrier, in periods */
    /* The circuit is affine in each value, 1, or in its inverse, -1; a value may have both slopes. */
    int value[2 * PBC_VALUES];
    pbc_real power[2 * PBC_VALUES];
    pbc_real sigma[PBC_VALUES]; /* the prior's standard deviation */
    pbc_real furthest[PBC_VALUES]; /* the size of a logarithm that is still plausible */
    int at_output[PBC_VALUES];     /* 1 for the output's capacitance, -1 for its ESR, and else 0 */
    int sensor_slope[PBC_VALUES];  /* where the pool has that; 0 if the sensor does not depend on it */
    pbc_real impedance[PBC_VALUES]; /* 1 for each inductance and -1 for each capacitance */
    pbc_real unit[PBC_TRACKED]; /* the usual size of each entry of x */
    pbc_real initial[PBC_TRACKED], initial_variance[PBC_TRACKED];
    pbc_real lowest[PBC_TRACKED], highest[PBC_TRACKED];
    pbc_real usual_load[2];      /* the range that a design expects of it, as x has it */
    pbc_real drift[PBC_TRACKED]; /* the variance that a period adds */
    pbc_real leak;               /* what a period takes off the offsets */
    pbc_real noise[PBC_MEASUREMENTS], noise_rate; /* the least variance; how fast more is believed */
    const pbc_real *circuit;      /* the nominal one, and then each slope */
    basis of_map, of_slopes;      /* the second has the first monomials of the first */
} adaptive;

#define serves_a_law(a) (!(a)->at.second) /* whose interrupt reads tables, and no model */
