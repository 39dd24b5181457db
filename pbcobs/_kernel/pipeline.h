/* The stages that the kernel inlines, and that an export shares with it. */
#pragma once
#include "platform.h"

#include "sampling/exponential.h"
#include "observer/memory.h"
#include "observer/regression.h"
#include "observer/identification.h"
#include "observer/windows.h"
#include "law/memory.h"
#include "law/target.h"
#include "law/pi_pbc.h"
#include "observer/stand_in.h"
