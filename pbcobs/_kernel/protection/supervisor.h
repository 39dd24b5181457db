/* ---- The supervisor: off, starting, running or in a fault

   It judges by the samples and the duty alone, and believes no observer: a broken wire misleads
   that too. Throughout, v is the magnitude of the output's sample. */

enum { HALT, START, RUN }; /* what the other stages are to do in this step */

#define POWER_GOOD_BAND REAL(0.05) /* of the reference: an output so near to it has started */
#define LOWEST_TRIP REAL(0.15)     /* of the reference: no load step dips lower */

INLINE void clear_skipped_pulses(pbc_supervisor *s)
{
    UNROLLED for (int i = 0; i < PBC_DUTIES; i++) {
        s->skipped[i] = 0;
    }
}

INLINE void reset_supervisor(pbc_supervisor *s, const protection *p)
{
    s->v_in = p->v_in;
    s->reference = s->floor = s->ceiling = s->flux = s->reading = s->drive = s->creep = s->ramp = 0;
    clear_skipped_pulses(s);
    s->band = s->upper = s->lower = 0;
    s->steps = s->good = s->repeats = s->missed = 0;
    s->state = PBC_OFF;
    s->fault = PBC_NO_FAULT;
    s->gates = s->limiting = false;
    s->enabled = true;
}

INLINE void enable(pbc_supervisor *s, bool on)
{
    if (!on || !s->enabled) {
        s->enabled = on ? 1 + (s->state != PBC_OFF) : 0;
    }
}

INLINE pbc_real drive_of(const protection *p, const pbc_real *u, int m)
{
    pbc_real drive = 0;
    UNROLLED for (int i = 0; i < m; i++) {
        drive = term(drive, p->along[i], u[i]);
    }
    return drive;
}

INLINE void resting_duties(pbc_real *u, const protection *p, pbc_real v_out, pbc_real v_in, int m)
{
    idle_duties(u, p->idle_duty, v_out, v_in, p->low, p->high, m);
}

INLINE int trip(pbc_supervisor *s, int fault)
{
    s->state = fault > PBC_INPUT_OVER_VOLTAGE ? PBC_FAULT : PBC_OFF;
    s->fault = fault;
    s->gates = false;
    s->steps = 0;
    return HALT;
}

INLINE int input_fault(pbc_real v_in, const pbc_real window[2])
{
    return v_in < window[0] ? PBC_INPUT_UNDER_VOLTAGE : v_in > window[1] ? PBC_INPUT_OVER_VOLTAGE : PBC_NO_FAULT;
}

INLINE pbc_real under_voltage_level(const protection *p, pbc_real reference)
{
    return larger(reference - p->dip, LOWEST_TRIP * reference - POWER_GOOD_BAND * p->dip);
}

/* An output above a new reference may stay there for want of a load, but not rise. */
INLINE void take_reference(pbc_supervisor *s, const protection *p, pbc_real v, pbc_real reference)
{
    s->reference = reference;
    s->band = POWER_GOOD_BAND * larger(reference, p->dip);
    s->floor = under_voltage_level(p, reference);
    s->ceiling = larger(reference + p->rise, smaller(s->ceiling, v + p->rise));
}

INLINE void begin_start(pbc_supervisor *s, const protection *p, pbc_real v, pbc_real reference)
{
    take_reference(s, p, v, reference);
    s->state = PBC_STARTING;
    s->steps = s->good = 0;
}

/* The thresholds follow a reference that moves a little, as with droop, about as fast as the ramp does. One that
   leaves them or the output behind begins a new start. */
INLINE void follow_reference(pbc_supervisor *s, const protection *p, pbc_real v, pbc_real reference, unsigned steps)
{
    const pbc_real lag = reference - s->reference, most = (pbc_real)steps * p->ramp.ease * s->band;
    if (larger(magnitude(lag), s->ceiling - p->rise - reference) > s->band) {
        begin_start(s, p, v, reference);
    } else {
        take_reference(s, p, v, size_of(lag) <= size_of(most) ? reference : s->reference + (lag > 0 ? most : -most));
    }
}

/* With the gates off: wait out a fault, and start once the input and the samples allow it. A start
   from a reading that is still frozen would be a step of the whole output. */
