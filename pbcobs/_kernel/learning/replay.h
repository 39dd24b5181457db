/* ---- A window as GPEBO sees it: z = xi + Phi theta, with a column of Phi for each value too

   xi runs on the present guess, one switching period at a time, since a diode may block in any of
   them. Each column of Phi is its sensitivity to one entry of theta. That only steers the search, so
   it moves once a row, on the map that is linearised about the row's mean. The regression
   Y = Omega theta then gives the step to a better guess. */

#define DIFFERENCE_STEP REAL(0.02) /* of a logarithm, for central differences that are good to 10^-4 */
#define MIDWAY(a) ((pbc_real)((a)->block - 1) / (pbc_real)(2 * (a)->block)) /* of a row: its samples' mean time */

typedef struct {
    pbc_real energy, roughness; /* the sums of the squared errors, and of their squared changes */
    pbc_real samples, last;     /* how many there are, and the latest */
} residuals;

typedef struct { /* of x through a row */
    pbc_real *xi;             /* at its end */
    pbc_real *mean, *sampled; /* over its periods, and over its samples */
    pbc_real *closing;        /* the switches' mean at those */
    pbc_real *trend;          /* how much each duty rises from one step to the next */
    pbc_real *start;          /* the states at its start */
    pbc_real *currents;       /* 1 for each of those that is a current, and else 0 */
} course;

INLINE course course_of(pbc_real *pool, const adaptive *a)
{
    const int pad = padded(a->sizes.tracked);
    pbc_real *first = pool + a->at.course, *closing = first + 3 * pad, *trend = closing + padded(a->sizes.m);
    pbc_real *start = trend + padded(a->sizes.m);
    return (course){first, first + pad, first + 2 * pad, closing, trend, start, start + padded(a->sizes.n)};
}

#define theta_size(a) ((a)->sizes.tracked + (a)->values)

/* A measurement's Y, which is followed by the triangle of its Omega. */
#define regression_size(a) (padded(theta_size(a)) + triangle(theta_size(a)))
#define regression_of(pool, a, channel) ((pool) + (a)->at.regressions + (channel) * regression_size(a))

/* The slope of a period's model for each value, by central differences. */
OUTLINED void differentiate(pbc_real *model, pbc_real *pool, const adaptive *a, pbc_real *values)
{
    const int sensor = a->at.scratch - a->at.sensor;
    for (int k = a->at.slopes; k < a->at.regressions; k++) {
        pool[k] = 0;
    }
    for (int j = 0; j < a->values; j++) {
        const pbc_real value = values[j];
        for (pbc_real delta = DIFFERENCE_STEP; delta >= -DIFFERENCE_STEP; delta -= 2 * DIFFERENCE_STEP) {
            values[j] = value + delta;
            build_periods(model, a, values, &a->of_slopes, 1);
            add(pool + a->at.slopes + j * a->at.slope, 1 / (2 * delta), model, a->at.slope);
            if (a->sensor_slope[j]) {
                add(pool + a->sensor_slope[j], 1 / (2 * delta), model + a->at.sensor, sensor);
            }
        }
        values[j] = value;
    }
}

INLINE void linearise_row(
    period *p, pbc_real *F, const adaptive *a, const pbc_real *model, const pbc_real *x, const pbc_real *row, shape s)
{
    linearise(p, F, a, model, x, row, row[s.m], IRREGULAR ? a->dt + row[s.m + 1 + a->measurements] : a->dt, s);
}

/* Take xi through a row. Without the diodes a period's change is affine in the state, and very nearly
   in the duties. */
