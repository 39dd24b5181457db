/* ---- The equilibrium for an estimated load and input, a Newton step at a time, for any duties */

typedef struct { /* a model about its target, over a period */
    const pbc_real *change;     /* of the state, which is to vanish */
    const pbc_real *D, *B;      /* its derivatives by the state, and by each duty */
    const pbc_real *per_ampere; /* and by the current injected at the load */
    const pbc_real *mean;       /* of the state */
    pbc_real v_in, extra_load, port; /* the conductance beyond the model's, and what that injects */
    pbc_real value, by_ampere;       /* the leading reference's, and its derivatives */
    const pbc_real *by_state, *by_duty;
} tangent;

typedef struct { /* what a step has found out */
    pbc_real per_ampere[PBC_STATES], duty_per_ampere[PBC_DUTIES]; /* how z* and u* move with the load */
    pbc_real direction[PBC_DUTIES]; /* of u*, for a unit of the leading duty */
    pbc_real slope;                 /* of the output's size against that duty's drive */
    bool reachable;
    bool floored; /* whether even the least drive gives more than the aim, as in a boost's inrush */
} equilibrium;

enum { RESIDUAL, BY_LEAD, BY_CURRENT, SIDES };

#define ORDER (PBC_STATES + PBC_DUTIES - 1) /* the unknowns are the states and the duties that follow */
#define leader(r, m) ((m) > 1 ? (r)->lead : 0)
#define follower(r, k) ((k) + ((k) >= (r)->lead))

/* Returns reference k's value, and sets its derivatives by the n states and by the m duties. */
INLINE pbc_real rule_value(pbc_real *by_state, pbc_real *by_duty, const sharing *r, int k, const pbc_real *z,
    const pbc_real *u, pbc_real port, int n, int m)
{
    pbc_real value = 0;
    UNROLLED for (int i = 0; i <= m; i++) {
        const pbc_real *row = r->rows + (k * (m + 1) + i) * (n + 2);
        pbc_real part = term(row[n], row[n + 1], port);
        UNROLLED for (int j = 0; j < n; j++) {
            part = term(part, row[j], z[j]);
            by_state[j] = i ? term(by_state[j], row[j], u[i - 1]) : row[j];
        }
        value = i ? term(value, part, u[i - 1]) : part;
        by_duty[i ? i - 1 : 0] = part;
    }
    return value;
}

/* What the topology's rule gives rows 1 to m - 1, for an output of this size. */
INLINE void look_up(pbc_real *out, const sharing *r, pbc_real conductance, pbc_real v_in, pbc_real size, int m)
{
    const pbc_real at[3] = {larger(conductance, 0), larger(v_in, 0), size / larger(v_in, r->v_in / 20)};
    int below[3] = {0, 0, 0};
    pbc_real beyond[3] = {0, 0, 0};
    UNROLLED for (int axis = 0; axis < 3; axis++) {
        const int cells = r->points[axis] - 1;
        if (cells > 0) {
            const pbc_real off = (at[axis] / (at[axis] + r->usual[axis]) - REAL(0.5)) / r->span[axis];
            const pbc_real place = (pbc_real)cells * clip((1 + off) / 2, 0, 1);
            below[axis] = (int)smaller(place, (pbc_real)(cells - 1));
            beyond[axis] = place - (pbc_real)below[axis];
        }
    }
    UNROLLED for (int k = 0; k < m - 1; k++) {
        out[k] = 0;
    }
    UNROLLED for (int corner = 0; corner < 8; corner++) {
        pbc_real weight = 1;
        int entry = 0;
        bool exists = true;
        UNROLLED for (int axis = 0; axis < 3; axis++) {
            const int upper = corner >> axis & 1;
            weight *= upper ? beyond[axis] : 1 - beyond[axis];
            entry = entry * r->points[axis] + below[axis] + upper;
            exists = exists && r->points[axis] > upper;
        }
        UNROLLED for (int k = 0; k < m - 1; k++) {
            out[k] += exists ? weight * r->table[entry * (m - 1) + k] : 0;
        }
    }
}

