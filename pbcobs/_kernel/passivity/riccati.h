/* ---- The Riccati equation X = H + A' X (I + G X)^-1 A, by doubling: each pass looks twice as far

   It gives the law's storage function; and with A transposed, the filter's steady covariance. Matrices
   are square and by rows, which are padded. */

typedef struct {
    int size;
    pbc_real *A, *G, *H, *work; /* the last has room for four */
} riccati;

/* Lay one out, all zeros. */
static void start_riccati(riccati *r, pbc_real *scratch, int size)
{
    const int area = size * padded(size);
    for (int k = 0; k < 3 * area; k++) {
        scratch[k] = 0;
    }
    r->size = size;
    r->A = scratch, r->G = scratch + area, r->H = scratch + 2 * area, r->work = scratch + 3 * area;
}

typedef struct { /* a matrix whose entry (i, j) is at[i * down + j * across] */
    const pbc_real *at;
    int down, across;
} view;

/* out = X Y, or with `adding` out += X Y. The rows of each are so far apart. */
static void product(pbc_real *out, int width, bool adding, view X, const pbc_real *Y, int down, int size)
{
    for (int i = 0; i < size; i++) {
        for (int j = 0; j < size; j += LANES) {
            lanes sum = adding ? lanes_load(out + i * width + j) : lanes_splat(REAL(0.0));
            for (int k = 0; k < size; k++) {
                sum = lanes_madd(lanes_splat(X.at[i * X.down + k * X.across]), lanes_load(Y + k * down + j), sum);
            }
            lanes_store(out + i * width + j, sum);
        }
    }
}

/* M += weight v v' */
static void add_square(pbc_real *M, pbc_real weight, const pbc_real *v, int size)
{
    for (int i = 0; i < size; i++) {
        shift(M + i * padded(size), v, weight * v[i], size);
    }
}

/* H becomes X, for a horizon of 2^passes steps. Once A has died away, a longer one adds nothing. */
static void solve_riccati(const riccati *r, int passes)
{
    const int size = r->size, pad = padded(size), width = 3 * pad;
    pbc_real *solved = r->work, *WA = solved + pad, *WG = WA + pad, *T = solved + width * size;
    const view A = {r->A, pad, 1}, transposed = {r->A, 1, pad}, G = {r->G, pad, 1}, H = {r->H, pad, 1};
    for (pbc_real left = 1; passes > 0 && left > EPSILON; passes--) {
        product(solved, width, false, G, r->H, pad, size); /* W = (I + G H)^-1 */
        for (int i = 0; i < size; i++) {
            solved[i * width + i] += 1;
            for (int j = 0; j < pad; j += LANES) {
                copy(WA + i * width + j, r->A + i * pad + j, LANES);
                copy(WG + i * width + j, r->G + i * pad + j, LANES);
            }
        }
        eliminate(solved, width, size, width - size);
        product(T, pad, false, H, WA, width, size);
        product(r->H, pad, true, transposed, T, pad, size);
        product(T, pad, false, A, WG, width, size);
        transpose(T, size);
        product(r->G, pad, true, A, T, pad, size);
        product(T, pad, false, A, WA, width, size);
        left = 0;
        for (int k = 0; k < size * pad; k++) {
            left += magnitude(r->A[k] = T[k]);
        }
    }
}
