/* ---- One period of a model, and its derivatives: the tracker's F, and the windows' Phi */

/* A diode that blocks, to first order in the period. Its current would run on as
   start + slope t + rise, the last after the on-time. `kept` is how far that goes below zero, and
   the integrals are of that with the switch off and on. All three are linear in those three. */
typedef struct {
    pbc_real effect[3][PBC_STATES]; /* on the state, of a unit of each */
    pbc_real integral[3];           /* kept, off and on */
    pbc_real ripple;
    bool blocks;
} blocking;

typedef struct {
    pbc_real change[PBC_STATES];
    pbc_real port[PBC_STATES]; /* what a volt more of mean output adds to it, through the load */
    pbc_real per_ampere[PBC_STATES]; /* and an ampere more that is injected at the load */
    pbc_real v_out, output[PBC_STATES]; /* the mean over the period, and its derivatives */
    pbc_real output_by_duty[PBC_DUTIES], output_by_ampere;
    pbc_real inputs[INPUTS];
    pbc_real duty[PBC_DUTIES];
    pbc_real monomial[PBC_MONOMIALS]; /* times the period's length over dt */
    pbc_real stretch;                 /* that ratio */
    blocking diode[PBC_DIODES];
    bool discontinuous;
} period;

#define parent_of(a, k, m) ((m) > 1 ? (a)->parent[k] : (k) - 1) /* those of one duty are its powers */
#define factor_of(a, k, m) ((m) > 1 ? (a)->factor[k] : 0)
#define AT_ONCE (LANES > 1 ? 9 : 1) /* lanes that are summed in registers: a map of four states */

INLINE void monomials_at(pbc_real *out, const adaptive *a, const pbc_real *u, pbc_real first, int m)
{
    out[0] = first;
    UNROLLED for (int k = 1; k < a->of_map.monomials; k++) {
        out[k] = out[parent_of(a, k, m)] * (2 * u[factor_of(a, k, m)] - 1);
    }
}

/* Their derivatives by duty i. */
INLINE void monomial_slopes(pbc_real *out, const adaptive *a, const pbc_real *u, const pbc_real *at, int i, int m)
{
    out[0] = 0;
    UNROLLED for (int k = 1; k < a->of_map.monomials; k++) {
        const pbc_real own = factor_of(a, k, m) == i ? 2 * at[parent_of(a, k, m)] : 0;
        out[k] = term(own, out[parent_of(a, k, m)], 2 * u[factor_of(a, k, m)] - 1);
    }
}

/* The sum of a table's `count` maps with these weights, from the one at `first` on. */
INLINE void combine(
    pbc_real *restrict map, const pbc_real *table, const pbc_real *weight, int first, int count, int n)
{
    count = count < PBC_MONOMIALS ? count : PBC_MONOMIALS; /* as it is; or gcc warns of reading on */
    UNROLLED for (int at = 0; at < MAP_WIDTH(n); at += AT_ONCE * LANES, table += AT_ONCE * LANES) {
        const int size = MAP_WIDTH(n) - at < AT_ONCE * LANES ? MAP_WIDTH(n) - at : AT_ONCE * LANES;
        pbc_real sum[AT_ONCE * LANES];
        scale(sum, weight[first], table + first * MAP_WIDTH(n), size);
        UNROLLED for (int k = first + 1; k < count; k++) {
            add(sum, weight[k], table + k * MAP_WIDTH(n), size);
        }
        copy(map + at, sum, size);
    }
}

/* What a change of the map adds to the period's change, the load's response included. */
INLINE void perturb(pbc_real *out, const period *p, const pbc_real *map, const pbc_real *z, int n)
{
    respond(out, map, z, p->inputs, n);
    add(out, apply_row(map + mean_at(n), z, p->inputs, n), p->port, n);
}

