/* The members of the parts' structs that the loops and the bindings need. */
#include "../designed/kernel.h"
#include "../passivity/kernel.h"

static bool holds(part *p, size_t memory_size, int measurements)
{
    p->room = p->size = memory_size;
    p->measurements = measurements;
    return true;
}

static bool holds_learner(part *p, const adaptive *a)
{
    holds(p, POOL_AT + sizeof(double) * a->at.slopes, a->measurements);
    p->room = POOL_AT + sizeof(double) * a->at.pool;
    p->estimate_at = offsetof(pbc_learner, filter.x);
    return a->sizes.n == p->n && a->sizes.m == p->m;
}

bool measure_part(part *p, size_t size)
{
    const design *d = p->constants;
    const passivity *law = p->constants;
    const protection *guard = p->constants;
    switch (p->kind) {
    case DESIGNED_OBSERVER:
        p->estimate_at = offsetof(pbc_observer, model.z);
        return size == sizeof *d && holds(p, sizeof(pbc_observer), d->frame.measurements);
    case DESIGNED_LAW:
        return size == sizeof *d && holds(p, sizeof(pbc_compensator), d->frame.measurements);
    case LEARNER:
        return size == sizeof(adaptive) && holds_learner(p, p->constants);
    case LEARNING_LAW:
        return size == sizeof *law && holds(p, sizeof(tabled_law) + sizeof(double) * SETS * law->at.size, law->frame.measurements);
    default:
        return size == sizeof *guard && holds(p, sizeof(pbc_supervisor), guard->measurements);
    }
}

/* After its memory was set from outside: keep what serves as an index within its array. */
void mend_part(const part *p)
{
    if (p->kind == DESIGNED_OBSERVER) {
        pbc_observer *o = p->memory;
        o->mean_duty = clip(o->mean_duty, 0, 1);
    } else if (p->kind == DESIGNED_LAW) {
        pbc_frame *f = p->memory;
        const framing *k = p->constants;
        f->duty[0] = f->duty[0] >= 0 && f->duty[0] <= 1 ? f->duty[0] : k->low;
    } else if (p->kind == LEARNING_LAW) {
        pbc_passivity *c = p->memory;
        const passivity *d = p->constants;
        c->ratio = (int)clip(c->ratio, 0, d->ratios - 1);
        c->load = (int)clip(c->load, 0, PBC_LOADS - 1);
        c->rung = (int)clip(c->rung, 0, PBC_RUNGS - 1);
        c->failures = (int)clip(c->failures, 0, MOST_FAILURES);
        c->set = c->set == FAST_GAINS;
        c->bank = 0;
    }
}

void set_part_references(const part *law, const double *references)
{
    if (law->kind == DESIGNED_LAW) {
        ((pbc_compensator *)law->memory)->frame.reference = references[0];
    } else if (law->kind == LEARNING_LAW) {
        pbc_passivity *c = law->memory;
        c->frame.reference = references[0];
        for (int i = 1; i < law->m; i++) {
            c->held[i] = references[i];
        }
    }
}

learner_report report_learner(const part *p)
{
    const pbc_learner *o = p->memory;
    const adaptive *a = p->constants;
    const double load = a->load ? o->filter.x[a->load] : 0, line = a->line ? o->filter.x[a->line] : 0;
    return (learner_report){o->known.theta, load, line, a->values, o->identified, a->line};
}

law_report report_law(const part *p)
{
    const pbc_frame *f = p->memory;
    const framing *k = p->constants;
    const double line = p->kind == DESIGNED_LAW ? ((const pbc_compensator *)p->memory)->mean_offset : 0;
    return (law_report){f->duty, f->reference, k->sign * f->ramp, line, f->status, !(f->status & PBC_UNREACHABLE)};
}

supervisor_report report_supervisor(const part *p)
{
    const pbc_supervisor *s = p->memory;
    return (supervisor_report){s->state, s->fault, s->gates != 0, s->state == PBC_RUNNING, s->enabled == 1};
}

void supervisor_reset(const part *p) { reset_supervisor(p->memory, p->constants); }
void supervisor_enable(const part *p, bool on) { enable(p->memory, on); }
