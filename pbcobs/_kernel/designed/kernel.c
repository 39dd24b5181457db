/* The designed regulator for any size, and its observer alone. */
#include "kernel.h"

#include "model.h"
#include "observer.h"
#include "compensator.h"
#include "light_load.h"
#include "plausibility.h"
#include "current_limit.h"
#include "soft_start.h"
#include "step.h"
#include "protected.h"

void designed_reset_observer(const part *p) { reset_observer(p->memory, p->constants, p->n); }
void designed_reset_law(const part *p) { reset_compensator(p->memory, p->constants, p->n); }
double designed_load(const part *p) { return conductance_of(p->memory, p->constants, p->n); }

void designed_update(const part *p, const double *y)
{
    pbc_observer *o = p->memory;
    const design *d = p->constants;
    const int n = p->n;
    if (o->started && is_usable(o->model.load)) {
        observe(o, d, scheduled(d, o), y, is_usable(y[d->output]), n);
    } else if (is_usable(y[d->output])) {
        start_observer(o, d, y[d->output], n);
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

double designed_regulate(const part *law, const part *observer, const part *guard, const double *y,
    double v_in, double last_v_in, bool delay, double *z)
{
    pbc_compensator *c = law->memory;
    pbc_observer *o = observer->memory;
    const design *d = law->constants;
    const int n = law->n;
    o->model.v_in = last_v_in;
    if (guard->kind) {
        return protected_step(c, o, d, guard->memory, guard->constants, y, v_in, delay, z, n);
    }
    return is_size(n, 4) ? designed_step(c, o, d, y, delay, z, 0, 0, 4)
        : is_size(n, 2)  ? designed_step(c, o, d, y, delay, z, 0, 0, 2)
                         : designed_step(c, o, d, y, delay, z, 0, 0, n);
}
