/* ---- The map of a period, z+ = z + D z + b_fixed + b_line v_in + b_port i_port, and the samples

   D = A - I is stored in place of A: it keeps its digits however short the period is. A map is one
   flat array, whose parts start as follows. The mean row gives the mean of v_out over the period
   from the same arguments, and the spread is the covariance that white process noise adds. */

enum { FIXED, LINE, PORT, INPUTS }; /* 1, v_in and the current injected at the load */
enum { AVERAGED, TRAILING, LEADING, CENTER };

#define fixed_at(n) ((n) * padded(n))
#define line_at(n) (((n) + LINE) * padded(n))
#define port_at(n) (((n) + PORT) * padded(n))
#define mean_at(n) (((n) + INPUTS) * padded(n))
#define mean_inputs_at(n) (mean_at(n) + padded(n))
#define spread_at(n) (mean_inputs_at(n) + padded(INPUTS))
/* The share of the off-time that comes before the on-time. */
#define lead_of(pwm) ((pwm) == TRAILING ? 0 : (pwm) == LEADING ? 1 : REAL(0.5))
#define BATCH (LANES > 1 ? 32 : 1) /* a table's rows are padded to a multiple of this */

/* An unknown load is a conductance, or if it has a `knee` a constant power, which below that many volts draws as
   a resistor would. Returns the siemens of a unit of it, on an output of `unloaded` volts behind so many ohms. */
INLINE pbc_real siemens_per_unit(pbc_real load, pbc_real knee, pbc_real unloaded, pbc_real ohms)
{
    if (knee == 0) {
        return 1;
    }
    const pbc_real half = magnitude(unloaded) / 2;
    const pbc_real v = larger(half + root(larger(half * half - ohms * load, 0)), knee);
    return 1 / (v * v);
}

/* Up to ten lanes of polynomials side by side, in registers. */
INLINE void horner(pbc_real *out, const pbc_real *table, int width, int degree, pbc_real x, int size)
{
    lanes value[10];
    EACH(i, size) value[i / LANES] = lanes_load(table + i);
    UNROLLED for (int k = 1; k <= degree; k++) {
        EACH(i, size) {
            value[i / LANES] = lanes_madd(value[i / LANES], lanes_splat(x), lanes_load(table + k * width + i));
        }
    }
    EACH(i, size) lanes_store(out + i, value[i / LANES]);
}

/* The table has a row for each power of x, the highest first. */
INLINE void polynomials(
    pbc_real *out, const pbc_real *table, int width, int degree, pbc_real x, int size)
{
    if (size <= 10 * LANES) {
        horner(out, table, width, degree, x, size);
        return;
    }
    for (int i = 0; i < size; i += BATCH) {
        horner(out + i, table + i, width, degree, x, BATCH);
    }
}

/* out = A z + b: one period of the converter, and so of xi (paper: dotxi). */
INLINE void drive_to(pbc_real *out, const pbc_real *z, const pbc_real *step, pbc_real v_in, int n)
{
    pbc_real b[PBC_STATES], moved[PBC_STATES];
    copy(b, step + fixed_at(n), n);
    add(b, v_in, step + line_at(n), n);
    affine(moved, b, step, z, n, n);
    add(moved, 1, z, n);
    copy(out, moved, n);
}

/* A row that acts on the state and then on the inputs. */
INLINE pbc_real apply_row(const pbc_real *row, const pbc_real *z, const pbc_real *inputs, int n)
{
    const pbc_real *own = row + padded(n);
    return term(term(dot(row, z, n) + own[FIXED], own[LINE], inputs[LINE]), own[PORT], inputs[PORT]);
}

/* out = D z + b */
INLINE void respond(pbc_real *out, const pbc_real *map, const pbc_real *z, const pbc_real *inputs, int n)
{
    affine(out, map + fixed_at(n), map + line_at(n), inputs + LINE, n, 2);
    affine(out, out, map, z, n, n);
}

/* When a switch turns on, in periods, if its carrier is late by `shift`. What would pass the end of the
   period comes at its start, so that all of a duty is within its own period. */
INLINE pbc_real rise_of(pbc_real u, int pwm, pbc_real shift)
{
    const pbc_real rise = term(lead_of(pwm) * (1 - u), 1, shift);
    return shift > 0 && rise >= 1 ? rise - 1 : rise;
}

INLINE pbc_real wrapped(pbc_real u, pbc_real rise, pbc_real shift)
{
    return shift > 0 ? larger(rise + u - 1, 0) : 0;
}

/* How far a ripple's mean is above its start, for each unit that a period with the switch on would add. */
INLINE pbc_real ripple_mean(pbc_real u, int pwm, pbc_real shift)
{
    const pbc_real rise = rise_of(u, pwm, shift);
    return pwm == AVERAGED || (pwm == CENTER && shift == 0) ? 0 : u * ((1 - u) / 2 - rise) + wrapped(u, rise, shift);
}

/* The switches as they stand at the end of a period, when the sample is taken. */
INLINE void closing_switches(pbc_real *out, const pbc_real *u, int m, int pwm, const pbc_real *shift)
{
    for (int i = 0; i < m; i++) {
        if (m > 1 && pwm != AVERAGED && shift[i] > 0) {
            out[i] = (pbc_real)(rise_of(u[i], pwm, shift[i]) + u[i] >= 1);
        } else {
            out[i] = pwm == AVERAGED ? u[i] : (pbc_real)(pwm == LEADING ? u[i] > 0 : u[i] >= 1);
        }
    }
}

/* What is measured: y = C(s) z + d(s) i_port, with s those switches. */
typedef struct {
    int p, m;
    int switched;         /* whether any row depends on them */
    const pbc_real *rows; /* m + 1 terms for each of the p measurements: C, and then d */
} sensor_rows;

#define SENSOR_ROW (PBC_STATES + padded(1))

INLINE const pbc_real *sensor_row(
    pbc_real *scratch, const sensor_rows *s, int channel, const pbc_real *switches, int n)
{
    const int size = padded(n) + padded(1);
    const pbc_real *terms = s->rows + channel * (s->m + 1) * size;
    if (!s->switched) {
        return terms;
    }
    interpolate(scratch, terms, size, switches, s->m, size);
    return scratch;
}
