/* The designed regulator as the kernel calls it. */
#pragma once
#include "../protection/kernel.h"

enum { DEGREE = 7, DIODES = 4, LIMITS = 4, SCHEDULE = 33 };

#include "memory.h"
#include "constants.h"

void designed_reset_observer(pbc_observer *o, const design *d, int n);
void designed_reset_law(pbc_compensator *c, const design *d, int n);
void designed_update(pbc_observer *o, const design *d, const double *y, int n);
void designed_predict(pbc_observer *o, const design *d, double u, int n);
double designed_protect(pbc_compensator *c, pbc_observer *o, const design *d, pbc_supervisor *s,
    const protection *p, const double *y, double v_in, bool delay, double *z, int n);
double designed_load(const pbc_observer *o, const design *d, int n);
double designed_regulate(
    pbc_compensator *c, pbc_observer *o, const design *d, const double *y, bool delay, double *z, int n);
