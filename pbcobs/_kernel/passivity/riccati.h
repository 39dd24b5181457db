/* ---- The Riccati equation X = H + A' X (I + G X)^-1 A, by doubling: each pass looks twice as far

   It gives the law's storage function; and with A transposed, the filter's steady covariance. Matrices
   are square and by rows, with no padding. */

typedef struct {
    int size;
    pbc_real *A, *G, *H, *work; /* the last has room for four */
} riccati;

/* Lay one out, all zeros. */
static void start_riccati(riccati *r, pbc_real *room, int size)
{
    const int area = size * size;
    for (int k = 0; k < 3 * area; k++) {
        room[k] = 0;
    }
    r->size = size;
    r->A = room, r->G = room + area, r->H = room + 2 * area, r->work = room + 3 * area;
}

typedef struct { /* a matrix whose entry (i, j) is at[i * down + j * across] */
    const pbc_real *at;
    int down, across;
} view;

/* out += X Y, for rows of `out` that are `width` apart. */
static void add_product(pbc_real *out, int width, view X, view Y, int size)
{
    for (int i = 0; i < size; i++) {
        for (int j = 0; j < size; j++) {
            pbc_real sum = out[i * width + j];
            for (int k = 0; k < size; k++) {
                sum += X.at[i * X.down + k * X.across] * Y.at[k * Y.down + j * Y.across];
            }
            out[i * width + j] = sum;
        }
    }
}

static void product(pbc_real *out, view X, view Y, int size)
{
    for (int k = 0; k < size * size; k++) {
        out[k] = 0;
    }
    add_product(out, size, X, Y, size);
}

/* out = M v */
static void apply_matrix(pbc_real *out, const pbc_real *M, const pbc_real *v, int size)
{
    for (int i = 0; i < size; i++) {
        out[i] = along(0, M + i * size, v, size);
    }
}

/* M += weight v v' */
static void add_square(pbc_real *M, pbc_real weight, const pbc_real *v, int size)
{
    for (int i = 0; i < size; i++) {
        shift(M + i * size, v, weight * v[i], size);
    }
}

/* H becomes X, for a horizon of 2^passes steps. */
static void solve_riccati(const riccati *r, int passes)
{
    const int size = r->size, width = 3 * size;
    pbc_real *solved = r->work, *T = r->work + width * size;
    const view A = {r->A, size, 1}, transposed = {r->A, 1, size}, G = {r->G, size, 1}, H = {r->H, size, 1};
    const view WA = {solved + size, width, 1}, WG = {solved + 2 * size, width, 1}, last = {T, size, 1};
    for (; passes > 0; passes--) {
        for (int k = 0; k < size * size; k++) { /* W = (I + G H)^-1 */
            pbc_real *entry = solved + k / size * width + k % size;
            entry[0] = (pbc_real)(k / size == k % size), entry[size] = r->A[k], entry[2 * size] = r->G[k];
        }
        add_product(solved, width, G, H, size);
        eliminate(solved, width, size, 2 * size);
        product(T, H, WA, size);
        add_product(r->H, size, transposed, last, size);
        product(T, A, WG, size);
        add_product(r->G, size, last, transposed, size);
        product(T, A, WA, size);
        for (int k = 0; k < size * size; k++) {
            r->A[k] = T[k];
        }
    }
}
