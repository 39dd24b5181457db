#pragma once

/* ---- The constants of the *frame*, the part of a step that does not depend on the control law

   Times are in steps. synthesis/frame.py works them out. */

typedef struct {
    pbc_real v_in, ratio; /* below this input, the most output for each volt of it */
    pbc_real slope;       /* what each volt above it adds */
    pbc_real least;       /* V: with less, a returning input would rush in whatever the duty */
} fold_back;

typedef struct {
    pbc_real v_in, per_volt; /* the lowest that is to be held; and the share of the limit that a volt above it adds */
    pbc_real most;           /* the current that stands for no limit; zero if it is no charger */
} weak_source;

typedef struct {
    int measurements, output;
    unsigned slices;                  /* a power of 2: what is slow is done once in so many steps */
    unsigned patience;                /* the missing samples in a row that it runs on through */
    pbc_real sign;                    /* of the output */
    pbc_real largest, leap;           /* its largest plausible sample, and change in a step, V */
    pbc_real v_in;                    /* until it is measured */
    pbc_real low, high;               /* of a duty */
    pbc_real least_drive[PBC_DUTIES]; /* the duties that give the least output */
    pbc_real idle[PBC_STATES * 2], idle_duty[PBC_DUTIES * 4]; /* the pre-bias, as soft_start.h uses it */
    soft_start ramp;
    fold_back fold;
    weak_source source;
} framing;

typedef struct { /* a step's samples, once checked */
    const pbc_real *y;
    pbc_real v_out, v_in; /* the last that were believed */
    pbc_real last_v_out;  /* the one before that */
    pbc_real guarded_v_in; /* the input that the supervisor judges by */
    unsigned missed;      /* samples of v_out in a row; 0 if this step has one */
} samples;

/* Slow work is cut into *slices*, of which each step runs one. A *round* is one turn of them all. */
enum { WATCH_SLICE, RAMP_SLICE, LAW_SLICES }; /* the law's own go on from the last */

INLINE void reset_frame(pbc_frame *f, const framing *k, int m)
{
    UNROLLED for (int i = 0; i < m; i++) {
        f->duty[i] = k->least_drive[i];
    }
    f->ramp = f->slope = f->v_out = f->watched = f->withheld = 0;
    f->v_in = k->v_in;
    f->missed = 1; /* so the first sample is compared with none */
    f->status = 0;
    f->started = false;
}
