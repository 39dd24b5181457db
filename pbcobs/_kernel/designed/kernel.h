/* The designed regulator as the kernel builds it: in double, for any size. The export puts the
   same files together for one design. */
#ifndef PBCOBS_DESIGNED_H
#define PBCOBS_DESIGNED_H

#include <math.h>
#include <stdbool.h>

typedef double pbc_real;
#define REAL(x) x
#define INLINE static CYTHON_INLINE
#define UNROLLED
#define IS_KNOWN(x) 0
#define BUILTIN(name) __builtin_##name

enum { PBC_STATES = 16, PBC_MEASUREMENTS = 8, DEGREE = 7, DIODES = 4, LIMITS = 4, SCHEDULE = 33 };

INLINE bool is_usable(double x)
{
    return fabs(x) <= 1e12;
}

#define size_of fabs

#include "arithmetic.h"
#include "status.h"
#include "memory.h"
#include "constants.h"
#include "model.h"
#include "observer.h"
#include "compensator.h"
#include "light_load.h"
#include "plausibility.h"
#include "current_limit.h"
#include "soft_start.h"
#include "step.h"
#include "alone.h"

#endif
