# The base class of the controllers.
from .control cimport Law, aim, classical_pi
from .linalg cimport MAX_DUTIES, MAX_STATES, fill, padded
from .period cimport port_at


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

    def _aim(self, dict target, ahead):
        cdef list owned = []
        cdef const double* kept = retain(owned, ahead, self.law.n * padded(self.law.n))
        self.law.target = target
        self.law.ahead = kept
        self.aimed = owned
        if self.law.n:
            aim(self.law, self.law.n)
        self.status = READY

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
