/* ---- From the values to a model: the map of a period, the sensor and the diodes */

#define MAP_WIDTH(n) spread_at(n)

/* A diode's vectors. IMPULSE is how a voltage across it moves the state, for each ampere; OFF and ON
   are what follows from that in a period. RIPPLE is the row of how much more its current rises in a
   period with the switch on, and ends with the inputs' share. */
enum { IMPULSE, OFF, ON, RIPPLE };
#define DIODE_WIDTH(n) (4 * padded(n) + padded(INPUTS))

INLINE pbc_real *model_of(pbc_real *pool, const adaptive *a, int which)
{
    return pool + which * a->at.second;
}

/* exp(x) - 1 to seven digits, for |x| up to 3, without a library. */
static pbc_real exp_minus_one(pbc_real x)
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
    pbc_real *impulse = out + IMPULSE * padded(n), *off = out + OFF * padded(n), *on = out + ON * padded(n);
    multiply(impulse, Q, row, n);
    scale(impulse, 1 / dot(row, impulse, n), impulse, n);
    multiply(off, terms, impulse, n);
    affine(on, off, gated, impulse, n, n);
    blend(off, dt, -dt * dot(row, off, n), impulse, n);
    blend(on, dt, -dt * dot(row, on, n), impulse, n);
    project(out + RIPPLE * padded(n), row, gated, n, n);
    project(out + (RIPPLE + 1) * padded(n), row, gated + fixed_at(n), n, INPUTS);
    scale(out + RIPPLE * padded(n), dt, out + RIPPLE * padded(n), padded(n) + INPUTS);
}

/* Write the model's circuit for the values' logarithms theta. */
INLINE void assemble(pbc_real *model, const adaptive *a, const pbc_real *theta, int n, int m)
{
    pbc_real *Q = model + a->at.storage, moved[PBC_STATES];
    for (int k = 0; k < a->at.circuit; k += LANES) {
        copy(Q + k, a->circuit + k, LANES);
    }
    for (int j = 0; j < a->slopes; j++) {
        const pbc_real change = exp_minus_one(a->power[j] * theta[a->value[j]]);
        add(Q, change, a->circuit + (int32_t)(j + 1) * a->at.circuit, a->at.circuit);
    }
    for (int i = 0; i <= m; i++) {
        for (int j = 0; j < n + INPUTS; j++) { /* from fluxes and charges to A and V */
            pbc_real *column = model + a->at.derivative + i * MAP_WIDTH(n) + j * padded(n);
            multiply(moved, Q, column, n);
            copy(column, moved, n);
        }
    }
}

/* A map becomes that of so many periods. */
INLINE void repeat_map(pbc_real *map, int periods, int n)
{
    pbc_real one[MAP_WIDTH(PBC_STATES)];
    copy(one, map, MAP_WIDTH(n));
    for (int k = 1; k < periods; k++) {
        follow(map, one, false, n);
    }
    scale(map + mean_at(n), 1 / (pbc_real)periods, map + mean_at(n), MAP_WIDTH(n) - mean_at(n));
}

INLINE void sample_circuit(
    pbc_real *model, const adaptive *a, const pbc_real *theta, const basis *b, int periods, shape s)
{
    const int n = s.n, width = MAP_WIDTH(n);
    const pbc_real *terms = model + a->at.derivative, cycle = a->dt / (pbc_real)a->periods;
    const flow f = {s.m, a->pwm, false, width, a->rate, terms, a->shift};
    pbc_real *map = model + a->at.scratch;
    assemble(model, a, theta, n, s.m);
    for (int k = 0; k < b->monomials; k++) {
        fill(model + k * width, 0, width);
    }
    for (int node = 0; node < b->nodes; node++) {
        exact_map(map, &f, b->node + node * s.m, cycle, n);
        if (periods > 1) {
            repeat_map(map, periods, n);
        }
        for (int k = 0; k < b->monomials; k++) {
            add(model + k * width, b->weight[k * b->nodes + node], map, width);
        }
    }
    for (int k = 0; k < a->diodes; k++) {
        build_diode(model + b->monomials * width + k * DIODE_WIDTH(n), a->current + k * padded(n),
            model + a->at.storage, terms, terms + (a->gate[k] + 1) * width, (pbc_real)periods * cycle, n);
    }
}

/* The model of so many switching periods, with its map in the basis b and the diodes right after that.
   Q is left where its inverse belongs. */
OUTLINED void build_periods(pbc_real *model, const adaptive *a, const pbc_real *theta, const basis *b, int periods)
{
    SIZED(sample_circuit, model, a, theta, b, periods);
}

/* The model of a step. */
static void build_model(pbc_real *model, const adaptive *a, const pbc_real *theta)
{
    const int n = a->sizes.n;
    pbc_real *Q = model + a->at.storage, *factored = model + a->at.scratch;
    build_periods(model, a, theta, &a->of_map, a->periods);
    for (int j = 0; j < n; j++) {
        for (int i = 0; i <= j; i++) {
            factored[triangle(j) + i] = Q[j * padded(n) + i];
        }
    }
    decompose(factored, n);
    for (int j = 0; j < n; j++) {
        inverse_column(Q + j * padded(n), factored, j, n);
    }
}
