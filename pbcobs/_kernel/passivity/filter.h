/* ---- The scheduled filter: a Kalman filter whose gains are looked up

   An *innovation* is a sample less its prediction. After a jump of the load, the Kalman gains are the same
   sequence every time. It is tabulated on *rungs* that last longer and longer, up to the steady gain. One more
   rung is for a diode that blocks. A rung has a gain on x for each measurement, and then the variance of
   v_out's innovation over the steady one. */

#define RUNG(a, s) ((a)->measurements * (s).tracked + 1)
#define STEADY (PBC_RUNGS - 1)
#define BLOCKED PBC_RUNGS
#define rungs_of(d) (PBC_RUNGS + ((d)->diodes > 0))
#define channel_at(d, k) ((k) == 0 ? (d)->frame.output : (k) - ((k) <= (d)->frame.output)) /* v_out comes first */

#define BIAS_VARIANCE (1 / (BIAS_GAIN * BIAS_GAIN)) /* of a leaky sum of white noise, over that of the noise */
#define MEDIAN REAL(0.455)       /* of a squared Gaussian, over its variance */
#define VARIANCE_STEP REAL(1.15) /* the factor by which an estimate of a variance moves; it then wanders by 40 % */
#define OFFSET_ERROR REAL(0.2)   /* of the usual offsets: by so much a learned one may be wrong */
#define SLIDE_RATE REAL(0.1)     /* per sqrt(L C): so slow that an error in the slide's direction is no disturbance */

INLINE const pbc_real *rung_at(const regulator *r, int rung)
{
    return r->w->tables + r->c->rungs_at + rung * RUNG(r->a, r->s);
}

INLINE pbc_real variance_of(const regulator *r)
{
    return rung_at(r, r->c->rung)[RUNG(r->a, r->s) - 1];
}

INLINE pbc_real expected(const regulator *r, int channel, pbc_real v_out)
{
    const pbc_real *row = r->w->tables + r->d->at.sensor + channel * (r->s.n + 1);
    return along(-row[r->s.n] * r->w->x[r->s.n] * v_out, row, r->w->x, r->s.n);
}

/* Whether the innovations' sum is beyond its usual spread. An ADC lags, so an output that is expected to
   move may be further off. */
INLINE bool is_jump(const regulator *r, pbc_real bias, pbc_real motion)
{
    const pbc_real allowed = term(variance_of(r) * r->c->spread, 4 * ADC_LAG * ADC_LAG * BIAS_VARIANCE * motion, motion);
    return bias * bias > JUMP_SIGMAS * JUMP_SIGMAS * allowed;
}

/* A jump starts the rungs again; but not within its own transient, which the ADC's lag would keep going. If
   there is time, the first sample that shows one is taken for a spike. Returns the innovation that is believed. */
INLINE pbc_real schedule_gain(const regulator *r, pbc_real innovation, pbc_real motion)
{
    pbc_passivity *c = r->c;
    const pbc_real bias = term(innovation, BIAS_DECAY, c->bias);
    const bool jump = (c->rung >= r->d->settled || c->quiet > r->d->calm) && is_jump(r, bias, motion);
    if (r->d->confirms && (c->doubted = jump && !c->doubted)) {
        return 0;
    }
    c->bias = bias;
    if (jump) {
        c->rung = r->d->sets[c->set].first_rung;
        c->dwell = r->d->dwell[0];
        c->jumped = true;
        c->quiet = 0;
    } else if (c->rung < STEADY && --c->dwell == 0) {
        c->dwell = r->d->dwell[++c->rung];
    }
    return innovation;
}

/* A transient that has died away early, as after a spike, leaves the filter free to see the next jump. */
INLINE void end_transient(const regulator *r)
{
    pbc_passivity *c = r->c;
    if (c->rung < r->d->settled && c->quiet <= r->d->calm) {
        c->quiet = c->bias * c->bias < JUMP_SIGMAS * JUMP_SIGMAS * c->spread ? c->quiet + 1 : 0;
    }
}