INLINE void advance(pbc_real *pool, const adaptive *a, const pbc_real *model, const pbc_real *row, shape s)
{
    const course c = course_of(pool, a);
    pbc_real F[PBC_TRACKED * PBC_STATES], z[PBC_STATES], conducting[PBC_STATES];
    pbc_real mean[PBC_STATES], sampled[PBC_STATES];
    period p;
    linearise_row(&p, F, a, model, c.xi, row, s);
    copy(z, c.xi, s.n);
    copy(conducting, p.change, s.n);
    fill(mean, 0, s.n);
    fill(sampled, 0, s.n);
    for (int32_t step = 0; step < a->block; step++) {
        UNROLLED for (int i = 0; i < s.m; i++) {
            const pbc_real rise = step ? c.trend[i] : c.trend[i] * (pbc_real)(1 - a->block) / 2;
            p.duty[i] += rise;
            add(conducting, rise, F + (s.tracked - s.m + i) * padded(s.n), s.n);
        }
        add(sampled, 1 / (pbc_real)a->block, z, s.n);
        for (int k = 0; k < a->periods; k++) {
            add(mean, 1 / (pbc_real)(a->block * a->periods), z, s.n);
            copy(p.change, conducting, s.n);
            UNROLLED for (int d = 0; d < a->diodes; d++) {
                find_blocking(&p, a, model + a->at.diodes + d * DIODE_WIDTH(s.n), d, z, s);
            }
            add(z, 1, p.change, s.n);
            affine(conducting, conducting, F, p.change, s.n, s.n);
        }
    }
    copy(c.start, c.xi, s.n);
    copy(c.xi, z, s.n);
    copy(c.mean, mean, s.n);
    copy(c.sampled, sampled, s.n);
}

/* S = I + A + ... + A^(count - 1) for A = I + F, by doubling. */
INLINE void sum_powers(pbc_real *S, const pbc_real *F, int32_t count, int n)
{
    int32_t bit = 1;
    while (2 * bit <= count) {
        bit *= 2;
    }
    UNROLLED for (int j = 0; j < n; j++) {
        fill(S + j * padded(n), 0, n);
        S[j * padded(n) + j] = 1;
    }
    for (bit /= 2; bit > 0; bit /= 2) {
        pbc_real D[PBC_STATES * PBC_STATES]; /* the power of A so far, less I */
        for (int j = 0; j < n; j++) {
            multiply(D + j * padded(n), F, S + j * padded(n), n);
        }
        for (int j = 0; j < n; j++) {
            pbc_real *column = S + j * padded(n), moved[PBC_STATES];
            multiply(moved, D, column, n);
            blend(column, 2, 1, moved, n);
            if (count & bit) {
                carry_to(column, column, F, n, 1);
                column[j] += 1;
            }
        }
    }
}

/* What a value's slope adds to the change of a period that starts at z. */
INLINE void force(
    pbc_real *change, const period *p, const adaptive *a, const pbc_real *slope, const pbc_real *z, int n)
{
    pbc_real map[MAP_WIDTH(PBC_STATES)];
    combine(map, slope, p->monomial, 0, a->of_slopes.monomials, n);
    perturb(change, p, map, z, n);
    UNROLLED for (int k = 0; k < a->diodes; k++) {
        const pbc_real *vectors = slope + a->of_slopes.monomials * MAP_WIDTH(n) + k * DIODE_WIDTH(n);
        if (p->diode[k].blocks) {
            const pbc_real ripple = p->stretch * apply_row(vectors + RIPPLE * padded(n), z, p->inputs, n);
            block(change, p->diode + k, a->current + k * padded(n), 0, p->duty[a->gate[k]] * ripple, n);
            affine(change, change, vectors, p->diode[k].integral, n, 3);
        }
    }
}

/* A current is a state whose entry of Q falls as the inductances rise. */
static void find_currents(pbc_real *currents, const adaptive *a)
{
    fill(currents, 0, a->sizes.n);
    for (int i = 0; i < a->sizes.n; i++) {
        const pbc_real *own = a->circuit + i * padded(a->sizes.n) + i;
        for (int k = 0; k < a->slopes; k++) {
            currents[i] -= a->impedance[a->value[k]] > 0 ? a->power[k] * own[(k + 1) * a->at.circuit] / *own : 0;
        }
    }
}

/* out += the currents of x - y */
INLINE void add_currents(pbc_real *out, const course *c, const pbc_real *x, const pbc_real *y, int n)
{
    EACH(i, n) {
        const lanes rise = lanes_madd(lanes_splat(REAL(-1.0)), lanes_load(y + i), lanes_load(x + i));
        lanes_store(out + i, lanes_madd(lanes_load(c->currents + i), rise, lanes_load(out + i)));
    }
}

