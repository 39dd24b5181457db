# The base class of the controllers.
from libc.string cimport memcpy

from .law.core cimport Law, SharedSteady, can_move, reference_of, set_references
from .passivity.declarations cimport passivity
from .protection.declarations cimport PBC_OFF, enable, protection, reset_supervisor
from .algebra.linalg cimport MAX_DUTIES, MAX_STATES, fill, padded
from .sampling.period cimport BATCH, port_at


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

    def _install(self, DesignTables tables not None, double reference):
        """Become a designed regulator's law."""
        if self.law.m:
            raise RuntimeError("a controller is initialised once; call reset() or make another")
        self.owned.append(tables)
        self.law.designed, self.law.n, self.law.m = tables.d, tables.n, 1
        self._clear()
        self._set_references(reference)
        self.status = READY

    def _install_passivity(self, constants, int n, int m, references):
        """Become the law of a regulator that learns."""
        if self.law.m:
            raise RuntimeError("a controller is initialised once; call reset() or make another")
        self.owned.append(constants)
        self.law.learning = <const passivity*>address_of(constants, sizeof(passivity))
        check_sizes(n, m)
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
        self.owned += original.owned[1:]
        self.aimed, self.status = original.aimed, READY

    def _aim(self, target, curve):
        """Set the target, and the curve or the rule that it moves by; None if it stays."""
        cdef list owned = []
        cdef int n = self.law.n, width = (3 * padded(n) + 4 + BATCH - 1) // BATCH * BATCH
        cdef const double* table = NULL
        cdef const SharedSteady* shared = NULL
        if isinstance(curve, structs.Constants):
            owned.append(curve)
            shared = <const SharedSteady*>address_of(curve, sizeof(SharedSteady))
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
        """Move the target along its curve until it rests."""
        cdef int _
        for _ in range(32 if can_move(self.law) else 0):
            move_target(self.law, conductance, v_in)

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
        self.law.protection = NULL
        if constants is not None:
            self.owned.append(constants)
            self.law.protection = <const protection*>address_of(constants, sizeof(protection))
            reset_supervisor(&self.law.supervisor, self.law.protection)

    def _enable(self, bint on):
        enable(&self.law.supervisor, on)

    @property
    def _supervision(self):
        """The supervisor's state and fault, and whether the gates are on."""
        if self.law.protection == NULL:
            return 0, 0, True
        if self.law.supervisor.enabled != 1:  # which the next step will see
            return PBC_OFF, 0, False
        return self.law.supervisor.state, self.law.supervisor.fault, self.law.supervisor.gates != 0

    def _clear(self):
        reset_law(self.law)

    @property
    def _reference(self):
        return reference_of(self.law)

    @property
    def _conditions(self):
        """The status bits of a designed law."""
        return self.law.compensator.status | self.law.passive.status

    @property
    def _centre(self):
        """u*"""
        return new_vector(self.law.target.duty, self.law.m)

    @property
    def _estimates(self):
        """The load's conductance and the v_in that the target is for."""
        return self.law.target.conductance, self.law.target.v_in
