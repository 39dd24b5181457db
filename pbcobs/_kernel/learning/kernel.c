/* AdaptiveGPEBO for any size. Here it learns as soon as a window is full. */
#define PBC_THETA 48
#include "kernel.h"

#include <string.h>

#include "../observer/memory.h"
#include "../observer/regression.h"
#include "../sampling/exponential.h"
#include "triangle.h"
#include "model.h"

static void irregular_map(double *map, const adaptive *a, const double *model, const double *u, double h)
{
    const flow f = {a->sizes.m, a->pwm, false, MAP_WIDTH(a->sizes.n), a->rate, model + a->at.derivative, a->shift};
    double within[PBC_DUTIES];
    for (int i = 0; i < f.m; i++) {
        within[i] = a->pwm == AVERAGED ? u[i] : clip(u[i], 0, 1);
    }
    exact_map(map, &f, within, h, a->sizes.n);
}

#include "period.h"
#include "innovations.h"
#include "filter.h"
#include "window.h"
#include "observer.h"
#include "replay.h"
#include "fit.h"
#include "learn.h"

static void learn_now(pbc_learner *o, const adaptive *a)
{
    if (learn(o, pool_of(o), a)) {
        adopt(o, a->sizes);
    }
}

void adaptive_start(const part *p, bool forget)
{
    if (forget) {
        memset(p->memory, 0, sizeof(pbc_learner));
    }
    start_learner(p->memory, pool_of(p->memory), p->constants);
}

/* After its memory was set from outside: keep each index within its array, and build the model. */
void adaptive_mend(const part *p)
{
    pbc_learner *o = p->memory;
    const adaptive *a = p->constants;
    o->window.rows = (int)clip(o->window.rows, 0, a->rows - 1);
    o->phase = PBC_FILLING;
    build_model(model_of(pool_of(o), a, o->live = 0), a, o->known.theta);
}

void adaptive_update(const part *p, const double *y)
{
    pbc_learner *o = p->memory;
    const adaptive *a = p->constants;
    SIZED(update_learner, o, pool_of(o), a, y);
}

void adaptive_predict(const part *p, const double *u, double v_in, double h)
{
    pbc_learner *o = p->memory;
    const adaptive *a = p->constants;
    SIZED(predict_learner, o, pool_of(o), a, u, v_in, h);
    learn_now(o, a);
}

bool adaptive_study(const part *p)
{
    return study(p->memory, pool_of(p->memory), p->constants);
}
