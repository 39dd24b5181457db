# What an object has learned, by name and in the model's own shapes. This is all that copies,
# pickles and python-control see of the structs, so their layout is free to change.
from .designed.declarations cimport pbc_compensator, pbc_model
from .observer.regression cimport Regression
from .algebra.linalg cimport padded
from .observer.core cimport EMULATOR, KALMAN, TRACKING, Memory, unknown_count
from .observer.windows cimport Tracker


cdef view(cnp.ndarray block, void* data, tuple shape=(), strides=None, dtype=float):
    """An array over a part of a struct that lives in `block`."""
    return np.ndarray(shape, dtype, block, <char*>data - <char*>cnp.PyArray_DATA(block), strides)


cdef matrix_view(cnp.ndarray block, double* data, int rows, int columns):
    return view(block, data, (rows, columns), (8, 8 * padded(rows)))


cdef dict regression_views(cnp.ndarray block, Regression* r, int n, int size, str suffix):
    return {
        f"xi{suffix}": view(block, r.xi, (n,)),
        f"Phi{suffix}": matrix_view(block, r.Phi, n, size),
        f"Omega{suffix}": matrix_view(block, r.Omega, size, size),
        f"Y{suffix}": view(block, r.Y, (size,)),
    }


cdef dict tracker_views(cnp.ndarray block, Memory* s, int n, int size):
    cdef Tracker* t = &s.tracker
    return {
        **regression_views(block, s.bank, n, size, "_0"),
        **regression_views(block, s.bank + 1, n, size, "_1"),
        "energy": view(block, &s.bank[0].energy, (2,), (sizeof(Regression),)),
        "samples": view(block, &s.bank[0].samples, (2,), (sizeof(Regression),)),
        "anchored": view(block, t.anchored, (2, 2)),
        "older": view(block, &t.older, (), None, np.intc),
        "windows_done": view(block, &t.windows_done, (), None, np.intc),
        "discontinuous": view(block, &t.discontinuous, (), None, np.intc),
        "age": view(block, &t.age),
        "estimate": view(block, t.estimate, (n,)),
        "port": view(block, t.port, (n,)),
        "residual": view(block, &t.residual),
        "parameters": view(block, t.parameters.value, (2,)),
        "prior_mean": view(block, t.parameters.prior_mean, (2,)),
        "prior_variance": view(block, t.parameters.prior_variance, (2,)),
        "noise_variance": view(block, &t.parameters.noise_variance),
        "identified": view(block, &t.parameters.identified, (), None, np.intc),
        "mismatch_count": view(block, &t.parameters.mismatch_count, (), None, np.intc),
        "substituted": view(block, &t.parameters.substituted, (), None, np.intc),
        "hold_off": view(block, &t.parameters.hold_off, (), None, np.intc),
        "rejected_v_in": view(block, &t.parameters.rejected_v_in, ()),
    }


cdef dict model_views(cnp.ndarray block, pbc_model* model, int n):
    return {
        "z": view(block, model.z, (n,)),
        "load": view(block, &model.load),
        "model_v_in": view(block, &model.v_in),
    }


cdef dict compensator_views(cnp.ndarray block, pbc_compensator* c, int n):
    return model_views(block, &c.model, n) | {
        "reference": view(block, &c.reference),
        "ramp": view(block, &c.ramp),
        "offset": view(block, &c.offset),
        "mean_offset": view(block, &c.mean_offset),
        "base": view(block, &c.base),
        "damping": view(block, &c.damping),
        "last_error": view(block, &c.last_error),
        "last_v_in": view(block, &c.last_v_in),
        "duty": view(block, &c.duty),
        "volt_seconds": view(block, &c.volt_seconds),
        "v_in_bound": view(block, &c.v_in_bound),
        "missed": view(block, &c.missed, (), None, np.uintc),
        "status": view(block, &c.status, (), None, np.uintc),
        "started": view(block, &c.started, (), None, np.intc),
        "open_wire": view(block, &c.open_wire, (), None, np.intc),
    }


