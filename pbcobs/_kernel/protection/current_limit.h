/* ---- Current limits */

#define APPROACH REAL(0.3) /* the share of its distance to a limit that a current may close in a step */

typedef struct { /* of a limited current, under some duties */
    pbc_real current, change;      /* at the start of their step, and in it */
    pbc_real per_duty[PBC_DUTIES]; /* what a unit more of each adds to that change */
} current_forecast;

/* The drive that brings a current to a bound gently. Under the present drive it changes by so much
   in a step, and by `per_duty` more for each unit of drive. */
INLINE pbc_real drive_towards(pbc_real bound, pbc_real current, pbc_real change, pbc_real per_duty, pbc_real drive)
{
    return drive + (APPROACH * (bound - current) - change) / per_duty;
}