/* Follow the free current through an off-time that ends at `end`, after a share of the rise. */
INLINE void fall_freely(
    pbc_real gradient[3][3], const pbc_real free[3], pbc_real time, pbc_real end, pbc_real risen)
{
    const pbc_real at_end[3] = {1, end, risen};
    pbc_real current = 0;
    UNROLLED for (int k = 0; k < 3; k++) {
        current += (at_end[k] + gradient[IMPULSE][k]) * free[k];
    }
    const pbc_real blocked = current >= 0 ? 0 : free[1] * time < current ? current / free[1] : time;
    const pbc_real midway[3] = {1, end - blocked / 2, risen};
    UNROLLED for (int k = 0; k < 3; k++) {
        gradient[OFF][k] += (time - blocked) * gradient[IMPULSE][k] - blocked * midway[k];
        gradient[IMPULSE][k] = current < 0 ? -at_end[k] : gradient[IMPULSE][k];
    }
}

/* The map let a diode's current run on. Undo that in a change, or in a derivative of one. */
INLINE void block(pbc_real *change, const blocking *b, const pbc_real *row, pbc_real start, pbc_real rise, int n)
{
    const pbc_real slope = dot(row, change, n) - rise;
    add(change, start, b->effect[0], n);
    add(change, slope, b->effect[1], n);
    add(change, rise, b->effect[2], n);
}

INLINE void find_blocking(
    period *p, const adaptive *a, const pbc_real *vectors, int k, const pbc_real *z, shape s)
{
    const int n = s.n;
    blocking *b = p->diode + k;
    const pbc_real *row = a->current + k * padded(n);
    const pbc_real u = clip(p->duty[a->gate[k]], 0, 1), shift = s.m > 1 ? a->shift[a->gate[k]] : 0;
    const pbc_real before = rise_of(u, a->pwm, shift), early = wrapped(u, before, shift); /* of the on-time */
    const pbc_real risen = early > 0 ? early / u : 0;
    b->ripple = p->stretch * apply_row(vectors + RIPPLE * padded(n), z, p->inputs, n);
    const pbc_real free[3] = {dot(row, z, n), dot(row, p->change, n) - u * b->ripple, u * b->ripple};
    b->blocks = smaller(term(free[0] + before * free[1], risen, free[2]), free[0] + free[1] + free[2]) < 0;
    if (!b->blocks) {
        return;
    }
    pbc_real gradient[3][3];
    UNROLLED for (int i = 0; i < 9; i++) {
        gradient[i / 3][i % 3] = 0;
    }
    fall_freely(gradient, free, before - early, before, risen);
    UNROLLED for (int j = 0; j < 3; j++) {
        gradient[ON][j] = (u - early) * gradient[IMPULSE][j];
    }
    fall_freely(gradient, free, early > 0 ? 0 : 1 - u - before, 1, 1);
    UNROLLED for (int i = 0; i < 3; i++) {
        const pbc_real weight = i == IMPULSE ? 1 : p->stretch;
        b->integral[i] = weight * (gradient[i][0] * free[0] + gradient[i][1] * free[1] + gradient[i][2] * free[2]);
        UNROLLED for (int j = 0; j < 3; j++) {
            if (i == 0) {
                fill(b->effect[j], 0, n);
            }
            add(b->effect[j], weight * gradient[i][j], vectors + i * padded(n), n);
        }
    }
    block(p->change, b, row, free[0], free[2], n);
    p->discontinuous = true;
}

/* The load beyond the model's own, in S or W. */
INLINE pbc_real extra_load(const adaptive *a, const pbc_real *x)
{
    return a->load ? x[a->load] : 0;
}

typedef struct {
    pbc_real closed, v_out;   /* the share of the unloaded output that the load's current leaves, and that output */
    pbc_real per_unit, slope; /* the current for each unit of the load, and for each volt more */
} draw;

