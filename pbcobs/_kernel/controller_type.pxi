# The base class of the controllers.
from .control cimport Law, aim, classical_pi
from .linalg cimport MAX_DUTIES, MAX_STATES, fill, padded
from .period cimport BATCH, port_at


@cython.auto_pickle(False)
cdef class Controller:
    """The compiled part of a controller."""

    cdef Law* law
    cdef int status
    cdef list owned, aimed

    def __cinit__(self):
        self.owned = []
        self.law = <Law*>reserve(self.owned, sizeof(Law))

    cdef inline int check(self) except -1:
        return 0 if self.status == READY else refuse(self.status)

    def _configure(self, dict gains, int n, coupling, Q):
        if self.law.m:
            raise RuntimeError("a controller is initialised once; call reset() or make another")
        cdef int m = len(coupling)
        check_sizes(n or 1, m)
        self.law.gains = gains
        self.law.coupling = retain(self.owned, coupling, m * port_at(n))
        self.law.Q = retain(self.owned, Q, n * padded(n))
        self.law.n, self.law.m = n, m

    def _aim(self, dict target, ahead, dict curve, table):
        """Set the target, and the curve that it moves on; `table` is None if it stays."""
        cdef list owned = []
        cdef int n = self.law.n, width = (3 * padded(n) + 4 + BATCH - 1) // BATCH * BATCH
        cdef const double* kept_ahead = retain(owned, ahead, n * padded(n))
        cdef const double* kept_table = NULL
        if table is not None and len(table) > 2:
            rows = np.zeros((len(table), width))
            rows[:, :3 * padded(n) + 4] = table
            kept_table = retain(owned, rows, rows.size)
            self.law.curve = {**curve, "degree": len(table) - 1, "width": width}
        self.law.target = target
        self.law.ahead, self.law.table, self.aimed = kept_ahead, kept_table, owned
        if n:
            aim(self.law, n)
        self.status = READY

    def _settle(self, double conductance, double v_in):
        """Move the target along its curve until it rests."""
        cdef int _
        for _ in range(32 if self.law.table != NULL else 0):
            move_target(self.law, conductance, v_in)

    def _step_state(self, state):
        cdef double z[MAX_STATES]
        cdef double u[MAX_DUTIES]
        self.check()
        fill(z, 0, MAX_STATES)
        read_finite("state", state, z, self.law.n)
        control(self.law, z, 0, u)
        return new_duty(u, self.law.m)

    def _step_output(self, v_out):
        cdef double y
        self.check()
        read_samples("v_out", v_out, &y, 1)
        return classical_pi(self.law, y)

    @property
    def _target(self):
        return self.law.target

    @property
    def _memory(self):
        return self.law.memory

    @_memory.setter
    def _memory(self, dict memory not None):
        self.law.memory = memory
