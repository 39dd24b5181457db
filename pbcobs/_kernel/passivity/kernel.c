/* The regulator that learns, for any size. Here a fit takes no time, and tables are built when first needed. */
#include "kernel.h"

#include <string.h>

#define irregular_map(map, a, model, u, h) ((void)0) /* every step is as long as the next */
#include "../sampling/exponential.h"
#include "../learning/triangle.h"
#include "../learning/model.h"
#include "../learning/period.h"
#include "../learning/innovations.h"
#include "../learning/window.h"

#include "../algebra/elimination.h"
#include "../law/steady.h"
#include "../frame/back_off.h"
#include "model.h"
#include "filter.h"
#include "law.h"
#include "diodes.h"
#include "currents.h"
#include "probe.h"
#include "step.h"
#include "../frame/step.h"

#include "riccati.h"
#include "nodes.h"
#include "law_gains.h"
#include "filter_gains.h"
#include "tables.h"

/* Returns a set of tables for what the observer knows, or for the nominal board. */
const double *passivity_tables(const part *law, const part *observer, int set, bool delay)
{
    static const pbc_knowledge nothing;
    tabled_law *t = law->memory;
    pbc_learner *o = observer->memory;
    const passivity *d = law->constants;
    const adaptive *a = observer->constants;
    const pbc_knowledge *known = set == CAUTIOUS ? &nothing : &o->known;
    const int failures = set == CAUTIOUS ? 0 : t->law.failures;
    double *tables = (double *)(t + 1) + set * d->at.size;
    provenance *of = t->of + set;
    if (of->observer != a || of->delay != delay || of->failures != failures
        || memcmp(of->theta, known->theta, sizeof(double) * a->values)
        || memcmp(of->offset, known->offset, sizeof(double) * a->sizes.m)) {
        double scratch[sizeof(node) / sizeof(double) + 7 * PBC_TRACKED * PBC_TRACKED];
        double *model = model_of(pool_of(o), a, !o->live);
        const board found = {model, known->offset, set, failures, delay};
        build_model(model, a, known->theta);
        build_tables(tables, scratch, d, a, &found);
        build_model(model_of(pool_of(o), a, o->live), a, o->known.theta); /* there may be only one */
        *of = (provenance){.observer = a, .delay = delay, .failures = failures};
        memcpy(of->theta, known->theta, sizeof of->theta);
        memcpy(of->offset, known->offset, sizeof of->offset);
    }
    return tables;
}

void passivity_reset(const part *law)
{
    reset_passivity(law->memory, law->constants, law->m);
}

INLINE void regulate(const part *law, const part *observer, const part *guard, const double *y, double v_in,
    bool delay, double *sampled, double *duty, shape s)
{
    pbc_passivity *c = law->memory;
    const passivity *d = law->constants;
    const double *tables = passivity_tables(law, observer, c->set, delay);
    work w;
    const regulator r = {&c->frame, &d->frame, guard->memory, guard->kind ? guard->constants : NULL, s.m, delay, c, d,
        observer->memory, observer->constants, {s.n, s.m, s.tracked}, pool_of(observer->memory), tables, tables, sampled, &w};
    locate_nodes(&r); /* which a pickle does not hold */
    step(&r, y, v_in);
    for (int j = 0; j < s.m; j++) {
        duty[j] = c->frame.duty[j];
    }
}

void passivity_regulate(const part *law, const part *observer, const part *guard, const double *y,
    double v_in, bool delay, double *sampled, double *duty)
{
    pbc_passivity *c = law->memory;
    pbc_learner *o = observer->memory;
    const adaptive *a = observer->constants;
    c->noting = c->noting ? a->rows : 0; /* whatever it was restored as */
    SIZED(regulate, law, observer, guard, y, v_in, delay, sampled, duty);
    if (o->phase == PBC_FULL) {
        offer_fit(c, o, adaptive_study(observer));
    }
}
