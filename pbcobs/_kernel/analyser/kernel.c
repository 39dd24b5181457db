/* The analyser beside either designed regulator. */
#include "kernel.h"

#include "../passivity/kernel.h"

#include "results.h"
#include "memory.h"
#include "injection.h"
#include "sweep.h"
#include "learning.h"

static analysed view_of(const analyser_parts *p)
{
    const framing *k = p->law->constants;
    const protection *guard = p->guard->kind ? p->guard->constants : NULL;
    const double low = guard ? larger(k->low, guard->least_duty) : k->low;
    analysed r = {p->law->memory, low, k->high, p->step, p->turn, guard ? guard->flux : 0, 0, 0, false};
    if (p->law->kind == LEARNING_LAW) {
        see_learning(&r, p->law->memory);
    }
    return r;
}

bool analyser_start(const analyser_parts *p, int which, const double *hertz, int count)
{
    const analysed r = view_of(p);
    return which >= 0 && which < p->law->m && start_sweep(p->memory, &r, which, hertz, count);
}

const double *analyser_step(const analyser_parts *p, bool *sweeping)
{
    pbc_analyser *a = p->memory;
    if (p->law->kind == LEARNING_LAW) {
        inject_and_pause(a, p->law->memory, p->law->m);
    } else {
        inject(a, p->law->memory, 1, false, 0, 0);
    }
    const analysed r = view_of(p);
    *sweeping = poll_sweep(a, &r) == PBC_SWEEP_RUNNING;
    return a->duty;
}
