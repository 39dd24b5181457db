/* ---- Vectors and matrices

   A vector is padded with zeros to padded(n) entries, and is worked on LANES at a time. A matrix is
   its padded columns, one after the other. Every function is inlined by force, so a caller that
   passes a literal n gets straight-line code for that size. */

#define EACH(i, n) UNROLLED for (int i = 0; i < (n); i += LANES)

INLINE void fill(pbc_real *out, pbc_real value, int n)
{
#ifdef HIDE
    HIDE(value);
#endif
    EACH(i, n) lanes_store(out + i, lanes_splat(value));
}

INLINE void copy(pbc_real *out, const pbc_real *x, int n)
{
    EACH(i, n) lanes_store(out + i, lanes_load(x + i));
}

/* out = a x */
INLINE void scale(pbc_real *out, pbc_real a, const pbc_real *x, int n)
{
    EACH(i, n) lanes_store(out + i, lanes_mul(lanes_splat(a), lanes_load(x + i)));
}

/* out += a x */
INLINE void add(pbc_real *out, pbc_real a, const pbc_real *x, int n)
{
    EACH(i, n) lanes_store(out + i, lanes_madd(lanes_splat(a), lanes_load(x + i), lanes_load(out + i)));
}

/* out = keep out + a x */
INLINE void blend(pbc_real *out, pbc_real keep, pbc_real a, const pbc_real *x, int n)
{
    EACH(i, n) {
        const lanes gained = lanes_mul(lanes_splat(a), lanes_load(x + i));
        lanes_store(out + i, lanes_madd(lanes_splat(keep), lanes_load(out + i), gained));
    }
}

/* sum + row . x, for vectors that are not padded. A design's zeros and ones then cost nothing. */
INLINE pbc_real along(pbc_real sum, const pbc_real *row, const pbc_real *x, int n)
{
    UNROLLED for (int i = 0; i < n; i++) {
        sum = term(sum, row[i], x[i]);
    }
    return sum;
}

/* to += a column, likewise */
INLINE void shift(pbc_real *to, const pbc_real *column, pbc_real a, int n)
{
    UNROLLED for (int i = 0; i < n; i++) {
        to[i] = term(to[i], column[i], a);
    }
}

INLINE lanes products(const pbc_real *x, const pbc_real *y, int n)
{
    lanes sum = lanes_mul(lanes_load(x), lanes_load(y));
    UNROLLED for (int i = LANES; i < n; i += LANES) {
        sum = lanes_madd(lanes_load(x + i), lanes_load(y + i), sum);
    }
    return sum;
}

INLINE pbc_real dot(const pbc_real *x, const pbc_real *y, int n)
{
    return lanes_total(products(x, y, n));
}

/* out = M' row */
INLINE void project(pbc_real *out, const pbc_real *row, const pbc_real *M, int n, int columns)
{
#define COLUMN(j) ((j) < columns ? products(row, M + (j) * padded(n), n) : lanes_splat(REAL(0.0)))
    EACH(j, columns) {
        lanes_store(out + j, lanes_totals(COLUMN(j), COLUMN(j + 1), COLUMN(j + 2), COLUMN(j + 3)));
    }
}

/* sum + M x, for one lane of rows and the columns from `first` on. */
INLINE lanes with_columns(lanes sum, const pbc_real *M, const pbc_real *x, int n, int first, int columns)
{
    UNROLLED for (int j = first; j < columns; j++) {
        sum = lanes_madd(lanes_load(M + j * padded(n)), lanes_splat(x[j]), sum);
    }
    return sum;
}

/* out = base + M x; out may be base, but not x. With few digits, M x is summed before it meets the
   base, so that a small change is not rounded away. A recurrence waits for this sum in every period,
   so a processor with lanes takes its two halves side by side. */
INLINE void affine(
    pbc_real *out, const pbc_real *base, const pbc_real *M, const pbc_real *x, int n, int columns)
{
    const int half = LANES > 1 && columns >= 4 ? columns / 2 : columns;
    EACH(i, n) {
        lanes sum = with_columns(SUMS_FIRST ? lanes_splat(REAL(0.0)) : lanes_load(base + i), M + i, x, n, 0, half);
        if (half < columns) {
            const lanes first = lanes_mul(lanes_load(M + half * padded(n) + i), lanes_splat(x[half]));
            sum = lanes_add(sum, with_columns(first, M + i, x, n, half + 1, columns));
        }
        lanes_store(out + i, SUMS_FIRST ? lanes_add(sum, lanes_load(base + i)) : sum);
    }
}

/* out = M x, for a square M */
INLINE void multiply(pbc_real *out, const pbc_real *M, const pbc_real *x, int n)
{
    scale(out, x[0], M, n);
    affine(out, out, M + padded(n), x + 1, n, n - 1);
}

/* out = (I + D) X; out may be X. */
INLINE void carry_to(pbc_real *out, const pbc_real *X, const pbc_real *D, int n, int columns)
{
    for (int j = 0; j < columns; j++) {
        pbc_real moved[PBC_STATES];
        affine(moved, X + j * padded(n), D, X + j * padded(n), n, n);
        copy(out + j * padded(n), moved, n);
    }
}

/* out = terms[0] + the sum of u[i] terms[i + 1]: the form of whatever depends on the duties. */
INLINE void interpolate(
    pbc_real *out, const pbc_real *terms, int stride, const pbc_real *u, int m, int size)
{
    copy(out, terms, size);
    for (int i = 0; i < m; i++) {
        add(out, u[i], terms + (i + 1) * stride, size);
    }
}

INLINE void transpose(pbc_real *M, int n)
{
    UNROLLED for (int j = 1; j < n; j++) {
        UNROLLED for (int i = 0; i < j; i++) {
            const pbc_real upper = M[j * padded(n) + i];
            M[j * padded(n) + i] = M[i * padded(n) + j];
            M[i * padded(n) + j] = upper;
        }
    }
}
