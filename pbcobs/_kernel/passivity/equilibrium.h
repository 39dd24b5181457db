/* ---- The equilibrium of the learned model, for the estimated load and input: a Newton step at a time */

typedef struct {
    period p;
    pbc_real F[PBC_TRACKED * PBC_STATES]; /* A - I, and then the columns for the rest of x */
    pbc_real per_ampere[PBC_STATES], duty_per_ampere; /* how z* and u* move with the load's current */
    pbc_real slope;                       /* of the output against the drive */
    bool reachable;
    bool floored; /* whether even the least drive gives more than the aim, as in a boost's inrush */
} equilibrium;

enum { RESIDUAL, BY_DUTY, BY_CURRENT, SIDES };

/* Replace each side b by the solution x of D x + b = 0: Gauss's elimination, with pivoting. */
INLINE void solve_steady(pbc_real sides[SIDES][PBC_STATES], const pbc_real *D, int n)
{
    pbc_real M[PBC_STATES][PBC_STATES + SIDES];
    UNROLLED for (int i = 0; i < n; i++) {
        UNROLLED for (int j = 0; j < n + SIDES; j++) {
            M[i][j] = j < n ? D[j * padded(n) + i] : -sides[j - n][i];
        }
    }
    UNROLLED for (int k = 0; k < n; k++) {
        UNROLLED for (int i = k + 1; i < n; i++) {
            if (magnitude(M[i][k]) > magnitude(M[k][k])) {
                UNROLLED for (int j = k; j < n + SIDES; j++) {
                    const pbc_real lower = M[i][j];
                    M[i][j] = M[k][j];
                    M[k][j] = lower;
                }
            }
        }
        M[k][k] = 1 / M[k][k];
        UNROLLED for (int i = k + 1; i < n; i++) {
            UNROLLED for (int j = k + 1; j < n + SIDES; j++) {
                M[i][j] -= M[i][k] * M[k][k] * M[k][j];
            }
        }
    }
    UNROLLED for (int side = 0; side < SIDES; side++) {
        UNROLLED for (int i = n - 1; i >= 0; i--) {
            pbc_real entry = M[i][n + side];
            UNROLLED for (int j = i + 1; j < n; j++) {
                entry -= M[i][j] * sides[side][j];
            }
            sides[side][i] = entry * M[i][i];
        }
    }
}

/* Move z* and u* towards the output `aim`. They stop short of its peak, where the slope vanishes. */
INLINE void approach(
    equilibrium *e, pbc_passivity *c, const passivity *d, const adaptive *a, const pbc_real *model, pbc_real aim, shape s)
{
    const int n = s.n, duty = s.tracked - 1;
    const period *p = &e->p;
    pbc_real sides[SIDES][PBC_STATES];
    linearise(&e->p, e->F, a, model, c->target, &c->centre, c->v_in, a->dt, s);
    copy(sides[RESIDUAL], p->change, n);
    copy(sides[BY_DUTY], e->F + duty * padded(n), n);
    scale(sides[BY_CURRENT], -d->sign, p->per_ampere, n);
    solve_steady(sides, e->F, n);

    const pbc_real flattest = d->flattest * larger(p->inputs[LINE], d->v_in / 20), turns = d->sign * d->rising;
    const pbc_real slope = turns * (dot(p->output, sides[BY_DUTY], n) + p->output_by_duty[0]);
    const pbc_real lack = aim - d->sign * (p->v_out + dot(p->output, sides[RESIDUAL], n));
    const pbc_real wanted = lack / (e->slope = larger(slope, flattest));
    /* Near the peak the steps are small, or they would swing about it. */
    const pbc_real most = slope > 2 * flattest ? REAL(0.3) : REAL(0.02) * (slope / flattest - 1);
    const pbc_real free = c->centre + d->rising * larger(smaller(wanted, most), REAL(-0.3));
    const pbc_real centre = clip(free, d->low, d->high);
    e->reachable = !(wanted > most && most < REAL(0.01)) && !(d->rising * (free - centre) > 0);
    e->floored = d->rising * (free - centre) < 0;
    add(c->target, 1, sides[RESIDUAL], n);
    add(c->target, centre - c->centre, sides[BY_DUTY], n);
    c->centre = centre;

    const pbc_real droop = p->output_by_ampere - d->sign * dot(p->output, sides[BY_CURRENT], n);
    e->duty_per_ampere = d->rising * droop / e->slope;
    affine(e->per_ampere, sides[BY_CURRENT], sides[BY_DUTY], &e->duty_per_ampere, n, 1);
}
