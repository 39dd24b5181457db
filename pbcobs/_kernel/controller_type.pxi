# The base class of the controllers.
from .control cimport Law, aim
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
        check_sizes(n, m)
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
        aim(self.law, self.law.n)
        self.status = READY

    def _step_state(self, state):
        cdef double z[MAX_STATES]
        cdef double u[MAX_DUTIES]
        self.check()
        fill(z, 0, MAX_STATES)
        read_finite("state", state, z, self.law.n)
        control(self.law, z, u)
        return new_duty(u, self.law.m)

    @property
    def _target(self):
        return self.law.target

    @property
    def _integral(self):
        return self.law.integral

    @_integral.setter
    def _integral(self, values):
        self.law.integral = values
