/* ---- The interrupt's model: bilinear in the state and the duties, so it holds in large signals too

   It has a row for each state's change in a step, and a last one for the mean output. A row is m + 1
   terms, each on the state, on 1 and on v_in; and then what an ampere at the load adds. */

#define TERM(s) ((s).n + 2)
#define MODEL_ROW(s) (((s).m + 1) * TERM(s) + 1)

typedef struct { /* the rows at one state: plain + the sum of u[j] by_duty[j] */
    pbc_real plain[PBC_STATES + 1], by_duty[PBC_DUTIES][PBC_STATES + 1];
    pbc_real port; /* the current that the load injects, beyond the model's own */
} forecast;

typedef struct { /* what one stage of a step leaves for the next */
    const pbc_real *tables;  /* in use */
    pbc_real x[PBC_TRACKED]; /* the state, the load, the input if it is not measured, and an offset on each duty */
    pbc_real y[PBC_MEASUREMENTS]; /* the samples, or what was expected in their place */
    pbc_real change;         /* of v_out's innovation since the last step */
    pbc_real residual[PBC_STATES + PBC_DUTIES]; /* as law.h has it */
    pbc_real v_in, scale;    /* the input; and the nominal one over that, by which the gains are multiplied */
    forecast next;
} work;

typedef struct { /* where a step finds everything */
    pbc_frame *f;          /* the frame's memory */
    const framing *k;      /* and its constants */
    pbc_supervisor *guard; /* the supervisor's memory */
    const protection *p;   /* and its constants; null without protection */
    int m;                 /* the number of duties */
    bool delay;            /* whether they apply a step late */

    pbc_passivity *c;   /* the controller's memory */
    const passivity *d; /* and its design */
    pbc_learner *o;     /* the observer's memory */
    const adaptive *a;  /* and its constants; a->line is nonzero if v_in is estimated */
    shape s;
    pbc_real *pool;
    const pbc_real *cautious, *banks; /* the cautious tables, and the array that holds the fast ones */
    pbc_real *sampled;                /* the estimated state, for the caller */
    work *w;
} regulator;

#define range_of(r) ((r)->a->line ? &(r)->d->line : &(r)->d->offset)
#define offsets_of(r) ((r)->w->x + (r)->s.tracked - (r)->s.m)

/* Term j of a row. What a design knows to be zero is left out. */
INLINE pbc_real apply_term(const pbc_real *row, int j, const passivity *d, const pbc_real *z, pbc_real v_in, shape s)
{
    const pbc_real *own = row + j * TERM(s);
    pbc_real sum = term(d->drops ? own[s.n] : 0, own[s.n + 1], v_in);
    UNROLLED for (int i = 0; i < s.n; i++) {
        sum = j == 0 || d->switched[i] ? term(sum, own[i], z[i]) : sum;
    }
    return sum;
}

/* The load's current is taken from the sample of v_out, and not from the state, so not even a short makes
   the model stiff. */
INLINE void forecast_from(forecast *f, const passivity *d, const pbc_real *tables, const pbc_real *z,
    pbc_real v_in, pbc_real port, shape s)
{
    f->port = port;
    UNROLLED for (int i = 0; i <= s.n; i++) {
        const pbc_real *row = tables + i * MODEL_ROW(s);
        f->plain[i] = term(apply_term(row, 0, d, z, v_in, s), row[MODEL_ROW(s) - 1], port);
        UNROLLED for (int j = 0; j < s.m; j++) {
            f->by_duty[j][i] = apply_term(row, j + 1, d, z, v_in, s);
        }
    }
}

/* The first so many rows, under the duties u. */
INLINE void rows_under(pbc_real *rows, const forecast *f, const pbc_real *u, const pbc_real *offset, int count, int m)
{
    UNROLLED for (int i = 0; i < count; i++) {
        rows[i] = f->plain[i];
        UNROLLED for (int j = 0; j < m; j++) {
            rows[i] = term(rows[i], f->by_duty[j][i], u[j] + offset[j]);
        }
    }
}

/* The mean over a period of a state that is sampled as z. */
INLINE void mean_state(pbc_real *mean, const pbc_real *z, const pbc_real *by_duty, int stride, const pbc_real *u,
    const adaptive *a, shape s)
{
    UNROLLED for (int i = 0; i < s.n; i++) {
        mean[i] = z[i];
        UNROLLED for (int j = 0; j < s.m; j++) {
            const pbc_real share = ripple_mean(u[j], a->pwm, s.m > 1 ? a->shift[j] : 0) / (pbc_real)a->periods;
            mean[i] = term(mean[i], share, by_duty[j * stride + i]);
        }
    }
}