cdef dict observer_views(Observer observer):
    cdef cnp.ndarray block = observer.owned[0]
    cdef Core* o = observer.core
    cdef Memory* s = &o.memory
    cdef int n = o.period.n
    observer.check()
    if o.tuning.kind == DESIGNED:
        return model_views(block, &s.designed.model, n) | {
            "v_in": view(block, &s.v_in),
            "mean_duty": view(block, &s.designed.mean_duty),
            "last_duty": view(block, &s.designed.last_duty),
            "started": view(block, &s.designed.started, (), None, np.intc),
        }
    cdef dict views = {
        "switches": view(block, s.switches, (o.period.m,)),
        "v_in": view(block, &s.v_in),
        "interval": view(block, &s.interval),
        "drift": view(block, &s.drift),
        "converged_at": view(block, &s.converged_at),
        "steps": view(block, &s.steps, (), None, np.longlong),
        "blind": view(block, &s.blind, (), None, np.intc),
    }
    if o.tuning.kind == ADAPTIVE:
        *_, tuning, block = observer.owned
        learner = view(block, o.learner, (learner_size(o, False),), None, np.uint8)
        return views | tuning.views(learner, POOL_AT)
    if o.tuning.kind == TRACKING:
        return views | tracker_views(block, s, n, n + unknown_count(o))
    views["xi"] = view(block, s.bank[0].xi, (n,))
    if o.tuning.kind == KALMAN:
        views["covariance"] = matrix_view(block, s.covariance, n, n)
    elif o.tuning.kind != EMULATOR:
        views |= regression_views(block, s.bank, n, n, "") | {
            "theta": view(block, s.bank[0].theta, (n,)),
            "learned": view(block, &s.bank[0].learned),
            "keep": view(block, &s.keep),
            "weight": view(block, &s.weight),
            "faded": view(block, &s.faded, (), None, np.intc),
        }
    return views


cdef dict controller_views(Controller controller):
    cdef cnp.ndarray block = controller.owned[0]
    cdef Law* c = controller.law
    controller.check()
    if c.designed != NULL:
        return compensator_views(block, &c.compensator, c.n)
    if c.learning != NULL:
        return structs.flattened(view(block, &c.passive, (), None, structs.struct("pbc_passivity")))
    cdef dict views = {
        "reference": view(block, &c.target.reference),
        "integral": view(block, c.pi.integral, (c.m,)),
    }
    if c.n == 0:
        return views | {"duty": view(block, &c.duty)}
    return views | {
        "state": view(block, c.target.state, (c.n,)),
        "duty": view(block, c.target.duty, (c.m,)),
        "ahead": matrix_view(block, c.pi.ahead, c.n, c.n),
        "conductance": view(block, &c.target.conductance),
        "v_in": view(block, &c.target.v_in),
        "output": view(block, &c.target.output),
        "x": view(block, &c.target.x),
        "lightest": view(block, &c.target.lightest),
        "reachable": view(block, &c.target.reachable),
    }


cdef dict supervisor_views(Controller controller):
    if controller.law.protection == NULL:
        return {}
    layout = structs.struct("pbc_supervisor")
    record = view(controller.owned[0], &controller.law.supervisor, (), None, layout)
    return structs.flattened(record, "supervisor.")


cdef dict regulator_views(Regulator regulator):
    cdef Loop* loop = regulator.loop
    regulator.check()
    cdef const Period* period = &regulator._observer.core.period
    return {
        "estimate": view(regulator.owned[0], loop.estimate, (period.n,)),
        "duty": view(regulator.owned[0], loop.duty, (period.m,)),
        "started": view(regulator.owned[0], &loop.started, (), None, np.intc),
        "measuring": view(regulator.owned[0], &loop.measuring, (), None, np.intc),
    }


cdef dict views_of(subject):
    if isinstance(subject, Observer):
        return observer_views(subject)
    if isinstance(subject, Controller):
        return controller_views(subject) | supervisor_views(subject)
    return regulator_views(<Regulator?>subject)


def live_memory(subject not None):
    """As `memory`, but arrays that change with the subject."""
    return views_of(subject)


def memory(subject not None):
    """Copies of all that an observer, a controller or a regulator changes as it runs."""
    return {name: values.copy() for name, values in views_of(subject).items()}


def restore(subject not None, memory):
    """Put back what `memory` returned, here or for an object of the same design."""
    try:
        for name, values in views_of(subject).items():
            values[...] = memory[name]
    finally:
        if isinstance(subject, Observer):
            mend_observer((<Observer>subject).core)
        elif isinstance(subject, Controller):
            mend_controller((<Controller>subject).law)


def snapshot(Observer observer not None):
    """An observer's memory as bytes: quicker, but only for this process."""
    cdef const Core* o = observer.core
    cdef bytes own = (<char*>&o.memory)[:sizeof(Memory)]
    return own if o.learner == NULL else own + (<char*>o.learner)[:learner_size(o, False)]


def rewind(Observer observer not None, bytes snapshot not None):
    if len(snapshot) != sizeof(Memory) + learner_size(observer.core, False):
        raise ValueError("this is not the memory of an observer")
    memcpy(&observer.core.memory, <const char*>snapshot, sizeof(Memory))
    if observer.core.learner != NULL:
        memcpy(
            observer.core.learner, <const char*>snapshot + sizeof(Memory),
            len(snapshot) - sizeof(Memory),
        )