/* What it draws from an output behind so many ohms, such as the ESR. A constant power draws less at more volts. */
INLINE draw draw_of(const adaptive *a, const pbc_real *x, pbc_real unloaded, pbc_real ohms)
{
    const pbc_real siemens = siemens_per_unit(extra_load(a, x), a->knee, unloaded, ohms), load = extra_load(a, x) * siemens;
    const pbc_real closed = 1 / (1 + load * ohms), v_out = closed * unloaded;
    return (draw){closed, v_out, siemens * v_out, a->knee > 0 && magnitude(v_out) > a->knee ? -load : load};
}

/* The period of h seconds that starts at x, in continuous conduction.
   F gets its change's derivative by each entry of x. */
INLINE void linearise(period *p, pbc_real *restrict F, const adaptive *a, const pbc_real *model,
    const pbc_real *x, const pbc_real *u, pbc_real v_in, pbc_real h, shape s)
{
    const int n = s.n, offsets = s.tracked - s.m;
    pbc_real map[MAP_ROOM], slopes[PBC_MONOMIALS];
    const pbc_real *mean = map + mean_at(n), *through = map + mean_inputs_at(n);
    UNROLLED for (int i = 0; i < s.m; i++) {
        p->duty[i] = u[i] + x[offsets + i];
    }
    p->stretch = IRREGULAR && h != a->dt ? h / a->dt : 1;
    monomials_at(p->monomial, a, p->duty, p->stretch, s.m);
    if (IRREGULAR && h != a->dt) {
        irregular_map(map, a, model, p->duty, h);
    } else {
        combine(map, model, p->monomial, 0, a->of_map.monomials, n);
    }
    p->inputs[LINE] = a->line ? v_in + x[a->line] : v_in;
    p->inputs[PORT] = 0;
    const draw load = draw_of(a, x, apply_row(mean, x, p->inputs, n), through[PORT]);
    const pbc_real closed = load.closed;
    p->inputs[PORT] = -extra_load(a, x) * load.per_unit;
    scale(p->port, -load.slope * closed, map + port_at(n), n);
    respond(p->change, map, x, p->inputs, n);
    scale(p->per_ampere, closed, map + port_at(n), n);
    scale(p->output, closed, mean, n);
    p->v_out = load.v_out;
    p->output_by_ampere = closed * through[PORT];

    UNROLLED for (int j = 0; j < n; j++) {
        affine(F + j * padded(n), map + j * padded(n), p->port, mean + j, n, 1);
    }
    if (a->load) {
        scale(F + a->load * padded(n), -closed * load.per_unit, map + port_at(n), n);
    }
    if (a->line) {
        affine(F + a->line * padded(n), map + line_at(n), p->port, through + LINE, n, 1);
    }
    UNROLLED for (int i = 0; i < s.m; i++) {
        monomial_slopes(slopes, a, p->duty, p->monomial, i, s.m);
        combine(map, model, slopes, 1, a->of_map.monomials, n);
        perturb(F + (offsets + i) * padded(n), p, map, x, n);
        p->output_by_duty[i] = closed * apply_row(mean, x, p->inputs, n);
    }
}

/* Mend a period and its F where a diode blocks. */
INLINE void follow_diodes(
    period *p, pbc_real *F, const adaptive *a, const pbc_real *model, const pbc_real *x, shape s)
{
    const int n = s.n, offsets = s.tracked - s.m;
    p->discontinuous = false;
    UNROLLED for (int k = 0; k < a->diodes; k++) {
        const pbc_real *vectors = model + a->at.diodes + k * DIODE_WIDTH(n), *row = a->current + k * padded(n);
        const pbc_real *ripple = vectors + RIPPLE * padded(n), on = p->stretch * p->duty[a->gate[k]];
        find_blocking(p, a, vectors, k, x, s);
        if (!p->diode[k].blocks) {
            continue;
        }
        UNROLLED for (int j = 0; j < s.tracked; j++) {
            const pbc_real rise = j < n ? on * ripple[j]
                : j == a->line          ? on * ripple[padded(n) + LINE]
                                        : if_equal(j, offsets + a->gate[k], p->diode[k].ripple);
            block(F + j * padded(n), p->diode + k, row, j < n ? row[j] : 0, rise, n);
        }
    }
}

