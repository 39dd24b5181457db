/* ---- One step of a designed regulator

       samples -> checks -> supervisor -> estimate -> law -> limits -> duties, gates
                                                       ^
                                          fold-back -> ramp

   Each control law defines `regulator`, which points to all that a step needs, and these stages:

       screen_samples         amend the checked samples by what only the law knows
       stop_law               forget the run, with the gates off
       start_law              begin from the output as it is; with ACTS_AT_START the rest follows in the same step
       estimate               correct the state by the samples
       run_law                set the duties that it wants; returns its status
       apply_current_limits   keep those duties from taking a current past its limit
       commit_duties          take note of the duties that are allowed, and predict the next state
       input_of, output_of          the input to fold back by, and the output that the ramp falls back to
       follow_output, limit_slope   move a ramp that the output has left behind, and bound its change

   `held_back` means that the output cannot follow the ramp, for a limit of the duty or of a current. */

#define NO_SAMPLE (2 * PBC_LARGEST)

INLINE bool is_due(const regulator *r, unsigned slice)
{
    return ((r->f->steps - slice) & (r->k->slices - 1)) == 0;
}

/* A sample is missing if the output could not have got there in a step. After a missing one there is nothing
   to compare with, so any that a converter could give is taken: a short is believed from its second. */
INLINE void check_samples(samples *now, pbc_frame *f, const framing *k, const pbc_real *y, pbc_real v_in)
{
    const pbc_real v_out = y[k->output];
    now->y = y;
    now->v_out = now->last_v_out = f->v_out;
    if (size_of(v_out - f->v_out) <= size_of(k->leap) || (f->missed && size_of(v_out) <= size_of(k->largest))) {
        now->v_out = f->v_out = v_out;
        now->missed = f->missed = 0;
    } else {
        now->missed = f->missed = f->missed > k->patience ? k->patience + 1 : f->missed + 1;
    }
    now->v_in = now->guarded_v_in = f->v_in = is_usable(v_in) ? v_in : f->v_in;
}

/* Without a supervisor, it runs for as long as there are samples. */
INLINE int next_action(const regulator *r, const samples *now)
{
    pbc_frame *f = r->f;
    if (!r->p) {
        return !f->started ? (now->missed ? HALT : START) : now->missed > r->k->patience ? HALT : RUN;
    }
    const pbc_real v = r->k->sign * now->v_out, drive = drive_of(r->p, f->duty, r->m), reference = r->k->sign * f->reference;
    const int action = guard_step(r->guard, r->p, now->y, v, now->missed, now->guarded_v_in, drive, reference);
    if (action == RUN && is_due(r, WATCH_SLICE) && !now->missed) {
        const pbc_real before = f->watched;
        const bool moved = now->v_out != now->last_v_out;
        return slow_checks(r->guard, r->p, v, moved, f->watched = drive, before, reference, f->ramp, r->k->slices);
    }
    return action;
}

/* For a start into a charged output: the duties that neither charge nor drain it, and a ramp from there. */
INLINE void hold_prebias(pbc_frame *f, const framing *k, const samples *now, int m)
{
    idle_duties(f->duty, k->idle_duty, now->v_out, now->v_in, k->low, k->high, m);
    f->ramp = larger(k->sign * now->v_out, 0);
    f->slope = 0;
}

/* With no gates to turn off, the duties that give the least output are the safest. */
INLINE void halt(const regulator *r, const samples *now)
{
    pbc_frame *f = r->f;
    hold_prebias(f, r->k, now, r->m);
    UNROLLED for (int i = 0; i < r->m; i++) {
        f->duty[i] = r->p ? f->duty[i] : r->k->least_drive[i];
    }
    f->status = r->p ? 0 : PBC_MISSING | PBC_LOST;
    f->started = false;
    stop_law(r);
}

/* Keep the duties within their range, and the currents within their limits; returns the status of that. */
INLINE unsigned limit_duties(pbc_real *u, const regulator *r, const samples *now)
{
    unsigned status = 0;
    UNROLLED for (int i = 0; i < r->m; i++) {
        if (!(u[i] >= r->k->low && u[i] <= r->k->high)) {
            u[i] = u[i] > r->k->high ? r->k->high : r->k->low;
            status = is_parked(r, i) ? status : PBC_SATURATED;
        }
    }
    back_off(r->f, &r->k->source);
    return status | apply_current_limits(u, r, now);
}

/* The fold-back: the highest output to aim at. Far below its range, the input could hold the reference only
   with a current that would do damage when it returns. */
INLINE pbc_real folded_back(const fold_back *fold, pbc_real v_in)
{
    const pbc_real low = fold->ratio * v_in, above = v_in - fold->v_in;
    return larger(above > 0 ? term(low, fold->slope, above) : low, fold->least);
}

INLINE void move_ramp(const regulator *r, const samples *now, bool held_back)
{
    pbc_frame *f = r->f;
    const framing *k = r->k;
    (void)now;
    if (is_due(r, RAMP_SLICE)) {
        const pbc_real most = folded_back(&k->fold, input_of(r)), reference = k->sign * f->reference;
        const pbc_real goal = smaller(reference, most), v_out = k->sign * output_of(r, now);
        follow_output(r, v_out, goal, most < reference);
        f->slope = limit_slope(r, ramp_change(&k->ramp, f->ramp, goal, v_out, held_back), v_out);
    }
    f->ramp += f->slope;
}

/* Take the samples y and v_in, and set the frame's duties and status. */
INLINE void step(const regulator *r, const pbc_real *y, pbc_real v_in)
{
    pbc_frame *f = r->f;
    pbc_real u[PBC_DUTIES];
    samples now;
    check_samples(&now, f, r->k, y, v_in);
    screen_samples(&now, r, v_in);
    const int action = next_action(r, &now);
    if (action == HALT) {
        halt(r, &now);
        return;
    }
    if (action == START) {
        hold_prebias(f, r->k, &now, r->m);
        f->started = true;
        f->steps = 0;
        f->status = start_law(r, &now);
    }
    if (action != START || ACTS_AT_START) {
        estimate(r, &now);
        unsigned status = run_law(u, r) | (now.missed ? PBC_MISSING : 0);
        status |= limit_duties(u, r, &now);
        f->status = status | commit_duties(u, r, &now, status & PBC_UNREACHABLE);
        UNROLLED for (int i = 0; i < r->m; i++) {
            f->duty[i] = u[i];
        }
        move_ramp(r, &now, status & PBC_UNREACHABLE);
        f->steps++;
    }
    if (r->p) {
        set_gates(r->guard, r->p, f->duty, now.v_out, r->delay && action == START, r->m);
    }
}
