/* The designed regulator as the kernel builds it. */
#pragma once
#include "../protection/kernel.h"

enum { DEGREE = 7, DIODES = 4, LIMITS = 4, SCHEDULE = 33 };

#include "../frame/memory.h"
#include "../frame/constants.h"
#include "memory.h"
#include "constants.h"
