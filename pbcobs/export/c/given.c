/* The duties that an observer is given, within their range */
INLINE void take_duties(pbc_real *u, const pbc_real *given)
{
    UNROLLED for (int i = 0; i < PBC_DUTIES; i++) {
        u[i] = is_nan(given[i]) ? 0 : clip(given[i], LEAST_DUTY, MOST_DUTY);
    }
}