INLINE int await_start(pbc_supervisor *s, const protection *p, pbc_real v, pbc_real v_in, pbc_real reference, bool present)
{
    s->steps += s->steps < p->wait;
    const bool frozen = v == s->reading && (s->fault == PBC_FROZEN_READING || s->fault == PBC_UNEXPLAINED_DUTY);
    if (s->state == PBC_FAULT && (p->wait == 0 || s->steps < p->wait || frozen)) {
        return HALT;
    }
    trip(s, input_fault(v_in, p->input_on));
    if (s->fault != PBC_NO_FAULT || !present) {
        s->fault = s->fault != PBC_NO_FAULT ? s->fault : PBC_MISSING_READING;
        return HALT;
    }
    s->ramp = larger(v, 0);
    s->ceiling = s->ramp + p->rise;
    begin_start(s, p, v, reference);
    s->flux = 0;
    clear_skipped_pulses(s);
    s->limiting = false;
    return START;
}

/* Under a current limit the output may stay low; otherwise it must arrive in time. Returns whether it
   is too late. */
INLINE bool watch_start(pbc_supervisor *s, const protection *p, pbc_real v, pbc_real ramp, unsigned steps)
{
    const pbc_real reference = s->reference;
    if (s->limiting) {
        s->steps = s->good = 0;
    } else if (reference - v > s->band) {
        s->good = 0;
        return (s->steps += steps) > p->longest_start;
    } else if (v - reference > s->band) {
        s->steps = s->good = 0;
        s->ceiling = smaller(s->ceiling, v + p->rise);
    } else if (reference - ramp <= s->band && (s->good += steps) >= p->settling) {
        s->state = PBC_RUNNING;
        s->floor = under_voltage_level(p, reference);
        s->ceiling = reference + p->rise;
        s->reading = 2 * PBC_LARGEST;
    }
    return false;
}

/* The same reading again and again, while the drive has risen by enough to move the output. The drive
   `before` is the last that cannot have answered this reading. It has `moved` if the step before had another. */
INLINE bool is_frozen(pbc_supervisor *s, const protection *p, pbc_real v, bool moved, pbc_real drive, pbc_real before,
    unsigned steps)
{
    if (v != s->reading || moved) {
        s->reading = v;
        s->drive = before;
        s->repeats = 0;
        s->creep = 0;
        return false;
    }
    s->creep = larger(term(s->creep, (pbc_real)steps, drive - s->drive - p->allowed_creep), 0);
    if (s->repeats + 1 < p->repeats) {
        s->repeats += steps > 1 ? 2 : 1; /* this step's, and the last one's */
        return false;
    }
    return s->creep > p->creep;
}

/* Volt-seconds. Drive beyond what the measured output needs at the worst corner goes into the
   inductors. More than they hold in any normal transient is a short or an open wire, and no current need show it. */
INLINE bool exceeds_volt_seconds(pbc_supervisor *s, const protection *p, pbc_real v, pbc_real v_in, pbc_real drive)
{
    const long entry = (long)(p->per_ratio * v / v_in); /* the trips of v and v_in keep it small */
    const pbc_real flux = s->flux + drive - p->drive[entry < 0 ? 0 : entry < PBC_RATIOS ? entry : PBC_RATIOS - 1];
    if (flux <= 0) {
        s->flux = 0;
        return false;
    }
    s->flux = flux;
    return flux > p->dead_flux && (flux > p->flux || v < p->dead_reading);
}

INLINE int sample_fault(const protection *p, const pbc_real *y, pbc_real v_in)
{
    const pbc_real middle = (p->input_off[0] + p->input_off[1]) / 2; /* one comparison for both ends */
    int fault = size_of(v_in - middle) < size_of(p->input_off[1] - middle) ? PBC_NO_FAULT : input_fault(v_in, p->input_off);
    UNROLLED for (int c = 0; c < p->measurements; c++) {
        if (c != p->output && is_usable(y[c]) && magnitude(y[c]) > p->over_current[c]) {
            fault = PBC_OVER_CURRENT;
        }
    }
    return fault;
}

/* The trips that cannot wait. It takes the samples, of which v_out's has the size v unless it has been
   `missed` so many times in a row; and the last drive. */
