# The base class of the controllers.


@cython.auto_pickle(False)
cdef class Controller:
    """The compiled part of a controller."""

    cdef Law* law
    cdef int status
    cdef list blocks, owned, aimed  # its memory, its constants, and those of its target
    cdef dict views

    def __cinit__(self):
        self.blocks, self.owned = [], []
        self.law = <Law*>reserve(self.blocks, sizeof(Law))

    cdef inline int check(self) except -1:
        return 0 if self.status == READY else refuse(self.status)

    def _configure(self, gains, int n, coupling, Q):
        if self.law.m:
            raise RuntimeError("a controller is initialised once; call reset() or make another")
        cdef int m = len(coupling)
        check_sizes(n or 1, m)
        read_gains(&self.law.gains, gains, m)
        if m > 1 and gains.is_coupled:
            self.law.matrices = retain(self.owned, gains.matrices, 2 * m * m)
        self.law.coupling = retain(self.owned, coupling, m * port_at(n))
        self.law.Q = retain(self.owned, Q, n * padded(n))
        self.law.n, self.law.m = n, m

    def _install(self, constants, int n, int m, references, *, bint learns):
        """Become the law of a designed regulator: the linear one, or the one that `learns`."""
        if self.law.m:
            raise RuntimeError("a controller is initialised once; call reset() or make another")
        check_sizes(n, m)
        self.owned.append(constants)
        kind = LEARNING_LAW if learns else DESIGNED_LAW
        attach(&self.law.own, kind, constants, n, m, self.blocks)
        self.law.n, self.law.m = n, m
        self._clear()
        self._set_references(references)
        self.status = READY

    def _set_references(self, references):
        cdef double row[MAX_DUTIES]
        read_vector("references", references, row, self.law.m)
        set_references(self.law, row)

    def _copy_law(self, Controller original not None):
        """Become the same as another, sharing its constant tables."""
        original.check()
        memcpy(self.law, original.law, sizeof(Law))
        self.owned += original.owned
        detach(&self.law.own, self.blocks)
        detach(&self.law.guard, self.blocks)
        self.aimed, self.views, self.status = original.aimed, None, READY

    def _aim(self, target, curve):
        """Set the target, and the curve or the rule that it moves by; None if it stays."""
        cdef list owned = []
        cdef int n = self.law.n, width = (3 * padded(n) + 4 + BATCH - 1) // BATCH * BATCH
        cdef const double* table = NULL
        cdef const SharedSteady* shared = NULL
        if isinstance(curve, structs.Constants):
            owned.append(curve)
            if curve.record.nbytes != sizeof(SharedSteady):
                raise ValueError(structs.STALE)
            shared = <const SharedSteady*>cnp.PyArray_DATA(<cnp.ndarray?>curve.record)
        elif curve is not None and len(curve.table) > 2:
            rows = np.zeros((len(curve.table), width))
            rows[:, :3 * padded(n) + 4] = curve.table
            table = retain(owned, rows, rows.size)
            read_curve(&self.law.curve, curve, self.law.m)
            self.law.curve.width = width
        self.law.curve.table, self.law.shared, self.aimed = table, shared, owned
        read_target(&self.law.target, target, n, self.law.m)
        self.law.v_in = target.v_in
        aim(self.law)
        self.status = READY

    def _settle(self, double conductance, double v_in):
        settle_target(self.law, conductance, v_in)

    def _look_ahead(self, A):
        """Set A(u*), by which the passive output is predicted."""
        read_matrix(self.law.pi.ahead, A, self.law.n)

    def _step_state(self, state):
        cdef double z[MAX_STATES]
        cdef double u[MAX_DUTIES]
        self.check()
        if self.law.coupling == NULL:
            raise RuntimeError("this law steps only within its Regulator")
        fill(z, 0, MAX_STATES)
        read_finite("state", state, z, self.law.n)
        control(self.law, z, 0, u)
        return new_duty(u, self.law.m)

    def _step_output(self, v_out):
        cdef double y
        self.check()
        read_samples("v_out", v_out, &y, 1)
        return control_output(self.law, y)

    def _protect(self, constants):
        """Put it under a supervisor with these constants, which is off; or under None."""
        self.views = None
        if constants is None:
            self.law.guard.kind = NO_PART  # its memory stays, for a step that is under way
            return
        self.owned.append(constants)
        attach(&self.law.guard, SUPERVISOR, constants, self.law.n, self.law.m, self.blocks)
        supervisor_reset(&self.law.guard)

    def _enable(self, bint on):
        if self.law.guard.kind:
            supervisor_enable(&self.law.guard, on)

    @property
    def _supervision(self):
        """The supervisor's state and fault, and whether the gates are on."""
        if not self.law.guard.kind:
            return 0, 0, True
        cdef SupervisorReport s = report_supervisor(&self.law.guard)
        if not s.enabled:  # which the next step will see
            return 0, 0, False
        return s.state, s.fault, s.gates

    def _clear(self):
        reset_law(self.law)

    @property
    def _reference(self):
        return reference_of(self.law)

    @property
    def _conditions(self):
        """The status bits of a designed law."""
        return report_law(&self.law.own).status if self.law.own.kind else 0

    @property
    def _centre(self):
        """u*"""
        return new_vector(self.law.target.duty, self.law.m)

    @property
    def _estimates(self):
        """The load's conductance and the v_in that the target is for."""
        return self.law.target.conductance, self.law.target.v_in


def bare_copy(Controller original not None):
    """A copy of the compiled part alone, which is enough for a loop that gives it no commands."""
    cdef Controller twin = Controller()
    twin._copy_law(original)
    return twin