/* Raising every impedance lowers every current alike, and moves no voltage. A step of Phi about the row's mean
   misses that by a percent or so of the row's motion, which is far above the noise. The fit would take it for
   knowledge of the scale. So find the step's error along the scale, where the answer is known, and take it off
   the inductances' and capacitances' columns. */
INLINE void keep_scale_unseen(pbc_real *pool, const adaptive *a, const period *p, const pbc_real *F,
    const pbc_real *S, pbc_real H[][PBC_TRACKED], shape s)
{
    const course c = course_of(pool, a);
    const int n = s.n;
    pbc_real change[PBC_STATES], error[PBC_STATES], sampled[PBC_STATES], stores = 0;
    fill(change, 0, n);
    add_currents(change, &c, change, p->change, n);
    fill(error, 0, n);
    add_currents(error, &c, c.mean, c.start, n);
    affine(change, change, F, error, n, n);
    multiply(error, S, change, n);
    scale(sampled, MIDWAY(a), error, n);
    add_currents(sampled, &c, c.sampled, c.start, n);
    add_currents(error, &c, c.xi, c.start, n);
    for (int j = 0; j < a->values; j++) {
        stores += magnitude(a->impedance[j]);
    }
    const pbc_real share = -1 / larger(stores, 1);
    for (int j = 0; j < a->values; j++) {
        add(pool + a->at.sensitivities + (s.tracked + j) * padded(n), share * a->impedance[j], error, n);
    }
    for (int k = 0; k < a->measurements; k++) {
        shift(pool + a->at.regressors + k * padded(theta_size(a)) + s.tracked, a->impedance, share * dot(H[k], sampled, n), a->values);
    }
}

/* Take Phi through a row, and give each measurement's regressor its share. Only the states' rows of Phi
   are kept, since the rest of x is constant. */
INLINE void carry(pbc_real *pool, const adaptive *a, pbc_real *model, const pbc_real *row, shape s)
{
    const course c = course_of(pool, a);
    const int n = s.n, size = s.tracked + a->values;
    pbc_real *restrict F = model + a->at.scratch, *restrict S = F + s.tracked * padded(n), H[PBC_MEASUREMENTS][PBC_TRACKED];
    const pbc_real midway = MIDWAY(a);
    period p;
    UNROLLED for (int k = 0; k < a->diodes; k++) { /* unread until it blocks, which compilers cannot tell */
        UNROLLED for (int j = 0; j < 3; j++) {
            fill(p.diode[k].effect[j], 0, n);
            p.diode[k].integral[j] = 0;
        }
    }
    linearise_row(&p, F, a, model, c.mean, row, s);
    follow_diodes(&p, F, a, model, c.mean, s);
    sum_powers(S, F, a->block * a->periods, n);
    for (int k = 0; k < a->measurements; k++) {
        pbc_real *phi = pool + a->at.regressors + k * padded(size);
        reading r;
        expect(&r, a, model, k, c.sampled, c.closing, s);
        copy(H[k], r.H, n);
        for (int j = n; j < s.tracked; j++) {
            phi[j] = r.H[j] * a->unit[j];
        }
        for (int j = 0; j < a->values; j++) {
            phi[s.tracked + j] = a->sensor_slope[j]
                ? reading_slope(&r, a, pool + a->sensor_slope[j] - a->at.sensor, k, c.sampled, c.closing, s) : 0;
        }
    }
    for (int j = 0; j < size; j++) {
        pbc_real *column = pool + a->at.sensitivities + j * padded(n), change[PBC_STATES], moved[PBC_STATES];
        if (j < s.tracked) {
            scale(change, j < n ? 0 : a->unit[j], F + j * padded(n), n);
        } else {
            force(change, &p, a, pool + a->at.slopes + (j - s.tracked) * a->at.slope, c.mean, n);
        }
        affine(change, change, F, column, n, n);
        multiply(moved, S, change, n);
        affine(change, column, moved, &midway, n, 1); /* the column at the samples */
        add(column, 1, moved, n);
        for (int k = 0; k < a->measurements; k++) {
            pbc_real *phi = pool + a->at.regressors + k * padded(size) + j;
            *phi = (j < n ? 0 : *phi) + dot(H[k], change, n);
        }
    }
    if (a->block * a->periods > 1) { /* the step of one period is exact */
        keep_scale_unseen(pool, a, &p, F, S, H, s);
    }
}

