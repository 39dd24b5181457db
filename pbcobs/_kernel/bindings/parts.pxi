# Giving a part in plain C its constants, from structs.py, and its memory.


cdef int attach(Part* part, int kind, constants, int n, int m, list blocks) except -1:
    """The caller keeps the constants alive. The memory is new, and lives as long as `blocks`."""
    cdef cnp.ndarray record = constants.record
    cdef Part new = Part(cnp.PyArray_DATA(record), NULL, 0, 0, 0, kind, n, m, 0)
    if not measure_part(&new, record.nbytes):
        raise ValueError(structs.STALE)
    new.memory = reserve(blocks, new.room)
    part[0] = new
    return 0


cdef int detach(Part* part, list blocks) except -1:
    """Give the copy of a part a memory of its own."""
    if part.kind:
        part.memory = memcpy(reserve(blocks, part.room), part.memory, part.size)
    return 0


def tables_of(law, learner, bint fast, bint delay):
    """Return a set of tables for the nominal board, from the constants of a law and its learner."""
    cdef Part own, other
    cdef list blocks = []
    n, m, _ = learner.record["sizes"].item()
    attach(&own, LEARNING_LAW, law, n, m, blocks)
    attach(&other, LEARNER, learner, n, m, blocks)
    return new_vector(tables_for(&own, &other, fast, delay), law.record["at"]["size"])
