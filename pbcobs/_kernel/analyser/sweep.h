/* ---- The loop-gain analyser's share of the main loop

   Each frequency is measured in *blocks* of whole cycles. A block gives the sensitivity S = (u + d) / d, and the
   loop gain is 1 / S - 1. A block is *spoiled* if the regulator's condition was not the usual one throughout.
   It has *settled* if the one before was not spoiled, and had the same sine. Blocks that have are averaged
   until their scatter shows that the mean is precise. */

#define SWEEP_PI REAL(3.14159265358979)
#define SWEEP_GRID 32               /* points that are evenly spaced; the rest go where they are needed */
#define SWEEP_LOWEST REAL(0.02)     /* of the converter's slowest mode: below a slow loop's crossover */
#define SWEEP_HIGHEST REAL(0.48)    /* cycles a step: at a half, a sine has no phase */
#define SWEEP_SLOWEST REAL(1e-6)    /* cycles a step: float32 could not sum a longer block */
#define SWEEP_SETTLING 40           /* a block's least length in sqrt(L C), in which a transient dies away */
#define SWEEP_BLOCKS 4              /* the fewest whose scatter means anything */
#define SWEEP_PATIENCE 300000u      /* steps at a frequency, which average a signal as small as the noise to 1 % */
#define SWEEP_PRECISION REAL(0.012) /* of the loop gain: 0.5 degrees and 0.07 dB */
#define SWEEP_FAR REAL(0.2)         /* an S or a 1 - S below this is far from the margins, and may be less precise */
#define SWEEP_FIRST REAL(1e-4)      /* of duty: about an ADC's count on the output */
#define SWEEP_LEAST REAL(1e-6)      /* of duty: some digits of a float32 */
#define SWEEP_MOST REAL(0.02)       /* of duty: a converter is still linear */
#define SWEEP_RIPPLE REAL(0.005)    /* of the reference, as an amplitude: far within the supervisor's thresholds */
#define SWEEP_BIAS REAL(0.7)        /* standard deviations of the filter's bias, of which 4.5 are a jump */
#define SWEEP_SHARE REAL(0.25)      /* of the duty's headroom, and of the volt-seconds at which the supervisor trips */
#define SWEEP_GAINS (PBC_CONVERGED | PBC_HOLDING) /* the bits of the status that tell which are in use */

typedef struct { /* the regulator, as the main loop sees it just now */
    const pbc_frame *f;
    pbc_real low, high;  /* of a duty */
    pbc_real step, turn; /* in s, and over the sqrt(L C) of the converter's slowest resonance */
    pbc_real flux;       /* at which the supervisor trips, in duty times steps; zero without one */
    pbc_real spread;     /* the usual variance of the filter's bias; zero if it has none */
    int rung;            /* the filter's, when it is steady */
    int offered;         /* whether new gains wait for the interrupt */
} analysed;

static pbc_real taylor_sine(pbc_real x) /* up to a right angle */
{
    pbc_real sum = 1;
    for (int k = 18; k > 0; k -= 2) {
        sum = 1 - sum * x * x / (pbc_real)(k * (k + 1));
    }
    return x * sum;
}

static pbc_real norm_of(pbc_real x, pbc_real y)
{
    return x * x + y * y;
}

static void clear_sums(pbc_sums *s)
{
    s->duty.sine = s->duty.cosine = s->v_out.sine = s->v_out.cosine = s->bias.sine = s->bias.cosine = 0;
    s->weight = s->squares = 0;
}

/* The sine stays within the duty's limits whenever the interrupt comes, since the headroom is zero meanwhile. */
static void set_amplitude(pbc_analyser *a, const analysed *r, pbc_real amplitude)
{
    volatile pbc_analyser *shared = a;
    const pbc_real centre = r->f->duty[a->which], headroom = smaller(centre - r->low, r->high - centre);
    shared->headroom = 0;
    shared->centre = centre;
    shared->amplitude = amplitude;
    shared->headroom = headroom - 2 * amplitude; /* the second is for the oscillator's rounding */
    a->settled = false;
}

