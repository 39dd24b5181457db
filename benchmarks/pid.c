/* The trial's PID for a buck, with its feed-forward, soft start and anti-windup, to be counted as
   the exports are. Its gains come from pbc.h. */
#include "pbc.h"

void pbc_init(pbc_state *s)
{
    s->ramp = s->integral = s->filtered = s->last_error = 0;
}

float pbc_step(pbc_state *s, float v_out, float v_in)
{
    const float next = s->ramp + RISE, inverse = 1 / v_in;
    s->ramp = next < REFERENCE ? next : REFERENCE;
    const float error = s->ramp - v_out, integral = s->integral + KI * error;
    s->filtered = POLE * s->filtered + (1 - POLE) * (KP * error + KD * (error - s->last_error));
    s->last_error = error;
    const float asked = (s->ramp + V_IN * (integral + s->filtered)) * inverse;
    const float duty = asked > 0.9f ? 0.9f : asked > 0 ? asked : 0;
    if ((asked - duty) * error <= 0) {
        s->integral = integral;
    }
    if (asked > duty && s->ramp > v_out + REFERENCE / 5) {
        s->ramp = v_out + REFERENCE / 5;
    }
    return duty;
}
