/* The parts that are plain C, so that they export as they are. This is all that Cython sees of them, so
   their structs can change without it. structs.py fills their constants and reads their memory. */
#pragma once
#include <stdbool.h>
#include <stddef.h>

enum { NO_PART, DESIGNED_OBSERVER, DESIGNED_LAW, LEARNER, LEARNING_LAW, SUPERVISOR };

typedef struct {
    const void *constants;
    void *memory;
    size_t size, room;  /* the bytes of that which last, and with its scratch */
    size_t estimate_at; /* where an observer has its estimate in it */
    int kind, n, m;
    int measurements; /* that it reads */
} part;

typedef struct {
    const double *values; /* their logarithms */
    double load, line;    /* beyond the model's own */
    int value_count, identified, finds_line;
} learner_report;

typedef struct {
    const double *duty;
    double reference, ramp, line; /* the last is what it adds to a v_in that is not measured */
    unsigned status;
    int reachable;
} law_report;

typedef struct {
    int state, fault, gates, power_good, enabled;
} supervisor_report;

typedef struct { /* one step of a law in Cython under a supervisor */
    double v_out, drive, ramp; /* the sample, the last drive, and the reference for this step */
    int halts, starts;
} supervised_step;

/* parts/access.c, which every module has. `measure_part` refuses constants of another size. */
bool measure_part(part *, size_t constants_size);
void mend_part(const part *);
void set_part_references(const part *law, const double *references);
learner_report report_learner(const part *);
law_report report_law(const part *);
supervisor_report report_supervisor(const part *);
void supervisor_reset(const part *);
void supervisor_enable(const part *, bool on);

/* Each folder's kernel.c. A `guard` may be NO_PART, and v_in is NaN unless it is measured. */
void designed_reset_observer(const part *);
void designed_reset_law(const part *);
void designed_update(const part *, const double *y);
void designed_predict(const part *, double u, double v_in);
double designed_load(const part *);
double designed_regulate(const part *law, const part *observer, const part *guard, const double *y,
    double v_in, double last_v_in, bool delay, double *sampled);

void adaptive_start(const part *, bool forget);
void adaptive_mend(const part *);
void adaptive_update(const part *, const double *y);
void adaptive_predict(const part *, const double *u, double v_in, double h);
bool adaptive_study(const part *);
const double *passivity_tables(const part *law, const part *observer, int set, bool delay);
void passivity_reset(const part *);
void passivity_regulate(const part *law, const part *observer, const part *guard, const double *y,
    double v_in, bool delay, double *sampled, double *duty);

supervised_step supervisor_begin(
    const part *, double *u, const double *y, double v_in, double last_v_in, double reference);
void supervisor_start(const part *, double *z, const double *u, double v_out, double v_in, bool gently);
bool supervisor_limit(const part *, double *u, const double *z, const double *sampled, const double *y,
    double v_in, bool gently);
void supervisor_end(const part *, const supervised_step *, double reference, bool delay);