/* How the state and the duties must move: to rest, with the leading duty, and with the load's current. */
INLINE void solve_steady(pbc_real states[SIDES][PBC_STATES], pbc_real duties[SIDES][PBC_DUTIES], const sharing *r,
    const tangent *t, const pbc_real *u, const pbc_real *held, pbc_real aim, int n, int m)
{
    const int size = n + m - 1, lead = leader(r, m);
    pbc_real M[ORDER][ORDER + SIDES], acts[PBC_DUTIES], tabled[PBC_DUTIES], by_duty[PBC_DUTIES];
    UNROLLED for (int i = 0; i < m; i++) {
        acts[i] = m == 1 || (u[i] >= r->low && u[i] <= r->high);
    }
    UNROLLED for (int i = 0; i < n; i++) {
        UNROLLED for (int j = 0; j < size; j++) {
            const int duty = j < n ? 0 : follower(r, j - n);
            M[i][j] = j < n ? t->D[j * padded(n) + i] : acts[duty] * t->B[duty * padded(n) + i];
        }
        M[i][size + RESIDUAL] = -t->change[i];
        M[i][size + BY_LEAD] = -acts[lead] * t->B[lead * padded(n) + i];
        M[i][size + BY_CURRENT] = r->sign * t->per_ampere[i];
    }
    if (m > 1) {
        look_up(tabled, r, r->conductance + t->extra_load, t->v_in, aim, m);
    }
    UNROLLED for (int k = 1; k < m; k++) {
        pbc_real *row = M[n + k - 1];
        row[size + RESIDUAL] = held[k] + tabled[k - 1] - rule_value(row, by_duty, r, k, t->mean, u, t->port, n, m);
        row[size + BY_LEAD] = -by_duty[lead];
        row[size + BY_CURRENT] = 0;
        UNROLLED for (int j = n; j < size; j++) {
            row[j] = by_duty[follower(r, j - n)];
        }
    }
    eliminate(M[0], ORDER + SIDES, size, SIDES);
    UNROLLED for (int side = 0; side < SIDES; side++) {
        UNROLLED for (int i = 0; i < padded(n); i++) {
            states[side][i] = i < n ? M[i][size + side] : 0;
        }
        UNROLLED for (int i = 0; i < m; i++) {
            duties[side][i] = i == lead ? (pbc_real)(side == BY_LEAD) : M[n + i - (i > lead)][size + side];
        }
    }
}

/* Move z* and u* until the leading reference has the size `aim`, and row k the value held[k]. They
   stop short of the peak, where the slope vanishes. */
INLINE void approach(equilibrium *e, pbc_real *z, pbc_real *u, const sharing *r, const tangent *t,
    const pbc_real *held, pbc_real aim, int n, int m)
{
    const int lead = leader(r, m);
    pbc_real states[SIDES][PBC_STATES], duties[SIDES][PBC_DUTIES], effect[SIDES];
    solve_steady(states, duties, r, t, u, held, aim, n, m);
    UNROLLED for (int side = 0; side < SIDES; side++) {
        effect[side] = dot(t->by_state, states[side], n);
        UNROLLED for (int i = 0; i < m; i++) {
            effect[side] = term(effect[side], duties[side][i], t->by_duty[i]);
        }
    }
    if (m > 1 && !is_usable(effect[RESIDUAL] + effect[BY_LEAD])) { /* with no voltage, no duty acts */
        fill(e->per_ampere, 0, n);
        UNROLLED for (int i = 0; i < m; i++) {
            e->duty_per_ampere[i] = e->direction[i] = 0;
        }
        e->slope = 1;
        e->reachable = e->floored = false;
        return;
    }

    const pbc_real flattest = r->flattest * larger(t->v_in, r->v_in / 20);
    const pbc_real slope = r->sign * r->rising * effect[BY_LEAD];
    const pbc_real wanted = (aim - r->sign * (t->value + effect[RESIDUAL])) / (e->slope = larger(slope, flattest));
    /* Near the peak the steps are small, or they would swing about it. */
    const pbc_real most = slope > 2 * flattest ? REAL(0.3) : REAL(0.02) * (slope / flattest - 1);
    const pbc_real free = u[lead] + r->rising * larger(smaller(wanted, most), REAL(-0.3));
    const pbc_real leading = clip(free, r->least[lead], r->most[lead]), step = leading - u[lead];
    e->reachable = !(wanted > most && most < REAL(0.01)) && !(r->rising * (free - leading) > 0);
    e->floored = r->rising * (free - leading) < 0;
    add(z, 1, states[RESIDUAL], n);
    add(z, step, states[BY_LEAD], n);

    const pbc_real per_ampere = r->rising * (t->by_ampere - r->sign * effect[BY_CURRENT]) / e->slope;
    affine(e->per_ampere, states[BY_CURRENT], states[BY_LEAD], &per_ampere, n, 1);
    UNROLLED for (int i = 0; i < m; i++) {
        const pbc_real following = u[i] + duties[RESIDUAL][i] + step * duties[BY_LEAD][i];
        const bool parked = m > 1 && (u[i] < r->low || u[i] > r->high);
        e->direction[i] = parked ? 0 : duties[BY_LEAD][i];
        e->duty_per_ampere[i] = parked ? 0 : term(duties[BY_CURRENT][i], duties[BY_LEAD][i], per_ampere);
        u[i] = i == lead ? leading : clip(following, r->least[i], r->most[i]);
        e->reachable = e->reachable && (i == lead || e->floored || magnitude(following - u[i]) < REAL(1e-3));
    }
}