/* Take a change of x through the period. */
INLINE void carry_change(pbc_real *column, const pbc_real *restrict F, shape s)
{
    pbc_real moved[PBC_STATES];
    scale(moved, column[0], F, s.n);
    affine(moved, moved, F + padded(s.n), column + 1, s.n, s.tracked - 1);
    add(column, 1, moved, s.n);
}

/* The states' columns of a covariance become those of (I + F) P (I + F)'. The rest follow by symmetry. */
INLINE void propagate_covariance(pbc_real *P, const pbc_real *restrict F, shape s)
{
    const int pad = padded(s.tracked);
    EACH(r, s.tracked) {
        lanes moved[PBC_STATES];
        UNROLLED for (int i = 0; i < s.n; i++) {
            moved[i] = lanes_mul(lanes_splat(F[i]), lanes_load(P + r));
            UNROLLED for (int j = 1; j < s.tracked; j++) {
                moved[i] = lanes_madd(lanes_splat(F[j * padded(s.n) + i]), lanes_load(P + j * pad + r), moved[i]);
            }
        }
        UNROLLED for (int i = 0; i < s.n; i++) {
            lanes_store(P + i * pad + r, lanes_add(moved[i], lanes_load(P + i * pad + r)));
        }
    }
    UNROLLED for (int j = 0; j < s.n; j++) {
        carry_change(P + j * pad, F, s);
    }
}

INLINE void add_outer(pbc_real *P, pbc_real weight, const pbc_real *v, int size)
{
    UNROLLED for (int j = 0; j < size; j++) {
        add(P + j * padded(size), weight * v[j], v, size);
    }
}

/* The row of a measurement, then its share of the load's current. The row after the last is v_out's. */
INLINE const pbc_real *model_row(
    pbc_real *scratch, const adaptive *a, const pbc_real *model, int channel, const pbc_real *closing, shape s)
{
    const sensor_rows rows = {a->measurements + 1, s.m, a->switched, model + a->at.sensor};
    return sensor_row(scratch, &rows, channel, closing, s.n);
}

typedef struct {
    pbc_real H[PBC_TRACKED]; /* its derivative by x */
    pbc_real value;
    pbc_real port;    /* the current that the extra load injects */
    pbc_real through; /* what a volt more of output adds to the value, through that */
} reading;

INLINE void expect(reading *r, const adaptive *a, const pbc_real *model, int channel, const pbc_real *x,
    const pbc_real *closing, shape s)
{
    pbc_real own[SENSOR_ROW], other[SENSOR_ROW];
    const pbc_real *C = model_row(own, a, model, channel, closing, s);
    const pbc_real *output = model_row(other, a, model, a->measurements, closing, s);
    const draw load = draw_of(a, x, dot(output, x, s.n), output[padded(s.n)]);
    r->port = -extra_load(a, x) * load.per_unit;
    r->through = -load.slope * load.closed * C[padded(s.n)];
    r->value = term(dot(C, x, s.n), C[padded(s.n)], r->port);
    fill(r->H, 0, s.tracked);
    affine(r->H, C, output, &r->through, s.n, 1);
    if (a->load) {
        r->H[a->load] = -C[padded(s.n)] * load.closed * load.per_unit;
    }
}

/* A reading's derivative by a value, from the slope of the model's sensor. */
INLINE pbc_real reading_slope(const reading *r, const adaptive *a, const pbc_real *slope, int channel,
    const pbc_real *x, const pbc_real *closing, shape s)
{
    pbc_real own[SENSOR_ROW], other[SENSOR_ROW];
    const pbc_real *C = model_row(own, a, slope, channel, closing, s);
    const pbc_real *output = model_row(other, a, slope, a->measurements, closing, s);
    const pbc_real volts = dot(output, x, s.n) + output[padded(s.n)] * r->port;
    return dot(C, x, s.n) + C[padded(s.n)] * r->port + r->through * volts;
}
