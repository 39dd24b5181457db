/* ---- A window as GPEBO sees it: z = xi + Phi theta, with a column of Phi for each value too

   xi runs on the present guess, and each further column is its sensitivity to one value, carried by
   the same map. The regression Y = Omega theta then gives the step to a better guess. */

#define NUDGE REAL(0.02) /* of a logarithm, for central differences that are good to 10^-4 */

typedef struct {
    pbc_real energy, roughness; /* the sums of the squared errors, and of their squared changes */
    pbc_real samples;
} residuals;

#define theta_size(a) ((a)->sizes.tracked + (a)->values)

/* A measurement's Y, which is followed by its Omega. */
INLINE pbc_real *regression_of(pbc_real *pool, const adaptive *a, int channel)
{
    return pool + a->at.regressions + channel * (theta_size(a) + 1) * padded(theta_size(a));
}

/* The model for some values, and its slope for each. */
static void differentiate(pbc_real *model, pbc_real *slopes, const adaptive *a, pbc_real *values)
{
    for (int j = 0; j < a->values; j++) {
        pbc_real *slope = slopes + j * a->at.varied;
        const pbc_real value = values[j];
        values[j] = value + NUDGE;
        build_model(slope, a, values, false);
        values[j] = value - NUDGE;
        build_model(model, a, values, false);
        values[j] = value;
        blend(slope, 1 / (2 * NUDGE), -1 / (2 * NUDGE), model, a->at.varied);
    }
    build_model(model, a, values, true);
}

/* What a value's slope adds to its column of Phi in a period. */
INLINE void force(pbc_real *column, const period *p, const adaptive *a, const pbc_real *slope,
    const pbc_real *z, int n)
{
    pbc_real map[MAP_WIDTH(PBC_STATES)], change[PBC_STATES];
    combine(map, a, slope, p->monomial, 0, n);
    perturb(change, p, map, z, n);
    for (int k = 0; k < a->diodes && p->discontinuous; k++) {
        const pbc_real *vectors = slope + a->at.diodes + k * DIODE_WIDTH(n);
        if (p->diode[k].blocks) {
            const pbc_real swing = p->stretch * apply_row(vectors + SWING * padded(n), z, p->inputs, n);
            block(change, p->diode + k, a->current + k * padded(n), 0, p->duty[a->gate[k]] * swing, n);
            affine(change, change, vectors, p->diode[k].integral, n, 3);
        }
    }
    add(column, 1, change, n);
}

/* Add a share of one sample's regressor to phi; returns that share of what is expected. */
INLINE pbc_real regress_sample(pbc_real *phi, pbc_real share, const adaptive *a, const pbc_real *model,
    const pbc_real *slopes, int channel, const pbc_real *xi, const pbc_real *Phi, const pbc_real *closing, shape s)
{
    pbc_real own[SENSOR_ROW], other[SENSOR_ROW], gained[PBC_THETA];
    reading r;
    expect(&r, a, model, channel, xi, closing, s);
    project(gained, r.H, Phi, s.tracked, s.tracked + a->values);
    add(phi, share, gained, s.tracked + a->values);
    for (int j = 0; j < a->values; j++) {
        const pbc_real *C = model_row(own, a, slopes + j * a->at.varied, channel, closing, s);
        const pbc_real *output = model_row(other, a, slopes + j * a->at.varied, a->measurements, closing, s);
        const pbc_real volts = dot(output, xi, s.n) + output[padded(s.n)] * r.port;
        phi[s.tracked + j] += share * (dot(C, xi, s.n) + C[padded(s.n)] * r.port + r.through * volts);
    }
    return share * r.value;
}

/* Take xi from its first value through so many rows, and fill each measurement's regression. */
INLINE void replay(residuals *left, pbc_real *xi, pbc_real *pool, const adaptive *a, const pbc_real *model,
    const pbc_real *first_closing, int rows, shape s)
{
    const int size = s.tracked + a->values, pad = padded(s.tracked), p = a->measurements;
    const pbc_real *slopes = pool + a->at.slopes, share = 1 / (pbc_real)a->block;
    pbc_real Phi[PBC_THETA * PBC_TRACKED], F[PBC_TRACKED * PBC_STATES], closing[PBC_DUTIES];
    pbc_real phi[PBC_MEASUREMENTS][PBC_THETA], error[PBC_MEASUREMENTS], last[PBC_MEASUREMENTS];
    period now;
    UNROLLED for (int k = 0; k < a->diodes; k++) { /* unread until it blocks, which compilers cannot tell */
        UNROLLED for (int j = 0; j < 3; j++) {
            fill(now.diode[k].effect[j], 0, s.n);
            now.diode[k].integral[j] = 0;
        }
    }
    fill(Phi, 0, size * pad);
    for (int j = 0; j < s.tracked; j++) {
        Phi[j * pad + j] = a->unit[j];
    }
    copy(closing, first_closing, s.m);
    fill(regression_of(pool, a, 0), 0, p * (size + 1) * padded(size));
    for (int c = 0; c < p; c++) {
        left[c].energy = left[c].roughness = left[c].samples = last[c] = 0;
    }
    for (int k = 0; k < rows; k++) {
        const pbc_real *row = row_of(pool, a, k), *y = row + s.m + 1;
        for (int c = 0; c < p; c++) {
            fill(phi[c], 0, size);
            error[c] = y[c];
        }
        for (int b = 0; b < a->block; b++) {
            for (int c = 0; c < p; c++) {
                error[c] -= regress_sample(phi[c], share, a, model, slopes, c, xi, Phi, closing, s);
            }
            linearise(&now, F, a, model, xi, row, row[s.m], IRREGULAR ? a->dt + y[p] : a->dt, s);
            follow_diodes(&now, F, a, model, xi, s);
            for (int j = 0; j < size; j++) {
                carry_change(Phi + j * pad, F, s);
            }
            for (int j = 0; j < a->values; j++) {
                force(Phi + (s.tracked + j) * pad, &now, a, slopes + j * a->at.varied, xi, s.n);
            }
            add(xi, 1, now.change, s.n);
            closing_switches(closing, row, s.m, a->pwm, a->shift);
        }
        for (int c = 0; c < p; c++) {
            pbc_real *Y = regression_of(pool, a, c);
            if (is_usable(y[c])) {
                add(Y, error[c], phi[c], size);
                for (int j = 0; j < size; j++) {
                    add(Y + (j + 1) * padded(size), phi[c][j], phi[c], j + 1);
                }
                left[c].energy += error[c] * error[c];
                left[c].roughness += left[c].samples > 0 ? (error[c] - last[c]) * (error[c] - last[c]) : 0;
                left[c].samples += 1;
                last[c] = error[c];
            }
        }
    }
}
