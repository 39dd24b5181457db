/* ---- Small vectors, and the map of a period */

#define N PBC_STATES
#define SIZE PBC_THETA
#define MOVES_INPUT (PBC_FINDS_INPUT || PBC_STANDS_IN)
#if PBC_STANDS_IN
#define STANDING_IN(s) ((s)->standing_in)
#else
#define STANDING_IN(s) false
#endif
#define LOAD_UNIT(s) (STANDING_IN(s) ? 0 : UNIT[LOAD]) /* what a unit of theta adds to the load */

INLINE pbc_real dot(const pbc_real a[N], const pbc_real b[N])
{
    pbc_real sum = a[0] * b[0];
    UNROLLED for (int i = 1; i < N; i++) {
        sum += a[i] * b[i];
    }
    return sum;
}

INLINE void copy(pbc_real to[N], const pbc_real from[N])
{
    UNROLLED for (int i = 0; i < N; i++) {
        to[i] = from[i];
    }
}

/* to += a x */
INLINE void add(pbc_real to[N], pbc_real a, const pbc_real x[N])
{
    UNROLLED for (int i = 0; i < N; i++) {
        to[i] += a * x[i];
    }
}

/* out = M x, with M stored by rows */
INLINE void multiply(pbc_real out[N], const pbc_real *M, const pbc_real x[N])
{
    UNROLLED for (int i = 0; i < N; i++) {
        out[i] = dot(M + i * N, x);
    }
}

/* c holds degree + 1 coefficients, the highest power first. */
INLINE pbc_real polynomial(const pbc_real *c, int degree, pbc_real x)
{
    pbc_real value = c[0];
    UNROLLED for (int k = 1; k <= degree; k++) {
        value = value * x + c[k];
    }
    return value;
}

/* Over a period z becomes z + D z + b. The flat map holds D by rows and b, then what each volt
   of input and each ampere at the load add to b, and the row that gives the mean output. */
#define AT_B (N * N)
#define AT_LINE (AT_B + N)
#define AT_PORT (AT_LINE + MOVES_INPUT * N)
#define AT_MEAN (AT_PORT + N)

static void evaluate_map(pbc_real map[MAP_SIZE], pbc_real duty)
{
    const pbc_real x = 2 * duty - 1;
    for (int i = 0; i < MAP_SIZE; i++) {
        map[i] = polynomial(MAP[i], MAP_DEGREE, x);
    }
}

/* x += D x */
INLINE void carry(pbc_real x[N], const pbc_real *restrict map)
{
    pbc_real change[N];
    multiply(change, map, x);
    add(x, 1, change);
}

/* z += D z + b, summed before it meets z so that a small change is not rounded away */
INLINE void drive(pbc_real z[N], const pbc_real *restrict map, pbc_real extra_input)
{
    pbc_real change[N];
    multiply(change, map, z);
    add(change, 1, map + AT_B);
    if (MOVES_INPUT) {
        add(change, extra_input, map + AT_LINE);
    }
    add(z, 1, change);
}

/* The row of a measurement, then its direct share of a current injected at the load. */
INLINE void sensor_row(pbc_real row[N + 1], int channel, pbc_real closing)
{
    UNROLLED for (int i = 0; i <= N; i++) {
        row[i] = SENSOR[channel][0][i];
        if (SENSOR_SWITCHED) {
            row[i] += closing * SENSOR[channel][1][i];
        }
    }
}

INLINE void flag(pbc_state *s, unsigned bit, bool set)
{
    s->status = set ? s->status | bit : s->status & ~bit;
}

/* Note that a period has passed; returns true every 64 of them. */
static bool tick(pbc_state *s, pbc_real duty)
{
    if (PWM == AVERAGED) {
        s->closing = duty;
    } else {
        s->closing = (PWM == LEADING ? duty > 0 : duty >= 1) ? 1 : 0;
    }
    if (s->blind > 0) {
        s->blind--;
    }
    s->ticks = (s->ticks + 1u) % 64u;
    return s->ticks == 0;
}