INLINE int guard_step(pbc_supervisor *s, const protection *p, const pbc_real *y, pbc_real v, unsigned missed,
    pbc_real v_in, pbc_real drive, pbc_real reference)
{
    if (s->enabled != 1) {
        if (s->enabled > 1) {
            s->enabled = 1;
        }
        return trip(s, PBC_NO_FAULT);
    }
    const bool running = s->state == PBC_RUNNING;
    if (!running && s->state != PBC_STARTING) {
        return await_start(s, p, v, v_in, reference, !missed);
    }
    const int fault = sample_fault(p, y, v_in);
    if (fault != PBC_NO_FAULT) {
        return trip(s, fault);
    }
    if (missed) {
        return missed > p->patience ? trip(s, PBC_MISSING_READING) : RUN;
    }
    if (v > s->ceiling) {
        return trip(s, PBC_OVER_VOLTAGE);
    }
    if (exceeds_volt_seconds(s, p, v, v_in, running ? drive : drive - p->charging)) {
        return trip(s, PBC_UNEXPLAINED_DUTY);
    }
    if (running && v < s->floor) { /* a limit that has only just been met does not explain it */
        return trip(s, PBC_UNDER_VOLTAGE);
    }
    if (running && s->limiting) {
        s->state = PBC_STARTING;
    }
    return RUN;
}

/* The checks that can wait, and run once in so many steps: the start, the reference and a frozen reading. */
INLINE int slow_checks(pbc_supervisor *s, const protection *p, pbc_real v, bool moved, pbc_real drive, pbc_real before,
    pbc_real reference, pbc_real ramp, unsigned steps)
{
    if (reference != s->reference) {
        follow_reference(s, p, v, reference, steps);
    }
    if (s->state == PBC_RUNNING) {
        return is_frozen(s, p, v, moved, drive, before, steps) ? trip(s, PBC_FROZEN_READING) : RUN;
    }
    return watch_start(s, p, v, ramp, steps) ? trip(s, PBC_UNDER_VOLTAGE) : RUN;
}

/* All the checks, for a law that has none of its own: a number that no converter could give would throw its
   observer off. `ramp` is the output that the law aims at just now. */
INLINE int supervise(pbc_supervisor *s, const protection *p, const pbc_real *y, pbc_real v_in, pbc_real drive,
    pbc_real reference, pbc_real ramp)
{
    const pbc_real v = p->sign * y[p->output];
    s->v_in = is_usable(v_in) ? v_in : s->v_in;
    s->missed = size_of(v) <= size_of(p->largest) ? 0 : is_usable(v) || s->missed > p->patience ? p->patience + 1 : s->missed + 1;
    const int action = guard_step(s, p, y, v, s->missed, s->v_in, drive, p->sign * reference);
    return action == RUN && !s->missed
        ? slow_checks(s, p, v, false, drive, drive, p->sign * reference, p->sign * ramp, 1) : action;
}

/* Keep the duties u from taking a current past its limits; returns whether that changed any. */
INLINE bool limit_current(
    pbc_real *u, current_forecast *i, pbc_supervisor *s, const protection *p, int which, pbc_real most, int m)
{
    const limited_current *l = p->limits + which;
    bool changed = false;
    UNROLLED for (int j = m - 1; j >= 0; j--) { /* each duty does what the last has left */
        const pbc_real projected = term(i->current, 1 / APPROACH, i->change);
        const bool above = projected > most;
        if (l->pull[j] != 0 && (above || projected < s->least[which])) {
            const pbc_real slope = larger(l->pull[j] * i->per_duty[j], l->least_swing);
            const pbc_real drive = drive_towards(above ? most : s->least[which], i->current, i->change, slope, l->pull[j] * u[j]);
            const pbc_real limited = clip(l->pull[j] * drive, p->low, p->high);
            i->change += (limited - u[j]) * i->per_duty[j];
            u[j] = limited;
            s->limiting |= above;
            changed = true;
        }
    }
    return changed;
}

/* Set the gates, and the duties to apply. With a delay, the gates stay off in the `first` step of a start.
   A pulse under the least on-time is skipped, and made up for later. One at the lowest duty is skipped too,
   if the output is above its reference. */
INLINE void set_gates(pbc_supervisor *s, const protection *p, pbc_real *u, pbc_real v_out, bool first, int m)
{
    bool shortest = p->low > 0 && p->sign * v_out > s->reference;
    UNROLLED for (int i = 0; i < m; i++) {
        shortest = shortest && p->along[i] > 0 && u[i] <= p->low;
        if (p->least_duty > 0 && u[i] < p->least_duty) {
            s->skipped[i] += u[i];
            u[i] = s->skipped[i] >= p->least_duty ? p->least_duty : 0;
            s->skipped[i] -= u[i];
        }
    }
    s->gates = !first && !shortest;
}
