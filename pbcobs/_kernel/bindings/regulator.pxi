# An observer and a controller in one step.
from .law.core cimport Law, explaining_load
from .designed.declarations cimport PBC_UNREACHABLE
from .observer.windows cimport LINE, LOAD, reconsider
from .algebra.linalg cimport MAX_STATES
from .observer.core cimport Core, Memory, estimates_line, measure_line
from .sampling.sensor cimport MAX_ROW, sensor_row


cdef struct Wiring:
    Stages stages
    bint reported  # whether the target moves with what an observer in Python reports
    int channel  # which measurement is v_out, for the classical PI
    bint delay
    bint follows[2]  # whether the target moves with the estimate of each parameter


cdef inline void take_line(Loop* loop, Core* o, double v_in) noexcept nogil:
    if isnan(v_in):
        return
    if not loop.measuring and estimates_line(o) and o.learner == NULL:  # the first sample takes the estimate's place
        o.memory.v_in = o.memory.tracker.parameters.value[LINE]
    loop.measuring = True
    measure_line(o, v_in)


cdef void choose_unknown(Core* o, const Law* law) noexcept nogil:
    cdef double scratch[MAX_ROW]
    cdef Memory* s = &o.memory
    cdef const double* C = sensor_row(scratch, &o.sensor, o.tuning.windows.channel, s.switches, law.n)
    cdef double load = explaining_load(&law.target, &law.curve, s.v_in, law.n)
    reconsider(s.bank, &s.tracker, &o.tuning.windows, C, &law.target, load, s.v_in, law.n)


cdef inline void follow_estimates(
    const Loop* loop, const Wiring* wiring, Law* law, Core* o
) noexcept nogil:
    cdef const double* parameter = &o.memory.tracker.parameters.value[0]
    if law.curve.table == NULL or not (wiring.follows[LOAD] or wiring.follows[LINE] or loop.measuring):
        return
    if wiring.follows[LOAD] and not wiring.follows[LINE] and o.learner == NULL and o.memory.tracker.age == 0:
        choose_unknown(o, law)
    if estimates_line(o):
        law.target.v_in = parameter[LINE]
    elif loop.measuring:
        law.target.v_in = o.memory.v_in
    elif wiring.follows[LOAD]:
        law.target.v_in = law.v_in
    cdef double conductance = parameter[LOAD] if wiring.follows[LOAD] else law.target.conductance
    move_target(law, conductance, law.target.v_in)


cdef inline bint is_reachable(const Law* law) noexcept nogil:
    if law.designed != NULL:
        return not law.compensator.status & PBC_UNREACHABLE
    return law.target.reachable > 0


cdef int regulate(
    Loop* loop, const Wiring* wiring, Law* law, Core* o, const double* y
) except -1 nogil:
    """One pass down the pipeline: samples → observer → law → duties."""
    cdef const Stages* s = &wiring.stages
    cdef double ahead[MAX_STATES]
    cdef double v_out = y[wiring.channel]
    # The PI-PBC aims at a current that never stops. Shown one that does, it would lose the output.
    cdef bint continuous = law.n > 0
    if law.designed != NULL:
        loop.duty[0] = step_designed(law, o, y, wiring.delay, loop.estimate)
        return 0
    if wiring.delay and not loop.started:
        # Nobody knows the duty of the first period. Starting after it makes that a part of θ.
        o.memory.blind = 1 + o.sensor.switched
    loop.started = True
    update_stage(s, o, y, continuous, loop.estimate)
    if wiring.reported and law.curve.table != NULL:
        follow_reported(s.observer, law, o.memory.v_in if loop.measuring else law.v_in)
    else:
        follow_estimates(loop, wiring, law, o)
    if wiring.delay:
        predict_stage(s, o, loop, continuous, ahead)
    cdef const double* z = &ahead[0] if wiring.delay else &loop.estimate[0]
    law_stage(s, law, z, o.period.n, v_out, loop.duty, o.period.m)
    if not wiring.delay:
        predict_stage(s, o, loop, continuous, NULL)
    return 0


