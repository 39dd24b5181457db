/* ---- From the values to a model: the map of a period, the sensor and the diodes */

#define MAP_WIDTH(n) spread_at(n)
#define SENSOR_WIDTH(n) (padded(n) + padded(1))
#define CIRCUIT_ROOM \
    (PBC_STATES * PBC_STATES \
        + (PBC_DUTIES + 1) * (MAP_WIDTH(PBC_STATES) + (PBC_MEASUREMENTS + 1) * SENSOR_WIDTH(PBC_STATES)))

/* A diode's vectors. KICK is how a voltage across it moves the state, for each ampere; OFF and ON are
   what follows from that in a period. SWING is the row of how much more its current rises in a period
   with the switch on, and ends with the inputs' share. */
enum { KICK, OFF, ON, SWING };
#define DIODE_WIDTH(n) (4 * padded(n) + padded(INPUTS))

INLINE pbc_real *model_of(pbc_real *pool, const adaptive *a, int which)
{
    return pool + which * a->at.model;
}

/* exp(x) - 1 to seven digits, for |x| up to 2, without a library. */
INLINE pbc_real growth(pbc_real x)
{
    x /= 32;
    x *= 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5)));
    for (int k = 0; k < 5; k++) {
        x *= 2 + x;
    }
    return x;
}

INLINE void build_diode(pbc_real *out, const pbc_real *row, const pbc_real *Q, const pbc_real *terms,
    const pbc_real *gated, pbc_real dt, int n)
{
    pbc_real *kick = out + KICK * padded(n), *off = out + OFF * padded(n), *on = out + ON * padded(n);
    multiply(kick, Q, row, n);
    scale(kick, 1 / dot(row, kick, n), kick, n);
    multiply(off, terms, kick, n);
    affine(on, off, gated, kick, n, n);
    blend(off, dt, -dt * dot(row, off, n), kick, n);
    blend(on, dt, -dt * dot(row, on, n), kick, n);
    project(out + SWING * padded(n), row, gated, n, n);
    project(out + (SWING + 1) * padded(n), row, gated + fixed_at(n), n, INPUTS);
    scale(out + SWING * padded(n), dt, out + SWING * padded(n), padded(n) + INPUTS);
}

/* The inverse of a symmetric matrix that is positive definite, a column at a time. */
INLINE void invert(pbc_real *out, const pbc_real *M, int n)
{
    factors f;
    for (int j = 0; j < n; j++) {
        pbc_real *column = out + j * padded(n);
        fill(column, 0, n);
        column[j] = 1;
        factor(&f, M, column, n);
        for (int i = n - 1; i >= 0; i--) {
            column[i] = back_substitute(&f, column, i, n);
        }
    }
}

/* Unless it is to be `whole`, only the varied part is written. */
static void build_model(pbc_real *model, const adaptive *a, const pbc_real *theta, bool whole)
{
    const int n = a->sizes.n, m = a->sizes.m, width = MAP_WIDTH(n);
    pbc_real circuit[CIRCUIT_ROOM], map[MAP_ROOM], *terms = circuit + n * padded(n);
    copy(circuit, a->circuit, a->at.circuit);
    for (int j = 0; j < a->slopes; j++) {
        add(circuit, growth(a->power[j] * theta[a->value[j]]), a->circuit + (j + 1) * a->at.circuit, a->at.circuit);
    }
    for (int k = 0; k < (m + 1) * (n + INPUTS); k++) { /* from fluxes and charges to A and V */
        pbc_real *column = terms + k / (n + INPUTS) * width + k % (n + INPUTS) * padded(n);
        multiply(map, circuit, column, n);
        copy(column, map, n);
    }
    const flow f = {m, a->pwm, false, width, a->rate, terms, a->shift};
    fill(model, 0, a->at.sensor);
    for (int node = 0; node < a->nodes; node++) {
        pbc_real one[MAP_ROOM];
        exact_map(one, &f, a->node + node * m, a->dt / (pbc_real)a->periods, n);
        copy(map, one, width);
        for (int k = 1; k < a->periods; k++) {
            follow(map, one, false, n);
        }
        scale(map + mean_at(n), 1 / (pbc_real)a->periods, map + mean_at(n), width - mean_at(n));
        for (int k = 0; k < a->monomials; k++) {
            add(model + k * width, a->weight[k * a->nodes + node], map, width);
        }
    }
    copy(model + a->at.sensor, terms + (m + 1) * width, a->at.diodes - a->at.sensor);
    for (int k = 0; k < a->diodes; k++) {
        build_diode(model + a->at.diodes + k * DIODE_WIDTH(n), a->current + k * padded(n), circuit, terms,
            terms + (a->gate[k] + 1) * width, a->dt, n);
    }
    if (whole) {
        copy(model + a->at.varied, terms, (m + 1) * width);
        invert(model + a->at.storage, circuit, n);
    }
}
