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

void designed_reset_observer(pbc_observer *o, const design *d, int n) { reset_observer(o, d, n); }
void designed_reset_law(pbc_compensator *c, const design *d, int n) { reset_compensator(c, d, n); }
double designed_load(const pbc_observer *o, const design *d, int n) { return conductance_of(o, d, n); }

void designed_update(pbc_observer *o, const design *d, const double *y, int n)
{
    if (o->started && is_usable(o->model.load)) {
        observe(o, d, scheduled(d, o), y, is_usable(y[d->output]), n);
    } else if (is_usable(y[d->output])) {
        start_observer(o, d, y[d->output], n);
    }
}

void designed_predict(pbc_observer *o, const design *d, double u, int n)
{
    double change[PBC_STATES], row[ROW];
    for (int i = 0; i < n; i++) {
        map_row(row, d, i, u, n);
        change[i] = apply(row, &o->model, n);
    }
    (void)commutate(change, d, &o->model, u, n);
    advance(&o->model, change, n);
    note_duty(o, d, u);
}

double designed_regulate(
    pbc_compensator *c, pbc_observer *o, const design *d, const double *y, bool delay, double *z, int n)
{
    return is_size(n, 4) ? designed_step(c, o, d, y, delay, z, 0, 0, 4)
        : is_size(n, 2)  ? designed_step(c, o, d, y, delay, z, 0, 0, 2)
                         : designed_step(c, o, d, y, delay, z, 0, 0, n);
}

double designed_protect(pbc_compensator *c, pbc_observer *o, const design *d, pbc_supervisor *s,
    const protection *p, const double *y, double v_in, bool delay, double *z, int n)
{
    return protected_step(c, o, d, s, p, y, v_in, delay, z, n);
}
