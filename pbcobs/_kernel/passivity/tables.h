/* ---- From a model to a set of tables. This is slow, and a board runs it in its main loop. */

#define EFFORT_PER_FAILURE 8 /* multiplies a duty's cost, which lowers the bandwidth by 40 % */

typedef struct { /* what a set is built for */
    const pbc_real *model, *offset;
    int set, failures;
    bool delay;
} board;

/* Entry k of row i of a flat map; the last row is the mean output's. */
INLINE pbc_real entry_of(const pbc_real *map, int i, int k, int n)
{
    return map[i < n ? k * padded(n) + i : k < n ? mean_at(n) + k : mean_inputs_at(n) + k - n];
}

/* The map's polynomial becomes its tangent at the nominal duties. */
OUTLINED void tabulate_model(pbc_real *tables, pbc_real *map, const passivity *d, const adaptive *a, const pbc_real *model)
{
    const shape s = a->sizes;
    pbc_real monomial[PBC_MONOMIALS], slope[PBC_MONOMIALS];
    monomials_at(monomial, a, d->duty, 1, s.m);
    for (int j = 0; j <= s.m; j++) {
        if (j) {
            monomial_slopes(slope, a, d->duty, monomial, j - 1, s.m);
        }
        combine(map, model, j ? slope : monomial, 0, a->of_map.monomials, s.n);
        for (int i = 0; i <= s.n; i++) {
            pbc_real *row = tables + i * MODEL_ROW(s);
            for (int k = 0; k < TERM(s); k++) {
                row[j * TERM(s) + k] = j && k < s.n && !d->switched[k] ? 0 : entry_of(map, i, k, s.n);
                row[k] -= j ? d->duty[j - 1] * row[j * TERM(s) + k] : 0;
            }
            row[MODEL_ROW(s) - 1] = j ? row[MODEL_ROW(s) - 1] : entry_of(map, i, s.n + PORT, s.n);
        }
    }
}

/* With the switches as they stand at a sample under those duties. */
static void tabulate_sensor(pbc_real *rows, pbc_real *scratch, const passivity *d, const adaptive *a, const pbc_real *model)
{
    const shape s = a->sizes;
    pbc_real closing[PBC_DUTIES];
    closing_switches(closing, d->duty, s.m, a->pwm, a->shift);
    for (int c = 0; c < a->measurements; c++) {
        const pbc_real *row = model_row(scratch, a, model, c, closing, s);
        for (int k = 0; k <= s.n; k++) {
            rows[c * (s.n + 1) + k] = row[k < s.n ? k : padded(s.n)];
        }
    }
}

/* How x can move with the load, and leave the duties and the output as they are; then the load that a unit of
   the offset stands for. An input that is not measured takes the offset's place. */
OUTLINED void tabulate_unseen(pbc_real *line, pbc_real *M, const node *e, const passivity *d, const adaptive *a)
{
    const shape s = a->sizes;
    const int size = RESIDUALS(s), width = size + 1, lead = s.n + leader(&d->rule, s.m), later = s.tracked - size;
    for (int k = 0; k < size; k++) {
        pbc_real *row = M + k * width;
        residual_row(row, e, d, k, s);
        row[size] = k < s.n ? -e->F[a->load * padded(s.n) + k] : if_equal(k, s.n, e->p.output_by_ampere * e->p.v_out);
        if (a->line) {
            row[lead] = k < s.n ? e->F[a->line * padded(s.n) + k] : 0;
        }
    }
    eliminate(M, width, size, 1);
    for (int k = 0; k < size; k++) {
        line[k < s.n ? k : k + later] = a->line && k == lead ? 0 : M[k * width + size];
    }
    const pbc_real sign = a->line ? 1 : d->rule.rising;
    line[a->line ? a->line : lead + later] = M[lead * width + size];
    line[a->load] = 1;
    line[s.tracked] = sign / larger(sign * M[lead * width + size], a->line ? d->line.flattest : d->offset.flattest);
}

/* `scratch` holds a node, and a Riccati equation as large as x. */
static void build_tables(pbc_real *tables, pbc_real *scratch, const passivity *d, const adaptive *a, const board *b)
{
    const pbc_real *model = b->model;
    const shape s = a->sizes;
    const weights *w = d->sets + b->set;
    node *e = (node *)scratch;
    pbc_real lowered = 1;
    scratch += (sizeof *e + sizeof *scratch - 1) / sizeof *scratch;
    for (int k = 0; k < b->failures; k++) {
        lowered *= EFFORT_PER_FAILURE;
    }
    tabulate_model(tables, scratch, d, a, model);
    tabulate_sensor(tables + d->at.sensor, scratch, d, a, model);
    tables[d->at.offset] = a->line ? 0 : b->offset[leader(&d->rule, s.m)];
    for (int i = 0; i < d->ratios; i++) {
        for (int k = 0; k < PBC_LOADS; k++) { /* the last is the model's own, for which the filter is */
            settle(e, d, a, model, d->load[k], d->ratio[i]);
            pbc_real *rows = tables + d->at.law + (i * PBC_LOADS + k) * s.m * LAW_ROWS(s);
            tabulate_law(rows, scratch, e, d, w, lowered * w->effort, b->delay, s);
            if (k == PBC_LOADS / 2) { /* the full load may be at the output's peak, where that line has no bound */
                tabulate_unseen(tables + d->at.unseen + i * (s.tracked + 1), scratch, e, d, a);
            }
        }
        pbc_real *rungs = tables + d->at.filter + i * rungs_of(d) * RUNG(a, s);
        tabulate_filter(rungs, scratch, tables + d->at.sensor, e, d, w, 1 / lowered, a);
    }
}
