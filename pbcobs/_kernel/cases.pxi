# The cases of a sweep: closed loops that keep their figures, and run WIDTH at a time.
#
# Each has a plant of its own. The paper's regulator runs with a case in each lane. The others
# branch on their samples, so their cases take turns, which fills the waits of one with the next.
from libc.math cimport NAN

from . cimport wide, wide_linalg
from .abreast cimport (
    Abreast, enter, enter_law, filter_channel, leave, note_convergence, predict_abreast, take,
)
from .linalg cimport dot
from .observer cimport DREM, TIDY
from .scores cimport Scores, estimation_error, score_output, score_states
from .sensor cimport MAX_ROW, sensor_row
from .wide_linalg cimport WIDTH


cdef struct Group:
    Rig* rigs[4]  # if there are too few, the last is repeated
    Scores* scores[4]
    int size


cdef inline double reference_of(const Law* law) noexcept nogil:
    return law.target.reference if law.designed == NULL else law.compensator.reference


cdef inline void score_step(Scores* s, Rig* r, int n) noexcept nogil:
    """Take the plant through a step, and score it if it is one to keep."""
    cdef const Plant* plant = &r.plant
    cdef double scratch[MAX_ROW]
    cdef const double* C = sensor_row(scratch, &plant.outputs, 0, plant.switches, n)
    cdef double v_out = dot(C, plant.z, n) + C[padded(n)] * plant.port
    if r.wait == 0:
        score_states(s, plant.z, r.loop.estimate, n)
    if actuate(r):
        score_output(s, v_out if plant.period.pwm == AVERAGED else r.mean, reference_of(r.law))


cdef void take_turns(const Group* g) noexcept nogil:
    cdef int i
    for i in range(g.size):
        sense(g.rigs[i], g.rigs[i].plant.period.n)
    for i in range(g.size):
        decide(g.rigs[i])
    for i in range(g.size):
        score_step(g.scores[i], g.rigs[i], g.rigs[i].plant.period.n)


cdef inline bint fits_a_lane(const Rig* r, const Rig* first) noexcept nogil:
    """Whether a loop is the paper's, under way with a fixed target, and in step with the first."""
    cdef const Core* o = r.core
    return (
        o != NULL and o.tuning.kind == DREM and r.law.n == r.plant.period.n
        and r.loop.started and not (r.measuring or r.loop.measuring or o.memory.blind)
        and o.memory.interval == o.period.dt and o.memory.steps == first.core.memory.steps
        and o.period.terms == first.core.period.terms and o.sensor.rows == first.core.sensor.rows
    )


cdef inline void regulate_abreast(Abreast* a, const Group* g, int periods, int n) noexcept nogil:
    """`regulate`, in every lane."""
    cdef const Core* o = a.cores[0]
    cdef double* duties[4]
    cdef double y[4]
    cdef wide.real z[MAX_STATES]
    cdef wide.real taken = wide_linalg.constant(0)
    cdef int lane, channel, delay = g.rigs[0].wiring.delay
    for channel in range(o.sensor.p):
        for lane in range(WIDTH):
            y[lane] = g.rigs[lane].y[channel]
        taken = wide_linalg.larger(taken, filter_channel(a, channel, wide_linalg.load(y), n))
    wide.drem(&a.regression, o.tuning.gamma * o.period.dt * taken, o.tuning.floor, n)
    note_convergence(a, periods)
    wide.finite_time_estimate(z, &a.regression, o.tuning.mu, n)
    for lane in range(WIDTH):
        duties[lane] = g.rigs[lane].applied
        if g.scores[0].rows >= g.scores[0].tail:
            take(g.rigs[lane].loop.estimate, lane, z, n)
    if not delay:
        wide.pi_pbc(&a.law, z, a.duty, n)
    predict_abreast(a, duties, n)
    if delay:
        wide.finite_time_estimate(z, &a.regression, o.tuning.mu, n)
        wide.pi_pbc(&a.law, z, a.duty, n)


cdef inline void steps_abreast(Abreast* a, const Group* g, int count, int n) noexcept nogil:
    cdef int k, i
    for k in range(count):
        for i in range(g.size):
            sense(g.rigs[i], n)
        regulate_abreast(a, g, k, n)
        for i in range(g.size):
            score_step(g.scores[i], g.rigs[i], n)


cdef void run_abreast(Abreast* a, const Group* g, int count) noexcept nogil:
    cdef int lane, n = g.rigs[0].law.n
    for lane in range(WIDTH):
        enter(a, lane, g.rigs[lane].core, g.rigs[lane].law, g.rigs[lane].loop.duty)
    if n == 4:
        steps_abreast(a, g, count, 4)
    elif n == 2:
        steps_abreast(a, g, count, 2)
    else:
        steps_abreast(a, g, count, n)
    for lane in range(g.size):
        leave(a, lane, g.rigs[lane].law, g.rigs[lane].loop.duty, count)


cdef void run_group(Abreast* a, const Group* g, Py_ssize_t count) noexcept nogil:
    cdef bint abreast = False
    cdef int lane, stretch
    while count > 0 and not abreast:
        take_turns(g)
        count -= 1
        abreast = WIDTH > 1
        for lane in range(WIDTH):
            abreast = abreast and fits_a_lane(g.rigs[lane], g.rigs[0])
    for lane in range(WIDTH if abreast else 0):
        enter_law(&a.law, lane, g.rigs[lane].law)
    while WIDTH > 1 and count > 0:
        stretch = min(count, TIDY - g.rigs[0].core.memory.steps % TIDY)
        run_abreast(a, g, stretch)
        count -= stretch


@cython.final
@cython.auto_pickle(False)
cdef class Case(ClosedLoop):
    """A closed loop, and its `figures`."""

    cdef Scores scores

    def __cinit__(self, controller, setup, errors, plant):
        cdef int i, estimates = 0 if self.rig.core == NULL else self.rig.core.period.n
        for i in range(self.rig.plant.period.n):
            self.scores.estimated_by[i] = min(setup.estimated_by[i], estimates - 1)
        self.scores.reference, self.scores.tail = NAN, self.rows - max(self.rows // 10, 1)

    @property
    def figures(self):
        """The row from which it is settled, or None; overshoot, steady and estimation error."""
        cdef const Scores* s = &self.scores
        error = None if self.rig.core == NULL else estimation_error(s, self.rig.plant.period.n)
        return s.settled if s.settled < s.rows else None, s.overshoot, s.steady_error, error


def run_cases(list cases not None, Py_ssize_t count):
    """Run `count` steps of each case without the GIL. They must have one observer and one delay."""
    cdef list owned = []
    cdef Py_ssize_t k, total = len(cases), groups = (total + WIDTH - 1) // WIDTH
    cdef Abreast* lanes = <Abreast*>reserve(owned, sizeof(Abreast))
    cdef Group* group = <Group*>reserve(owned, groups * sizeof(Group))
    cdef Case case
    for k in range(groups * WIDTH):
        case = cases[min(k, total - 1)]
        group[k // WIDTH].rigs[k % WIDTH] = case.rig
        group[k // WIDTH].scores[k % WIDTH] = &case.scores
        if k < total:
            case.allow(count)
            group[k // WIDTH].size += 1
    with nogil:
        for k in range(groups):
            run_group(lanes, group + k, count)
