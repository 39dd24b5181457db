/* The PI-PBC's rarer forms, as the kernel calls them. */
#pragma once
#include "../pipeline.h"

void follow_rule(pbc_target *target, const shared_steady *steady, double conductance, double v_in, int n, int m);
void couple(double *u, pbc_pi *c, const pi_gains *g, const double *gains, const double *coupling,
    const pbc_target *t, const double *z, int n, int m);
