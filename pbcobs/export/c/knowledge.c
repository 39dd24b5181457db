/* ---- The main loop's interface

   Knowledge is laid out as in observers/knowledge.py: a checksum called the seal, the values'
   logarithms, the unknowns and their variances, the duties' offsets, and the lower triangle of the
   information matrix. Format 1 has the design's signature in place of the seal. */

#define LOGARITHMS 1
#define UNKNOWNS (LOGARITHMS + ADAPTIVE.values)
#define VARIANCES (UNKNOWNS + UNKNOWN_COUNT)
#define OFFSET (VARIANCES + UNKNOWN_COUNT)
#define INFORMATION(j, i) (OFFSET + PBC_DUTIES + (j) * ((j) + 1) / 2 + (i))

pbc_real pbc_value(const pbc_state *s, int which)
{
    if (which < 0 || which >= ADAPTIVE.values) {
        return 0;
    }
    return (which == INPUT_VALUE ? INPUT(s) : NOMINAL[which]) * (1 + exp_minus_one(s->learner.known.theta[which]));
}

static pbc_real from_single_bits(uint32_t bits)
{
    union { float number; uint32_t bits; } value;
    value.bits = bits;
    return (pbc_real)value.number;
}

/* x rounded to float32. A subnormal or -0 becomes 0, since it may not survive being stored. */
static pbc_real as_saved(pbc_real x)
{
    const uint32_t bits = single_bits(x);
    return from_single_bits(bits & 0x7F800000u ? bits : 0);
}

/* -(2^25 + 4 c), where c is 23 bits of the CRC-32 of the other numbers as float32. */
static pbc_real seal_of(const pbc_real *knowledge)
{
    uint32_t crc = (uint32_t)SIGNATURE;
    for (int j = 1; j < PBC_KNOWLEDGE; j++) {
        crc = add_to_crc(crc, single_bits(knowledge[j]), 32);
    }
    pbc_real seal = from_single_bits(0xCC000000u | (crc & 0x7FFFFFu));
#if PBC_DOUBLE
    seal -= 6.0 / 134217728.0; /* the mark: two of its last bits */
#endif
    return seal;
}

static bool is_intact(const pbc_real *knowledge)
{
    const pbc_real seal = seal_of(knowledge);
#if PBC_DOUBLE
    /* A passage through float32 or text changes at least two bits of the seal. So one changed bit is
       damage, however small. */
    long changed = 0;
    for (int j = 0; j < PBC_KNOWLEDGE; j++) {
        const pbc_real written = j ? as_saved(knowledge[j]) : seal;
        for (real_bits bits = size_of(knowledge[j]) ^ size_of(written); bits; bits &= bits - 1) {
            changed++;
        }
    }
    if (changed == 1) {
        return false;
    }
#endif
    return single_bits(knowledge[0]) == single_bits(seal);
}

static bool is_format_1(const pbc_real *knowledge)
{
    return size_of(knowledge[0]) == size_of(SIGNATURE) && knowledge[0] > 0;
}

bool pbc_save(const pbc_state *s, pbc_real knowledge[PBC_KNOWLEDGE])
{
    const pbc_knowledge *k = &s->learner.known;
    if (!k->kept) {
        return false;
    }
    copy(knowledge + LOGARITHMS, k->theta, ADAPTIVE.values);
    copy(knowledge + UNKNOWNS, k->unknown, UNKNOWN_COUNT);
    copy(knowledge + VARIANCES, k->unknown_variance, UNKNOWN_COUNT);
    copy(knowledge + OFFSET, k->offset, PBC_DUTIES);
    for (int j = 0; j < ADAPTIVE.values; j++) {
        copy(knowledge + INFORMATION(j, 0), k->information + j * ADAPTIVE.values, j + 1);
    }
    for (int j = 1; j < PBC_KNOWLEDGE; j++) {
        knowledge[j] = as_saved(knowledge[j]);
    }
    knowledge[0] = seal_of(knowledge);
    return true;
}

static pbc_real with_prior(const pbc_real *knowledge, int j)
{
    return knowledge[INFORMATION(j, j)] + 1 / (ADAPTIVE.sigma[j] * ADAPTIVE.sigma[j]);
}

static bool is_plausible(const pbc_real *knowledge)
{
    bool plausible = true;
    for (int i = 0; i < PBC_DUTIES; i++) {
        plausible = plausible && size_of(knowledge[OFFSET + i]) <= size_of(SLACK * ADAPTIVE.highest[PBC_TRACKED - 1]);
    }
    for (int j = 0; j < PBC_KNOWLEDGE; j++) {
        plausible = plausible && size_of(knowledge[j]) <= size_of(LARGEST_ENTRY);
    }
    for (int j = 0; j < UNKNOWN_COUNT; j++) {
        plausible = plausible && knowledge[VARIANCES + j] >= 0;
    }
    for (int j = 0; j < ADAPTIVE.values; j++) {
        plausible = plausible && magnitude(knowledge[LOGARITHMS + j]) <= SLACK * ADAPTIVE.furthest[j]
            && with_prior(knowledge, j) > 0;
        for (int i = 0; i < j; i++) {
            const pbc_real entry = knowledge[INFORMATION(j, i)];
            plausible = plausible && entry * entry <= SLACK * with_prior(knowledge, i) * with_prior(knowledge, j);
        }
    }
    return plausible;
}

static bool restore(pbc_state *s, const pbc_real knowledge[PBC_KNOWLEDGE])
{
    pbc_knowledge *k = &s->learner.known;
    const int q = ADAPTIVE.values;
    if (!is_plausible(knowledge) || !(is_format_1(knowledge) || is_intact(knowledge))) {
        return false;
    }
    copy(k->theta, knowledge + LOGARITHMS, q);
    copy(k->unknown, knowledge + UNKNOWNS, UNKNOWN_COUNT);
    copy(k->unknown_variance, knowledge + VARIANCES, UNKNOWN_COUNT);
    for (int j = 0; j < q; j++) {
        for (int i = 0; i < q; i++) {
            k->information[j * q + i] = knowledge[i < j ? INFORMATION(j, i) : INFORMATION(i, j)];
        }
    }
    find_score(k, &ADAPTIVE);
    k->kept = 1;
    k->agreed = k->resting = k->rejected = 0;
    start_learner(&s->learner, s->pool, &ADAPTIVE);
    copy(k->offset, knowledge + OFFSET, PBC_DUTIES);
    copy(s->learner.filter.offset, k->offset, PBC_DUTIES);
    return true;
}

/* ---- What the observer and the regulator both offer */

static void start_afresh(pbc_state *s)
{
    for (unsigned long k = 0; k < sizeof *s; k++) {
        ((volatile unsigned char *)s)[k] = 0;
    }
    INPUT(s) = NOMINAL_INPUT;
    start_learner(&s->learner, s->pool, &ADAPTIVE);
}

#if PBC_FINDS_LOAD
pbc_real pbc_load_conductance(const pbc_state *s)
{
    return larger(NOMINAL_CONDUCTANCE + SEEN(s)->learner.filter.x[ADAPTIVE.load], 0);
}
#endif

#if PBC_FINDS_INPUT
pbc_real pbc_input_voltage(const pbc_state *s)
{
    return NOMINAL_INPUT + SEEN(s)->learner.filter.x[ADAPTIVE.line];
}
#endif
