#include "kernel.h"

#include "../algebra/elimination.h"
#include "steady.h"
#include "shared_target.h"
#include "coupled.h"

void follow_rule(pbc_target *target, const shared_steady *steady, double conductance, double v_in, int n, int m)
{
    pursue_rule(target, steady, conductance, v_in, n, m);
}

void couple(double *u, pbc_pi *c, const pi_gains *g, const double *gains, const double *coupling,
    const pbc_target *t, const double *z, int n, int m)
{
    coupled_pi_pbc(u, c, g, gains, coupling, t, z, n, m);
}
