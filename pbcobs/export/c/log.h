/* ---- The log: a ring of the last PBC_LOG steps. pbc_step may interrupt any of its functions. */

/* Empty it, and record until `after` steps from the next new fault or trigger; at least one. pbc_init
   does this with a quarter of the ring. To capture a start, give PBC_LOG and trigger at once. */
void pbc_log_arm(pbc_state *s, uint32_t after);

/* Start that count, as a fault does. */
void pbc_log_trigger(pbc_state *s);

/* Stop at once, also if pbc_step is no longer called. */
void pbc_log_stop(pbc_state *s);

bool pbc_log_stopped(const pbc_state *s);

/* Write line k of the dump that pbcobs.read_recording reads, with its "\r\n" and a final zero. Go
   from k = 0, at any pace. Returns false past the last line, and until the log has stopped. */
bool pbc_log_line(pbc_state *s, uint32_t k, char line[PBC_LOG_LINE]);
