# An object's memory: by the names that views.py gives it, or as bytes.

cdef dict KINDS = {
    ADAPTIVE: "adaptive", DESIGNED: "designed", EMULATOR: "emulator", KALMAN: "kalman",
    TRACKING: "tracking", CONCURRENT: "concurrent",
}


cdef bytes_at(list blocks, void* data, cnp.npy_intp size):
    """An array over some memory in `blocks`, which it keeps alive."""
    cdef cnp.ndarray array = cnp.PyArray_SimpleNewFromData(1, &size, cnp.NPY_UINT8, data)
    cnp.set_array_base(array, blocks)
    return array


cdef dict observer_views(Observer observer):
    cdef Core* o = observer.core
    block, kind = bytes_at(observer.blocks, &o.memory, sizeof(Memory)), o.tuning.kind
    found = views.of_observer(
        block, KINDS.get(kind, "regression"), o.period.n, o.period.m, unknown_count(o)
    )
    if o.tuning.windows.knee:
        found["v_out"] = views.of_whole(block, "observer_memory")["v_out"]
    if not o.own.kind:
        return found
    own = bytes_at(observer.blocks, o.own.memory, o.own.size)
    if kind == DESIGNED:
        return found | views.of_designed(own, "pbc_observer", o.period.n)
    return found | observer.tuning.views(own)


cdef dict controller_views(Controller controller):
    cdef Law* c = controller.law
    cdef list blocks = controller.blocks
    own = bytes_at(blocks, c.own.memory, c.own.size) if c.own.kind else None
    if c.own.kind == DESIGNED_LAW:
        found = views.of_designed(own, "pbc_compensator", c.n)
    elif c.own.kind == LEARNING_LAW:
        found = views.of_framed(own, "pbc_passivity")
    else:
        pi = bytes_at(blocks, &c.pi, sizeof(c.pi))
        found = views.of_law(pi, bytes_at(blocks, &c.target, sizeof(c.target)), c.n, c.m)
        found.setdefault("duty", bytes_at(blocks, &c.duty, sizeof(double)).view(float).reshape(()))
    if c.guard.kind:
        guard = bytes_at(blocks, c.guard.memory, c.guard.size)
        found |= views.of_whole(guard, "pbc_supervisor", "supervisor.")
    return found


cdef dict views_of(subject):
    """They are made once, since the memory never moves."""
    cdef Observer o
    cdef Controller c
    if isinstance(subject, Observer):
        o = subject
        o.check()
        o.views = o.views or observer_views(o)
        return o.views
    if isinstance(subject, Controller):
        c = subject
        c.check()
        c.views = c.views or controller_views(c)
        return c.views
    cdef Regulator r = <Regulator?>subject
    r.check()
    cdef const Period* period = &r._observer.core.period
    r.views = r.views or views.of_regulator(
        bytes_at(r.blocks, r.loop, sizeof(Loop)), period.n, period.m
    )
    return r.views


def live_memory(subject not None):
    """As `memory`, but arrays that change with the subject."""
    return views_of(subject).copy()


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
    return own + (<char*>o.own.memory)[:o.own.size] if o.own.kind else own


def rewind(Observer observer not None, bytes snapshot not None):
    cdef Core* o = observer.core
    if <size_t>len(snapshot) != sizeof(Memory) + (o.own.size if o.own.kind else 0):
        raise ValueError("this is not the memory of an observer")
    memcpy(&o.memory, <const char*>snapshot, sizeof(Memory))
    if o.own.kind:
        memcpy(o.own.memory, <const char*>snapshot + sizeof(Memory), o.own.size)
