/* ---- Linear equations */

/* Solve M x = b for each of the right-hand sides that follow M, in their place: Gauss's elimination,
   with pivoting. A row has `width` entries. */
INLINE void eliminate(pbc_real *rows, int width, int size, int sides)
{
#define M(i, j) rows[(i) * width + (j)]
    UNROLLED for (int k = 0; k < size; k++) {
        UNROLLED for (int i = k + 1; i < size; i++) {
            if (magnitude(M(i, k)) > magnitude(M(k, k))) {
                UNROLLED for (int j = k; j < size + sides; j++) {
                    const pbc_real lower = M(i, j);
                    M(i, j) = M(k, j);
                    M(k, j) = lower;
                }
            }
        }
        M(k, k) = 1 / M(k, k);
        UNROLLED for (int i = k + 1; i < size; i++) {
            UNROLLED for (int j = k + 1; j < size + sides; j++) {
                M(i, j) -= M(i, k) * M(k, k) * M(k, j);
            }
        }
    }
    UNROLLED for (int side = size; side < size + sides; side++) {
        UNROLLED for (int i = size - 1; i >= 0; i--) {
            UNROLLED for (int j = i + 1; j < size; j++) {
                M(i, side) -= M(i, j) * M(j, side);
            }
            M(i, side) *= M(i, i);
        }
    }
#undef M
}