@cython.auto_pickle(False)
cdef class Regulator:
    """The compiled part of a regulator."""

    cdef Loop* loop
    cdef list owned
    cdef Wiring wiring
    cdef double light  # for how long the estimated load has been too light to conduct, s
    cdef readonly Controller _controller
    cdef readonly Observer _observer

    def __cinit__(self):
        self.owned = []
        self.loop = <Loop*>reserve(self.owned, sizeof(Loop))

    cdef inline int check(self) except -1:
        if self._observer is None:
            refuse(EMPTY)
        return self._observer.check()

    def _configure(self, Controller controller not None, Observer observer not None, wiring):
        if self._observer is not None:
            raise RuntimeError("a regulator is initialised once; call reset() or make another")
        controller.check()
        observer.check()
        if not 0 <= wiring.channel < observer.core.sensor.p:
            raise ValueError("the observer has no such measurement")
        cdef const design* d = controller.law.designed
        if (d != NULL) != (observer.core.tuning.kind == DESIGNED) or d != NULL and (
            controller.law.n != observer.core.period.n or d.measurements != observer.core.sensor.p
        ):
            raise ValueError("a designed controller and a designed observer only work together")
        self._controller, self._observer = controller, observer
        self.owned.append(wiring)
        self.wiring.stages = stages_of(wiring.observer, wiring.law)
        self.wiring.reported = wiring.observer is not None and wiring.observer.reports
        self.wiring.channel, self.wiring.delay = wiring.channel, wiring.delay
        self.wiring.follows = "r_load" in wiring.unknown, "v_in" in wiring.unknown
        self._restart()

    def _restart(self):
        self.check()
        estimate(self._observer.core, self.loop.estimate)
        self.loop.duty = self._controller.law.target.duty
        if self._controller.law.designed != NULL:
            self.loop.duty[0] = self._controller.law.compensator.duty
        self.loop.started, self.loop.measuring, self.light = False, False, 0

    def step(self, y, v_in=None):
        """step(y, v_in=None)
        Take this period's sample and compute the duty.

        Parameters
        ----------
        y : float or array_like
            One value for each measurement of the observer, in V or A. NaN is a missing sample.
        v_in : float, optional
            The measured input voltage, in V. With None or NaN the last one holds.

        Returns
        -------
        float or numpy.ndarray
            The duty to apply, within the controller's limits.
        """
        self.check()
        cdef Core* core = self._observer.core
        cdef Law* law = self._controller.law
        cdef double line
        self._observer.take(y)
        if v_in is not None:
            read_samples("v_in", v_in, &line, 1)
            if law.curve.table == NULL and law.designed == NULL and not self.loop.measuring:
                self._follow_input()
            self.check()
            take_line(self.loop, core, line)
        regulate(self.loop, &self.wiring, law, core, self._observer.y)
        if self.wiring.follows[LOAD] and law.n > 0:
            self.watch_conduction(law, core)
        return new_duty(self.loop.duty, core.period.m)

    cdef inline int watch_conduction(self, Law* law, const Core* core) except -1:
        """Report a load that stays too light for longer than an estimate can be mistaken."""
        if core.memory.tracker.parameters.value[LOAD] >= law.target.lightest:
            self.light = 0
            return 0
        self.light += core.period.dt
        if self.light > 3 * core.tuning.windows.window:
            law.target.lightest = 0
            self._report_light_load()
        return 0

    @property
    def _estimate(self):
        self.check()
        return new_vector(self.loop.estimate, self._observer.core.period.n)

    @property
    def _duty(self):
        self.check()
        return new_duty(self.loop.duty, self._observer.core.period.m)

    @property
    def _aimed_at(self):
        """The output of the target, and whether that is the reference."""
        self.check()
        cdef const Law* law = self._controller.law
        output = law.target.output if law.designed == NULL else law.compensator.ramp
        return output, is_reachable(law)
