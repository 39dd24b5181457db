/* ---- Current limits. A drive is the duty, signed so that more of it gives more output. */

/* That of a limited current, under the duty u; `ahead` is whether m is a prediction. A measured
   current shows the model's error in each correction. Trusting all of that would make the limit
   exact, but let the tolerance of L into its loop. */
INLINE outlook outlook_of(
    const design *d, const current_limit *limit, const pbc_model *m,
    const pbc_real change[PBC_STATES], const pbc_real correction[PBC_STATES], bool ahead,
    pbc_real u, int n)
{
    const pbc_real swing = larger(apply(limit->swing, m, n), limit->least_swing);
    const pbc_real mean =
        term(apply(limit->current, m, n), (REAL(0.5) - d->lead) * d->rising, u * (1 - u) * swing);
    const pbc_real missed = d->measurements > 1 ? along(0, limit->current, correction, n) / 2 : 0;
    const pbc_real rise = along(missed, limit->current, change, n);
    return (outlook){ahead ? term(missed, 1, mean) : mean, rise, {swing * (pbc_real)d->periods}};
}
