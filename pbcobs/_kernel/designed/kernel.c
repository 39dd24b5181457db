/* The designed regulator for any size, and its observer alone. */
#include "kernel.h"

#include "work.h"
#include "../frame/back_off.h"
#include "model.h"
#include "observer.h"
#include "compensator.h"
#include "light_load.h"
#include "plausibility.h"
#include "current_limit.h"
#include "step.h"
#include "../frame/step.h"

void designed_reset_observer(const part *p) { reset_observer(p->memory, p->constants, p->n); }
void designed_reset_law(const part *p) { reset_compensator(p->memory, p->constants, p->n); }
double designed_load(const part *p) { return conductance_of(p->memory, p->constants, p->n); }

void designed_update(const part *p, const double *y)
{
    pbc_observer *o = p->memory;
    const design *d = p->constants;
    const int n = p->n;
    if (o->started && is_usable(o->model.load)) {
        observe(o, d, scheduled(d, o), y, is_usable(y[d->frame.output]), n);
    } else if (is_usable(y[d->frame.output])) {
        start_observer(o, d, y[d->frame.output], n);
    }
}

void designed_predict(const part *p, double u, double v_in)
{
    pbc_observer *o = p->memory;
    const design *d = p->constants;
    const int n = p->n;
    double change[PBC_STATES], row[ROW];
    o->model.v_in = v_in;
    for (int i = 0; i < n; i++) {
        map_row(row, d, i, u, n);
        change[i] = apply(row, &o->model, n);
    }
    (void)commutate(change, d, &o->model, u, n);
    advance(&o->model, change, n);
    note_duty(o, d, u);
}

INLINE void regulate(const part *law, const part *observer, const part *guard, const double *y, double v_in,
    bool delay, double *sampled, int n)
{
    pbc_compensator *c = law->memory;
    const design *d = law->constants;
    work w;
    const regulator r = {&c->frame, &d->frame, guard->memory, guard->kind ? guard->constants : NULL, 1, delay, c, d,
        observer->memory, n, sampled, &w};
    step(&r, y, v_in);
}

double designed_regulate(const part *law, const part *observer, const part *guard, const double *y,
    double v_in, double last_v_in, bool delay, double *z)
{
    pbc_frame *f = law->memory;
    f->v_in = last_v_in; /* which the observer keeps, and a user may set */
    if (is_size(law->n, 4)) {
        regulate(law, observer, guard, y, v_in, delay, z, 4);
    } else if (is_size(law->n, 2)) {
        regulate(law, observer, guard, y, v_in, delay, z, 2);
    } else {
        regulate(law, observer, guard, y, v_in, delay, z, law->n);
    }
    return f->duty[0];
}
