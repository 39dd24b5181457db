/* Set the reference PBC_REFERENCE_..., one of those beside v_out, in A or V. Returns false, and changes
   nothing, for any other index. pbc_status tells if it cannot be reached. */
bool pbc_set_other_reference(pbc_state *s, int which, pbc_real value);
