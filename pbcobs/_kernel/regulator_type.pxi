# An observer and a controller in one step.
from .control cimport Law
from .identification cimport LINE, LOAD
from .linalg cimport MAX_DUTIES, MAX_STATES
from .observer cimport Core


cdef struct Loop:
    double estimate[MAX_STATES]  # at the last sample
    double duty[MAX_DUTIES]  # the last one computed
    bint started


cdef struct Wiring:
    int channel  # which measurement is v_out, for the classical PI
    bint delay
    bint follows[2]  # whether the target moves with the estimate of each parameter


cdef inline void follow_estimates(const Wiring* wiring, Law* law, const Core* o) noexcept nogil:
    cdef const double* parameter = &o.memory.tracker.parameters.value[0]
    if law.table != NULL and (wiring.follows[LOAD] or wiring.follows[LINE]):
        move_target(
            law,
            parameter[LOAD] if wiring.follows[LOAD] else law.target.conductance,
            parameter[LINE] if wiring.follows[LINE] else law.target.v_in,
        )


cdef void regulate(
    Loop* loop, const Wiring* wiring, Law* law, Core* o, const double* y
) noexcept nogil:
    cdef double ahead[MAX_STATES]
    if wiring.delay and not loop.started:
        # Nobody knows the duty of the first period. Starting after it makes that a part of θ.
        o.memory.blind = 1 + o.sensor.switched
    loop.started = True
    update(o, y)
    estimate(o, loop.estimate)
    follow_estimates(wiring, law, o)
    if wiring.delay:
        predict(o, loop.duty, o.period.dt)
        estimate(o, ahead)
        control(law, ahead, y[wiring.channel], loop.duty)
    else:
        control(law, loop.estimate, y[wiring.channel], loop.duty)
        predict(o, loop.duty, o.period.dt)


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
        self._controller, self._observer = controller, observer
        self.wiring.channel, self.wiring.delay = wiring.channel, wiring.delay
        self.wiring.follows = "r_load" in wiring.unknown, "v_in" in wiring.unknown
        self._restart()

    def _restart(self):
        self.check()
        estimate(self._observer.core, self.loop.estimate)
        self.loop.duty = self._controller.law.target.duty
        self.loop.started, self.light = False, 0

    def step(self, y):
        """step(y)
        Take this period's sample and compute the duty.

        Parameters
        ----------
        y : float or array_like
            One value for each measurement of the observer, in V or A. NaN is a missing sample.

        Returns
        -------
        float or numpy.ndarray
            The duty to apply, within the controller's limits.
        """
        self.check()
        cdef Core* core = self._observer.core
        cdef Law* law = self._controller.law
        read_samples("y", y, self._observer.y, core.sensor.p)
        regulate(self.loop, &self.wiring, law, core, self._observer.y)
        if self.wiring.follows[LOAD]:
            self.watch_conduction(law, core)
        return new_duty(self.loop.duty, law.m)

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
        return self._controller.law.target.output, self._controller.law.target.reachable
