/* ---- One step of the regulator */

INLINE void reset_observer(pbc_observer *o, const design *d, int n)
{
    idle(&o->model, d, 0, d->v_in, n);
    o->mean_duty = o->last_duty = 0;
    o->started = false;
}

INLINE void reset_compensator(pbc_compensator *c, const design *d, int n)
{
    c->ramp = 0;
    rest(c, d, 0, d->v_in, 0, n);
    c->base = c->duty = d->first_duty;
    c->volt_seconds = d->light.volt_seconds;
    c->v_in_bound = d->light.v_in_bound;
    c->missed = c->status = 0;
    c->started = c->open_wire = 0;
}

INLINE pbc_real give_up(pbc_compensator *c, const design *d)
{
    c->started = false;
    c->ramp = 0;
    c->status = PBC_MISSING | PBC_LOST;
    return c->duty = d->rising > 0 ? d->low : d->high;
}

/* Both models' changes in a step, from one map; returns whether a diode blocks. */
INLINE bool forecast_both(
    pbc_real inner[PBC_STATES], pbc_real outer[PBC_STATES], const design *d,
    const pbc_compensator *c, const pbc_observer *o, pbc_real u, int n)
{
    UNROLLED for (int i = 0; i < n; i++) {
        pbc_real row[ROW];
        map_row(row, d, i, u, n);
        inner[i] = apply(row, &c->model, n);
        outer[i] = apply(row, &o->model, n);
    }
    return commutate(outer, d, &o->model, u, n);
}

/* Take the samples y, with v_in already in the observer's model; returns the duty. The bounds on
   the currents are a supervisor's, or else null for the design's own. If the input is `watched`, a
   supervisor stops before a brown-out or a wild sample of it could matter. */
INLINE pbc_real bounded_step(
    pbc_compensator *c, pbc_observer *o, const design *d, const pbc_real *y, bool delay,
    pbc_real sampled[PBC_STATES], const pbc_real *least_current, const pbc_real *most_current,
    bool watched, int n)
{
    const bool present = is_plausible(c, d, y[d->output]);
    const bool starting = !c->started || (present && is_jump(c, d, y[d->output]));
    const bool fresh = starting && c->started < 2; /* a short leaves the currents flowing */
    const bool believed = watched || is_plausible_input(c, d, o->model.v_in);
    o->model.v_in = believed ? o->model.v_in : c->last_v_in;
    const pbc_real last = c->duty, v_in = o->model.v_in;
    const pbc_real least = d->rising > 0 ? d->low : -d->high;
    const pbc_real most = d->rising > 0 ? d->high : -d->low;
    const gains *g = scheduled(d, o);
    pbc_real inner[PBC_STATES], outer[PBC_STATES], sample = y[d->output], estimate = sample;
    pbc_real correction[PBC_STATES];
    unsigned status = believed ? PBC_CONVERGED : PBC_CONVERGED | PBC_MISSING;
    bool discontinuous = false;

    if (d->measurements > 1 && c->open_wire >= 4) { /* until the sample shows a voltage again */
        if (!present || d->sign * sample < d->ramp.lead) {
            return give_up(c, d);
        }
        c->open_wire = 0;
    }
    if (present) {
        c->missed = 0;
    } else if (starting || ++c->missed > d->patience) {
        return give_up(c, d);
    } else {
        status |= PBC_MISSING;
        sample = estimate = c->ramp + c->last_error;
    }

    UNROLLED for (int i = 0; i < n; i++) {
        sampled[i] = o->model.z[i];
    }
    if (fresh) {
        start_observer(o, d, sample, n);
    } else {
        observe(o, d, g, y, present, n);
    }
    if (starting) {
        /* The ramp has the output's sign. `is_jump` must still see a sample far from that. */
        c->ramp = d->sign * sample < -4 * d->ramp.lead ? 0 : sample;
        c->base = idle_duty(d, sample, v_in);
        c->volt_seconds = d->light.volt_seconds;
        c->started = 1;
        rest(c, d, sample, v_in, 0, n);
    } else {
        c->started = present ? 2 : c->started;
        discontinuous = d->diode_count > 0 && is_discontinuous(c, d, o, sample);
        if (discontinuous) {
            rest(c, d, sample, v_in, (c->v_in_bound - 1) * v_in, n);
        } else {
            estimate = correct(c, d, g, o, sample, present, n);
        }
    }
    UNROLLED for (int i = 0; i < n; i++) {
        correction[i] = d->measurements > 1 && !fresh ? o->model.z[i] - sampled[i] : 0;
        sampled[i] = o->model.z[i];
    }
    if (d->measurements > 1 && d->limit_count > 0) {
        c->open_wire = is_open_wire(d, correction, o->last_duty, sample, n) ? c->open_wire + 1 : 0;
    }

    bool blocks = forecast_both(inner, outer, d, c, o, last, n);
    if (delay) {
        advance(&c->model, inner, n);
        advance(&o->model, outer, n);
    }
    const pbc_real wanted = d->rising * (starting ? c->base
        : discontinuous ? light_load_pi(c, d, sample - c->ramp)
        : law(c, d, g, inner, estimate, sample, v_in, n));

    pbc_real ceiling = most, floor = least;
    UNROLLED for (int k = 0; k < d->limit_count; k++) {
        const outlook i = outlook_of(d, &d->limits[k], &o->model, outer, correction, delay, last, n);
        const pbc_real bound = most_current ? most_current[k] : d->limits[k].most;
        const pbc_real drive = drive_towards(bound, i.current, i.change, i.swing[0], d->rising * last);
        if (drive < wanted) {
            ceiling = smaller(ceiling, drive);
            status |= PBC_LIMITING;
        } else if (least_current && i.current < 0) {
            floor = larger(floor, drive_towards(least_current[k], i.current, i.change, i.swing[0], d->rising * last));
            status |= wanted < floor && floor > least ? PBC_LIMITING : 0;
        }
    }
    const bool saturated = wanted > ceiling;
    c->duty = d->rising * wanted;
    if (saturated || wanted < floor) {
        c->duty = clip(d->rising * smaller(least_current ? larger(wanted, floor) : wanted, ceiling), d->low, d->high);
        status |= saturated ? PBC_SATURATED | PBC_UNREACHABLE : PBC_SATURATED;
        if (saturated || !discontinuous) {
            anti_windup(c);
        }
    }
    if (!is_usable(wanted + o->model.load)) { /* wild samples have thrown a model off */
        c->started = false;
        c->duty = d->rising * least;
    }

    if (!delay) {
        blocks = forecast_both(inner, outer, d, c, o, c->duty, n);
        advance(&c->model, inner, n);
        advance(&o->model, outer, n);
    }
    note_duty(o, d, delay ? last : c->duty);
    const pbc_real highest = watched ? d->sign * c->reference : brownout_ceiling(c, d, v_in);
    const pbc_real goal = watched ? highest : smaller(d->sign * c->reference, highest);
    c->ramp += d->sign * ramp_change(&d->ramp, d->sign * c->ramp, goal, d->sign * estimate, saturated);
    confine_ramp(c, d, sample);
    status |= highest < d->sign * c->reference ? PBC_UNREACHABLE : 0;
    c->status = blocks ? status | PBC_DISCONTINUOUS : status;
    return c->duty;
}

INLINE pbc_real designed_step(
    pbc_compensator *c, pbc_observer *o, const design *d, const pbc_real *y, bool delay,
    pbc_real sampled[PBC_STATES], const pbc_real *least_current, const pbc_real *most_current, int n)
{
    return bounded_step(c, o, d, y, delay, sampled, least_current, most_current, false, n);
}
