/* ---- The supervisor's interface */

static void start_supervisor(pbc_state *s)
{
    reset_supervisor(&s->supervisor, &PROTECTION);
    for (int k = 0; k < PBC_LIMITS; k++) {
        s->supervisor.least[k] = FIRST_LEAST[k];
        s->supervisor.most[k] = FIRST_MOST[k];
    }
}

bool pbc_gates(const pbc_state *s)
{
    return SEEN(s)->supervisor.gates && SEEN(s)->supervisor.enabled == 1;
}

void pbc_enable(pbc_state *s, bool on)
{
    enable(&s->supervisor, on);
}

bool pbc_power_good(const pbc_state *s)
{
    return SEEN(s)->supervisor.state == PBC_RUNNING && SEEN(s)->supervisor.enabled == 1;
}

int pbc_fault(const pbc_state *s)
{
    return SEEN(s)->supervisor.enabled == 1 ? SEEN(s)->supervisor.fault : PBC_NO_FAULT;
}

bool pbc_set_current_limit(pbc_state *s, int which, pbc_real least, pbc_real most)
{
    if (which < 0 || which >= PROTECTION.limit_count || is_nan(least) || is_nan(most) || least > 0 || most < 0
        || least == most) {
        return false;
    }
    COMMANDED(s)->supervisor.least[which] = larger(least, -REAL(1e6));
    COMMANDED(s)->supervisor.most[which] = smaller(most, REAL(1e6));
    return true;
}