static void begin_block(pbc_analyser *a)
{
    a->of_duty.sine = a->of_duty.cosine = a->of_v_out.sine = a->of_v_out.cosine = a->of_bias.sine = a->of_bias.cosine = 0;
    a->unusual = 0;
    BARRIER();
    ((volatile pbc_analyser *)a)->left = a->steps;
}

/* Move the next point to where whole cycles fill whole steps, and start the oscillator there. Where the interrupt
   comes between the stores the oscillator stands still, but for the last, which is as if it had started. */
static void begin_point(pbc_analyser *a, const analysed *r, pbc_real amplitude)
{
    volatile pbc_analyser *shared = a;
    pbc_point *point = a->points + a->done;
    const pbc_real rate = point->hertz * r->step, least = larger(SWEEP_SETTLING / r->turn, 256); /* for a fine grid */
    const pbc_real cycles = (pbc_real)((uint32_t)(rate * least) + 1);
    a->steps = (uint32_t)(cycles / rate + REAL(0.5));
    point->hertz = cycles / ((pbc_real)a->steps * r->step);
    const pbc_real half = SWEEP_PI * cycles / (pbc_real)a->steps;
    shared->turn = 0;
    shared->sine = 0;
    shared->cosine = a->half_cosine = taylor_sine(SWEEP_PI / 2 - half);
    set_amplitude(a, r, amplitude);
    shared->turn = 2 * taylor_sine(half);
    clear_sums(&a->all);
    clear_sums(&a->steady);
    a->spent = 0;
    a->blocks = 0;
    begin_block(a);
}

/* Add a block's phasor, times the amplitude that caused it. Returns its squared size. */
static pbc_real add_phasor(pbc_phasor *sum, const pbc_phasor *block, const pbc_analyser *a)
{
    const pbc_real scale = 2 / (pbc_real)a->steps, real = scale * block->sine;
    const pbc_real imaginary = (scale * block->cosine + real * a->turn / 2) / a->half_cosine;
    sum->sine += a->amplitude * real;
    sum->cosine += a->amplitude * imaginary;
    return norm_of(real, imaginary);
}

static void add_block(pbc_sums *s, const pbc_analyser *a)
{
    s->squares += add_phasor(&s->duty, &a->of_duty, a);
    (void)add_phasor(&s->v_out, &a->of_v_out, a);
    (void)add_phasor(&s->bias, &a->of_bias, a);
    s->weight += a->amplitude * a->amplitude;
}

/* The amplitude, or a lower one that keeps a signal with this response to it within `most`. Zero is no bound. */
static pbc_real bounded_by(pbc_real amplitude, pbc_real most, pbc_real real, pbc_real imaginary)
{
    const pbc_real response = root(norm_of(real, imaginary));
    return most > 0 && amplitude * response > most ? most / response : amplitude;
}

/* The most that the blocks so far allow. Half a cycle of a duty's sine holds 2 / turn times its amplitude. */
static pbc_real allowed_amplitude(const pbc_analyser *a, const analysed *r)
{
    const pbc_sums *s = &a->all;
    const pbc_real w = 1 / s->weight, headroom = SWEEP_SHARE * smaller(a->centre - r->low, r->high - a->centre);
    pbc_real most = bounded_by(smaller(SWEEP_MOST, headroom), headroom, w * s->duty.sine, w * s->duty.cosine);
    most = bounded_by(most, SWEEP_SHARE * r->flux * a->turn / 2, 1 + w * s->duty.sine, w * s->duty.cosine);
    most = bounded_by(most, SWEEP_RIPPLE * magnitude(a->reference), w * s->v_out.sine, w * s->v_out.cosine);
    return bounded_by(most, SWEEP_BIAS * root(r->spread), w * s->bias.sine, w * s->bias.cosine);
}

