/* The protection of the laws that loops/pipeline.pxi joins to their observers. */
#include "kernel.h"

supervised_step supervisor_begin(
    const part *guard, double *u, const double *y, double v_in, double last_v_in, double reference)
{
    pbc_supervisor *s = guard->memory;
    const protection *p = guard->constants;
    const double v_out = y[p->output], drive = drive_of(p, u, guard->m);
    const int action = supervise(s, p, y, v_in, drive, reference, p->sign * s->ramp);
    if (action != RUN) {
        resting_duties(u, p, isnan(v_out) ? 0 : v_out, last_v_in, guard->m);
    }
    return (supervised_step){v_out, drive, p->sign * s->ramp, action == HALT, action == START};
}

/* Set z to the state to start from. A law that is limited `gently` starts from the duties u. */
void supervisor_start(const part *guard, double *z, const double *u, double v_out, double v_in, bool gently)
{
    pbc_supervisor *s = guard->memory;
    const protection *p = guard->constants;
    idle_state(z, p->idle, v_out, v_in, guard->n);
    if (gently) {
        s->upper = s->lower = drive_of(p, u, guard->m);
    }
}

/* From the law's duties to those to apply; returns whether a limit held them back. */
bool supervisor_limit(const part *guard, double *u, const double *z, const double *sampled, const double *y,
    double v_in, bool gently)
{
    pbc_supervisor *s = guard->memory;
    const protection *p = guard->constants;
    const bool limiting = gently ? limit_gently(s, p, u, z, sampled, y, v_in, guard->n, guard->m)
                                 : limit_currents(s, p, u, z, sampled, y, v_in, guard->n, guard->m);
    set_gates(s, p, u, y[p->output], false, guard->m);
    return limiting;
}

void supervisor_end(const part *guard, const supervised_step *step, double reference, bool delay)
{
    pbc_supervisor *s = guard->memory;
    follow_ramp(s, guard->constants, reference, step->v_out, step->drive);
    s->gates &= !(delay && step->starts);
}