/* Set a row's errors against its samples, and extend the regressions if they are wanted. */
INLINE void compare(residuals *left, pbc_real *pool, const adaptive *a, const pbc_real *model, const pbc_real *y,
    bool regressing, shape s)
{
    const course c = course_of(pool, a);
    const int size = s.tracked + a->values;
    for (int k = 0; k < a->measurements; k++) {
        const pbc_real *phi = pool + a->at.regressors + k * padded(size);
        pbc_real *Y = regression_of(pool, a, k);
        reading r;
        if (!is_usable(y[k])) {
            continue;
        }
        expect(&r, a, model, k, c.sampled, c.closing, s);
        const pbc_real error = y[k] - r.value, change = left[k].samples > 0 ? error - left[k].last : 0;
        left[k].energy += error * error;
        left[k].roughness += change * change;
        left[k].samples += 1;
        left[k].last = error;
        if (regressing) {
            add(Y, error, phi, size);
            UNROLLED for (int j = 0; j < size; j++) {
                add(Y + padded(size) + triangle(j), phi[j], phi, j + 1);
            }
        }
    }
}

OUTLINED void advance_row(pbc_real *pool, const adaptive *a, const pbc_real *model, const pbc_real *row)
{
    SIZED(advance, pool, a, model, row);
}

OUTLINED void carry_row(pbc_real *pool, const adaptive *a, pbc_real *model, const pbc_real *row)
{
    SIZED(carry, pool, a, model, row);
}

OUTLINED void compare_row(
    residuals *left, pbc_real *pool, const adaptive *a, const pbc_real *model, const pbc_real *y, bool regressing)
{
    SIZED(compare, left, pool, a, model, y, regressing);
}

/* Run a guess through the first so many rows, for its residuals. If it is `regressing`, on slopes that are
   this guess's, also fill the regressions and note x at the end. */
OUTLINED void replay(
    residuals *left, pbc_learner *o, pbc_real *pool, const adaptive *a, const pbc_real *theta, int rows, bool regressing)
{
    const int m = a->sizes.m, tracked = a->sizes.tracked;
    pbc_real *model = model_of(pool, a, !o->live), before[PBC_DUTIES];
    const course c = course_of(pool, a);
    build_periods(model, a, theta + tracked, &a->of_map, 1);
    for (int j = 0; j < padded(tracked); j++) {
        c.xi[j] = c.mean[j] = c.sampled[j] = j < tracked ? theta[j] : 0;
    }
    for (int k = 0; k < a->measurements; k++) {
        left[k].energy = left[k].roughness = left[k].samples = left[k].last = 0;
    }
    for (int k = a->at.regressions; k < a->at.course && regressing; k++) {
        pool[k] = 0;
    }
    for (int j = 0; j < theta_size(a) && regressing; j++) { /* only now, since Phi may lie on the model's circuit */
        for (int i = 0; i < padded(a->sizes.n); i++) {
            pool[a->at.sensitivities + j * padded(a->sizes.n) + i] = i == j && j < a->sizes.n ? a->unit[j] : 0;
        }
    }
    find_currents(c.currents, a);
    copy(before, o->window.closing, m);
    for (int k = 0; k < rows; k++) {
        const pbc_real *row = row_of(pool, a, k);
        if (a->switched) {
            copy(c.closing, before, m); /* the first sample still follows the last row's duties */
            closing_switches(before, row, m, a->pwm, a->shift);
            blend(c.closing, 1 / (pbc_real)a->block, 1 - 1 / (pbc_real)a->block, before, m);
        }
        for (int i = 0; i < m; i++) {
            c.trend[i] = trend_of(row, a, i);
        }
        advance_row(pool, a, model, row);
        if (regressing) {
            carry_row(pool, a, model, row);
        }
        compare_row(left, pool, a, model, row + m + 1, regressing);
    }
    if (regressing) {
        copy(pool + a->at.end, c.xi, tracked);
    }
}