/* Take a finished block in. The amplitude at most triples, and is left alone while it is about right. */
static void take_block(pbc_analyser *a, const analysed *r)
{
    a->spent += a->steps;
    if (a->unusual || r->offered) { /* for which the sine may be to blame */
        set_amplitude(a, r, larger(REAL(0.8) * a->amplitude, SWEEP_LEAST));
        return;
    }
    add_block(&a->all, a);
    if (a->settled) {
        add_block(&a->steady, a);
        a->blocks++;
    }
    a->settled = true;
    const pbc_real allowed = larger(allowed_amplitude(a, r), SWEEP_LEAST);
    if (allowed < REAL(0.8) * a->amplitude || allowed > REAL(1.4) * a->amplitude) {
        set_amplitude(a, r, smaller(allowed, 3 * a->amplitude));
    }
}

/* Fill the point in from its steady blocks; returns whether it is finished. It is good if it is within ten times
   the precision that was aimed at. */
static bool conclude_point(pbc_point *point, const pbc_analyser *a)
{
    const pbc_sums *s = &a->steady;
    const bool late = a->spent > SWEEP_PATIENCE && a->spent > 4 * SWEEP_BLOCKS * a->steps;
    point->real = point->imaginary = point->error = 0;
    point->good = false;
    if (a->blocks < SWEEP_BLOCKS) {
        return late;
    }
    const pbc_real x = s->duty.sine / s->weight, y = s->duty.cosine / s->weight, blocks = (pbc_real)a->blocks;
    const pbc_real T2 = larger(norm_of(x, y), REAL(1e-12)), S2 = larger(norm_of(1 + x, y), REAL(1e-12));
    const pbc_real variance = larger(s->squares / s->weight - T2, 0) / (blocks - 1), far = SWEEP_FAR * SWEEP_FAR;
    const pbc_real aim = SWEEP_PRECISION * SWEEP_PRECISION * larger(S2, far) * larger(T2, far);
    point->real = (1 + x) / S2 - 1;
    point->imaginary = -y / S2;
    point->error = root(variance / (S2 * T2));
    point->good = variance < 100 * aim;
    return late || variance * (1 + 2 * SWEEP_BLOCKS / blocks) < aim; /* a few blocks may agree by chance */
}

/* How much a point between two neighbours would tell: more where S moves far, and most at a margin. */
static pbc_real worth_between(const pbc_point *p, const pbc_point *q)
{
    const pbc_real sizes = norm_of(1 + p->real, p->imaginary) * norm_of(1 + q->real, q->imaginary);
    const bool unity = (norm_of(p->real, p->imaginary) > 1) != (norm_of(q->real, q->imaginary) > 1);
    const bool opposed = (p->imaginary > 0) != (q->imaginary > 0) && p->real + q->real < 0;
    const pbc_real move = norm_of(p->real - q->real, p->imaginary - q->imaginary) / larger(sizes, REAL(1e-12));
    return p->good && q->good ? move * (q->hertz / p->hertz - 1) * (unity || opposed ? 30 : 1) : 0;
}

static void exchange(pbc_real *x, pbc_real *y)
{
    const pbc_real kept = *x;
    *x = *y;
    *y = kept;
}

/* Sort the point that is finished into the table, and plan another if one is wanted. */
static void file_point(pbc_analyser *a)
{
    for (pbc_point *p = a->points + a->done++; p > a->points && p->hertz < p[-1].hertz; p--) {
        const int good = p->good; /* to assign the struct would call memcpy */
        p->good = p[-1].good;
        p[-1].good = good;
        exchange(&p->hertz, &p[-1].hertz);
        exchange(&p->real, &p[-1].real);
        exchange(&p->imaginary, &p[-1].imaginary);
        exchange(&p->error, &p[-1].error);
    }
    if (a->done == a->planned && a->done < a->wanted) {
        pbc_real best = 0;
        for (const pbc_point *p = a->points; p + 1 < a->points + a->done; p++) {
            const pbc_real worth = worth_between(p, p + 1);
            if (worth > best) {
                best = worth;
                a->points[a->done].hertz = root(p->hertz * p[1].hertz);
            }
        }
        a->planned += best > 0;
    }
}

