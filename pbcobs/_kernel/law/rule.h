/* ---- What picks one steady state out of the many that several duties have

   Each reference is a row on the mean state, on 1 and on the current injected at the load, in m + 1
   terms that are affine in the duties. The first leads: one duty moves it. The others tell how the
   duties share the work. They are the user's, or else converter/sharing.py has found them in the
   topology's own rule, with a table of their values if those are not constant. */

typedef struct {
    int lead;                /* the duty that the search moves; the others follow */
    int by_output;           /* whether the first row is v_out's */
    pbc_real sign, rising;   /* of the first row's value, and of that size against the leading duty */
    pbc_real flattest, v_in; /* its least slope for each volt of input, and the nominal input */
    pbc_real low, high;      /* of a duty */
    /* A duty that its rule parks at a limit counts on beyond it, so the others take over the work. */
    pbc_real least[PBC_DUTIES], most[PBC_DUTIES];
    pbc_real conductance; /* of the model's own load */
    /* The table's axes are the load's conductance, v_in, and the output over v_in. Each is even in
       x / (x + usual), which goes from 1/2 - span to 1/2 + span. */
    int points[3];
    pbc_real usual[3], span[3];
    const pbc_real *rows, *table;
} sharing;

typedef struct { /* the same, with the model that shared_target.h finds it in */
    sharing rule;
    pbc_real conductance; /* that the target is told for the model's own load; zero if it is told of none */
    int pwm;
    pbc_real shift[PBC_DUTIES];
    const pbc_real *terms; /* the m + 1 terms of the flat map's derivative, times the period */
} shared_steady;
