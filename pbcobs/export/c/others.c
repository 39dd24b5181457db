bool pbc_set_other_reference(pbc_state *s, int which, pbc_real value)
{
    if (which < FIRST_OTHER || which >= PBC_DUTIES || !is_usable(value)) {
        return false;
    }
#if PBC_LEARNS
    COMMANDED(s)->law.held[which] = value;
#else
    COMMANDED(s)->target.held[which] = value;
    for (int k = 0; k < 32 * !PBC_PROTECTED; k++) {
        move_target(s);
    }
#endif
    return true;
}