static void end_sweep(pbc_analyser *a, int state)
{
    ((volatile pbc_analyser *)a)->on = false;
    a->state = a->state == PBC_SWEEP_RUNNING ? state : a->state;
}

/* Evenly on a logarithmic scale: the ratio of neighbours is found by square roots, as the grid has 2^5 points. */
static void plan_grid(pbc_analyser *a, const analysed *r)
{
    const pbc_real lowest = larger(SWEEP_LOWEST * r->turn / (2 * SWEEP_PI), SWEEP_SLOWEST);
    pbc_real ratio = SWEEP_HIGHEST / lowest, hertz = SWEEP_HIGHEST / r->step;
    for (int k = 1; k < SWEEP_GRID; k *= 2) {
        ratio = root(ratio);
    }
    for (int k = SWEEP_GRID - 1; k >= 0; k--, hertz /= ratio) {
        a->points[k].hertz = hertz;
    }
}

/* Returns false, and changes nothing, for a frequency out of range or a regulator that is not at its reference. */
static bool start_sweep(pbc_analyser *a, const analysed *r, int which, const pbc_real *hertz, int count)
{
    const pbc_frame *f = r->f;
    const pbc_real volts = magnitude(f->reference);
    bool valid = count >= 0 && count <= PBC_POINTS && (hertz || !count) && a->state != PBC_SWEEP_RUNNING;
    for (int k = 0; valid && k < count; k++) {
        valid = is_usable(hertz[k]) && hertz[k] * r->step >= SWEEP_SLOWEST && hertz[k] * r->step <= SWEEP_HIGHEST + SWEEP_SLOWEST;
    }
    if (!valid || !f->started || magnitude(f->ramp - volts) > SWEEP_RIPPLE * volts) {
        return false;
    }
    for (int k = 0; k < count; k++) {
        a->points[k].hertz = hertz[k];
    }
    if (!count) {
        plan_grid(a, r);
    }
    a->planned = count ? count : SWEEP_GRID;
    a->wanted = count ? count : PBC_POINTS;
    a->done = 0;
    a->which = which;
    a->reference = f->reference;
    a->usual = (f->status & (SWEEP_GAINS | PBC_DISCONTINUOUS)) + SWEEP_RUNG * (unsigned)r->rung;
    a->state = PBC_SWEEP_RUNNING;
    begin_point(a, r, SWEEP_FIRST);
    BARRIER();
    ((volatile pbc_analyser *)a)->on = true;
    return true;
}

/* Do what a finished block calls for, and return the state. */
static int poll_sweep(pbc_analyser *a, const analysed *r)
{
    const volatile pbc_analyser *shared = a;
    if (!shared->on) {
        end_sweep(a, PBC_SWEEP_STOPPED);
    }
    if (a->state != PBC_SWEEP_RUNNING || shared->left || shared->left) { /* a small chip may tear one reading */
        return a->state;
    }
    BARRIER();
    if (a->unusual & SWEEP_GAINS || r->f->reference != a->reference) {
        end_sweep(a, PBC_SWEEP_CHANGED);
        return a->state;
    }
    take_block(a, r);
    if (!conclude_point(a->points + a->done, a)) {
        begin_block(a);
        return a->state;
    }
    const bool neighbour = a->wanted > a->planned && a->done + 1 < SWEEP_GRID;
    file_point(a);
    if (a->done == a->planned) {
        end_sweep(a, PBC_SWEEP_DONE);
    } else { /* the next may be at a resonance */
        begin_point(a, r, larger(neighbour ? a->amplitude / 3 : smaller(a->amplitude / 3, SWEEP_FIRST), SWEEP_LEAST));
    }
    return a->state;
}
