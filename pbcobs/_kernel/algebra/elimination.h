/* ---- Linear equations */

/* to -= a from, for the entries from `first` to before `end`. Lanes are counted from the end, which stays put. */
INLINE void subtract_row(pbc_real *to, pbc_real a, const pbc_real *from, int first, int end)
{
    UNROLLED for (int j = end - LANES; j >= first; j -= LANES) {
        add(to + j, -a, from + j, LANES);
    }
    shift(to + first, from + first, -a, (end - first) % LANES);
}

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
            subtract_row(&M(i, 0), M(i, k) * M(k, k), &M(k, 0), k + 1, size + sides);
        }
    }
    UNROLLED for (int i = size - 1; i >= 0; i--) {
        UNROLLED for (int j = i + 1; j < size; j++) {
            subtract_row(&M(i, 0), M(i, j), &M(j, 0), size, size + sides);
        }
        UNROLLED for (int side = size; side < size + sides; side++) {
            M(i, side) *= M(i, i);
        }
    }
#undef M
}
