/* ---- A symmetric matrix kept as its lower triangle, and factored in place as L D L'

   A board has no memory for a square and its factors. Each row is padded, as a vector is. */

/* Where row j starts; the length of a triangle of j rows. */
INLINE int triangle(int j)
{
    return LANES * (j / LANES + 1) * (2 * j - j / LANES * LANES) / 2;
}

/* D takes the diagonal's place, which is first raised by a few units in the last place. Only rounding
   gives a lesser pivot than that. */
static void decompose(pbc_real *M, int size)
{
    for (int i = 0; i < size; i++) {
        pbc_real *row = M + triangle(i);
        const pbc_real rise = row[i] * ((pbc_real)(2 * size) * EPSILON) + TINY;
        pbc_real pivot = row[i] + rise;
        for (int j = 0; j < i; j++) { /* the row of L D */
            const pbc_real *above = M + triangle(j);
            pbc_real entry = row[j];
            for (int k = 0; k < j; k++) {
                entry -= row[k] * above[k];
            }
            row[j] = entry;
        }
        for (int j = 0; j < i; j++) {
            const pbc_real entry = row[j];
            row[j] = entry / M[triangle(j) + j];
            pivot -= entry * row[j];
        }
        row[i] = larger(rise, pivot);
    }
}

/* From those factors of M, replace y by the solution x of M x = y. Returns y' x. */
static pbc_real substitute(pbc_real *y, const pbc_real *M, int size)
{
    pbc_real product = 0;
    for (int i = 0; i < size; i++) {
        for (int j = 0; j < i; j++) {
            y[i] -= M[triangle(i) + j] * y[j];
        }
    }
    for (int i = size - 1; i >= 0; i--) {
        const pbc_real reduced = y[i];
        y[i] = reduced / M[triangle(i) + i];
        product += reduced * y[i];
        for (int j = i + 1; j < size; j++) {
            y[i] -= M[triangle(j) + i] * y[j];
        }
    }
    return product;
}

/* Column j of the inverse of M, from those factors. */
INLINE void inverse_column(pbc_real *out, const pbc_real *M, int j, int size)
{
    fill(out, 0, size);
    out[j] = 1;
    (void)substitute(out, M, size);
}
