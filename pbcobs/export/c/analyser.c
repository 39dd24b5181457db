/* ---- The analyser's interface */

static void see_regulator(analysed *r, const pbc_state *s)
{
    BARRIER();
    r->low = LEAST_PULSE;
    r->high = PBC_DUTY_HIGH;
    r->step = PBC_PERIOD;
    r->turn = SLOWEST_TURN;
    r->flux = TRIP_FLUX;
    r->f = &s->law.frame;
#if PBC_LEARNS
    see_learning(r, &s->law);
#else
    r->spread = 0;
    r->rung = r->offered = 0;
#endif
}

bool pbc_sweep_start(pbc_state *s, int which, const pbc_real *hertz, int count)
{
    analysed r;
    see_regulator(&r, s);
    return which >= 0 && which < PBC_DUTIES && start_sweep(&s->analyser, &r, which, hertz, count);
}

int pbc_sweep_poll(pbc_state *s)
{
    analysed r;
    see_regulator(&r, s);
    return poll_sweep(&s->analyser, &r);
}

void pbc_sweep_stop(pbc_state *s)
{
    end_sweep(&s->analyser, PBC_SWEEP_STOPPED);
}

const pbc_point *pbc_sweep_point(const pbc_state *s, int k)
{
    return k >= 0 && k < s->analyser.done ? s->analyser.points + k : 0;
}

/* Line k between its serial and its check, in the format of analyser/table.py. The first is the header. */
static char *put_sweep(char *to, const pbc_analyser *a, int k)
{
    if (k == 0) {
        const pbc_real step = PBC_PERIOD;
        to = put_hex(put_reals(put_text(to, " loop-gain"), &step, 1), " ", (uint32_t)a->done, 2);
        to = put_hex(put_hex(to, " ", (uint32_t)a->which, 1), " ", (uint32_t)a->state, 1);
        return put_hex(to, " ", a->usual & PBC_HOLDING ? 1u : 0u, 1);
    }
    const pbc_point *p = a->points + k - 1;
    const pbc_real numbers[4] = {p->hertz, p->real, p->imaginary, p->error};
    return put_hex(put_reals(put_hex(to, " ", (uint32_t)k - 1, 2), numbers, 4), " ", (uint32_t)p->good, 1);
}

bool pbc_sweep_line(const pbc_state *s, int k, char line[PBC_SWEEP_LINE])
{
    const pbc_analyser *a = &s->analyser;
    uint32_t serial = 0;
    if (a->state < PBC_SWEEP_DONE || k < 0 || k > a->done) {
        return false;
    }
    for (int each = 0; each <= a->done; each++) {
        serial = crc_of(serial, line, put_sweep(line, a, each));
    }
    end_line(line, put_sweep(put_hex(line, "~", serial, 8), a, k));
    return true;
}