/* The tables are for the nominal input. At another, an innovation stands for `scale` times the load or duty. */
INLINE void correct(const regulator *r, const pbc_real *gain, pbc_real innovation)
{
    UNROLLED for (int j = 0; j < r->s.tracked; j++) {
        r->w->x[j] = term(r->w->x[j], gain[j], j < r->s.n || j == r->a->line ? innovation : r->w->scale * innovation);
    }
}

INLINE void observe(const regulator *r, const samples *now)
{
    pbc_passivity *c = r->c;
    pbc_filter *f = &r->o->filter;
    pbc_real *y = r->w->y;
    const int output = r->k->output;
    const pbc_real prediction = expected(r, output, now->v_out);
    y[output] = now->missed ? prediction : now->v_out;
    const pbc_real innovation = schedule_gain(r, y[output] - prediction, prediction - now->last_v_out);
    const bool blocked = r->d->diodes > 0 && f->discontinuous;
    const pbc_real *gains = rung_at(r, blocked ? BLOCKED : c->rung);
    correct(r, gains, innovation);
    r->w->change = innovation - f->innovation[output];
    f->innovation[output] = innovation;
    UNROLLED for (int k = 1; k < r->a->measurements; k++) {
        const int channel = channel_at(r->d, k);
        const pbc_real value = expected(r, channel, now->v_out);
        y[channel] = is_usable(now->y[channel]) ? now->y[channel] : value;
        correct(r, gains + k * r->s.tracked, f->innovation[channel] = y[channel] - value);
    }
}

/* Move the estimate of a variance towards a sample's square. It follows the median, which jumps hardly move. */
INLINE pbc_real tracked_variance(pbc_real variance, pbc_real square, pbc_real factor, pbc_real least)
{
    return larger(variance * (square > MEDIAN * factor * variance ? VARIANCE_STEP : 1 / VARIANCE_STEP), least);
}

/* The innovation's change is noise, whatever the model's error. */
INLINE void estimate_noise(const regulator *r)
{
    pbc_real *noise = r->o->filter.noise + r->k->output;
    *noise = tracked_variance(*noise, r->w->change * r->w->change, 2 * variance_of(r), r->a->noise[r->k->output]);
}

/* On the cautious tables, the innovations' sum shows the nominal model's errors too, which are no jumps. */
INLINE void estimate_spread(const regulator *r)
{
    pbc_passivity *c = r->c;
    const pbc_real least = BIAS_VARIANCE * r->o->filter.noise[r->k->output];
    c->spread = c->set == CAUTIOUS ? tracked_variance(c->spread, c->bias * c->bias, 1, least) : least;
}

/* Steady voltages cannot tell more load from less drive, so x can slide along a line that neither the samples
   nor the law see. It slides to where the offset is near the learned one, if that is a usual load; and out of
   the usual loads only as far as an unusual offset needs. An input that is not measured acts as the offset. */
INLINE void slide(const regulator *r)
{
    const passivity *d = r->d;
    const int load = r->s.n, partner = r->a->line ? r->a->line : r->s.tracked - r->s.m + leader(&d->rule, r->s.m);
    const pbc_real *line = r->w->tables + d->at.unseen + r->c->ratio * (r->s.tracked + 1), per_offset = line[r->s.tracked];
    const pbc_real explaining = term(r->w->x[load], per_offset, r->w->tables[d->at.offset] - r->w->x[partner]);
    const pbc_real slack = range_of(r)->usual * magnitude(per_offset), margin = r->a->line ? slack : OFFSET_ERROR * slack;
    const pbc_real usual = clip(clip(r->w->x[load], explaining - margin, explaining + margin), d->sets[r->c->set].lightest, d->heaviest);
    const pbc_real goal = clip(usual, explaining - slack, explaining + slack);
    const pbc_real move = smaller(SLIDE_RATE * (pbc_real)r->k->slices * d->turn, 1) * (clip(goal, d->lowest, d->highest) - r->w->x[load]);
    UNROLLED for (int j = 0; j < r->s.tracked; j++) {
        r->w->x[j] = term(r->w->x[j], line[j], j < r->s.n || j == r->a->line ? move * r->w->v_in * (1 / r->k->v_in) : move);
    }
}
