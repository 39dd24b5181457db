/* ---- The log

   A row's flags have the status in their low bits, and fit in 16. While the gates are on they have nothing
   else, so the trigger's work falls to the short steps in which the law rests. */

#define GATES_OFF 0x0800u
#define FAULT_SHIFT 12
#define IS_POWER_OF_TWO(n) (((n) & ((n) - 1)) == 0) /* such a ring wraps round without a branch */
#define UNWRITTEN 0xFFFFu /* marks row 0 until the ring is full. It reads as a fault, so the first row cannot trigger */

#if PBC_PROTECTED
#define IS_FAULTY(flags) ((flags) >> FAULT_SHIFT)
#else
#define IS_FAULTY(flags) ((flags) & PBC_LOST)
#endif

INLINE void log_step(pbc_state *s, const pbc_real *y, pbc_real v_in, const pbc_real *duty, unsigned flags)
{
    pbc_log *ring = &s->log;
    const uint32_t left = ring->left;
    const unsigned last = ring->newest;
    if (!left) {
        return;
    }
#if PBC_PROTECTED
    if (!s->supervisor.gates) {
        flags |= GATES_OFF | (unsigned)s->supervisor.fault << FAULT_SHIFT;
#else
    if (flags & PBC_LOST) {
#endif
        if (IS_FAULTY(flags) && !IS_FAULTY(s->rows[last].flags)) {
            ring->triggered = 1;
        }
    }
    const unsigned at = IS_POWER_OF_TWO(PBC_LOG) ? (last - 1) % PBC_LOG : last ? last - 1 : PBC_LOG - 1;
    pbc_log_row *row = s->rows + at;
    UNROLLED for (int i = 0; i < PBC_LOG_SAMPLES; i++) {
        row->sample[i] = i < PBC_MEASUREMENTS ? y[i] : v_in;
    }
    UNROLLED for (int i = 0; i < PBC_DUTIES; i++) {
        row->duty[i] = duty[i];
    }
    row->flags = flags;
    ring->newest = at;
    ring->left = left - ring->triggered;
}

void pbc_log_stop(pbc_state *s)
{
    COMMANDED(s)->log.triggered = 0; /* so that no step counts down between the halves of the next store */
    COMMANDED(s)->log.left = 0;
}

void pbc_log_arm(pbc_state *s, uint32_t after)
{
    pbc_log_stop(s);
    COMMANDED(s)->log.triggered = 0; /* a fault may have come meanwhile */
    COMMANDED(s)->log.newest = 0;
    COMMANDED(s)->rows[0].flags = UNWRITTEN;
    COMMANDED(s)->log.left = after ? after : 1;
}

void pbc_log_trigger(pbc_state *s)
{
    COMMANDED(s)->log.triggered = 1;
}

bool pbc_log_stopped(const pbc_state *s)
{
    const uint32_t left = SEEN(s)->log.left; /* read in halves, it may seem zero once */
    return !left && !SEEN(s)->log.left;
}

/* ---- The log's dump, in the format of recordings/dump.py */

/* Line k, between its serial and its check. The first and the last are the header, so either may be lost. */
static char *put_body(char *to, const pbc_state *s, uint32_t rows, uint32_t k)
{
    if (k == 0 || k > rows) {
        return put_hex(to, LOG_HEADER, rows, 1);
    }
    const pbc_log_row *row = s->rows + (s->log.newest + rows - k) % PBC_LOG;
    to = put_reals(put_hex(to, " ", k - 1, 3), row->sample, PBC_LOG_SAMPLES);
    to = put_hex(put_reals(to, row->duty, PBC_DUTIES), " ", row->flags & (GATES_OFF - 1), 3);
#if PBC_PROTECTED
    to = put_hex(put_hex(to, " ", row->flags & GATES_OFF ? 0u : 1u, 1), " ", row->flags >> FAULT_SHIFT, 1);
#endif
    return to;
}

bool pbc_log_line(pbc_state *s, uint32_t k, char line[PBC_LOG_LINE])
{
    pbc_log *ring = &s->log;
    if (!pbc_log_stopped(s)) {
        return false;
    }
    BARRIER();
    const uint32_t rows = s->rows[0].flags == UNWRITTEN ? (PBC_LOG - ring->newest) % PBC_LOG : (uint32_t)PBC_LOG;
    if (k > rows + 1) {
        return false;
    }
    if (k == 0) { /* from the contents, so that two logs differ in it even across a reset */
        ring->serial = 0;
        for (uint32_t each = 0; each <= rows; each++) {
            ring->serial = crc_of(ring->serial, line, put_body(line, s, rows, each));
        }
    }
    end_line(line, put_body(put_hex(line, "@", ring->serial, 8), s, rows, k));
    return true;
}
