/* The protection as the kernel builds it. */
#pragma once
#include "../parts/parts.h"
#include "../platform.h"
#include "../status.h"

enum { PBC_LIMITS = 4, PBC_RATIOS = 128 };

#include "faults.h"
#include "memory.h"
#include "constants.h"
#include "soft_start.h"
#include "current_limit.h"
#include "supervisor.h"
#include "shaping.h"
